"""Check that the engines agree on this machine, and time them."""

import argparse
import json
from typing import Any


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Check that the engines give the right results on this machine, and time them. "
        "The native engine compiles runs to machine code for the CPU, and the xla engine "
        "uses jax.jit on any device. Each is compared with single episodes played by XLA "
        "on the CPU. This takes about a minute."
    )
    parser.epilog = "The exit status is 1 if an engine disagrees."
    parser.add_argument(
        "--json",
        action="store_true",
        help="print the outcome as one JSON object instead of as text",
    )


def execute(options: argparse.Namespace) -> int:
    import jax

    from damavl_jax import native
    from damavl_jax.api import hardware
    from damavl_jax.engines import programs, resources
    from damavl_jax.engines.verification import passed

    def say(line: str = "") -> None:
        if not options.json:
            print(line, flush=True)

    found, engines = hardware.engines(), {}
    usable = [engine for engine in found.values() if not isinstance(engine, str)]
    for name, engine in found.items():
        if isinstance(engine, str):
            engines[name] = f"not available: {engine}"
        elif name == "native":
            engines[name] = f"{resources.workers(engine.devices)} cores of {native.host().cpu}"
        else:
            engines[name] = f"{len(engine.devices)} x {engine.devices[0].device_kind}"
    devices = [f"{x.platform}:{x.id} ({x.device_kind})" for x in jax.local_devices()]
    report: dict[str, Any] = {"versions": passed.versions(), "devices": devices, "engines": engines}
    say(f"{report['versions']}\n\nDevices: {', '.join(devices)}\nEngines:")
    say("\n".join(f"  {name:<8}{text}" for name, text in engines.items()))
    if usable[-1].accelerator and len(usable) > 1:
        say(f"  auto    native below {programs.FEW_RUNS:,} runs, and otherwise xla")

    say("\nAgreement with single episodes under XLA on the CPU:")
    report["agreement"], report["speeds"] = [], []
    for case in hardware.CASES:
        for engine in usable:
            report["agreement"].append((row := hardware.agreement(case, engine))._asdict())
            verdict = f"DISAGREES: {row.difference}" if row.difference else "agrees"
            say(f"  {case:<8}{engine.name:<8}{verdict}")

    say(f"\nEpisodes a second, over all runs:\n  {'':<16}{'runs':>8}")
    for case in (name for name, each in hardware.CASES.items() if each.timed):
        wrong = {x["engine"] for x in report["agreement"] if x["difference"]}
        for timing in hardware.timings(case, [x for x in usable if x.name not in wrong]):
            report["speeds"].append(timing._asdict())
            rate = timing.episodes_per_second
            shown = f"  DISAGREES: {timing.difference}" if rate is None else f"{rate:>14,.0f}"
            say(f"  {case:<8}{timing.engine:<8}{timing.runs:>8,}{shown}")

    report["agree"] = not any(x["difference"] for x in report["agreement"] + report["speeds"])
    say("\nThe engines agree." if report["agree"] else "\nAn engine disagrees. Please report this.")
    if options.json:
        print(json.dumps(report))
    return int(not report["agree"])
