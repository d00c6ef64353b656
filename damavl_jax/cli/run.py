"""Run one configuration for many seeds."""

import argparse
import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from damavl_jax import specs
from damavl_jax.cli import bracket, common
from damavl_jax.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from damavl_jax.simulation.job import Job


def configure(parser: argparse.ArgumentParser) -> None:
    add, value = parser.add_argument, specs.parse_value
    add(
        "--game",
        default="paper",
        metavar="SPEC",
        help="paper (default), random:agents=3,states=10,..., another built-in name, "
        "openspiel:GAME_STRING, or a file",
    )
    add("--horizon", type=value, metavar="H", help="for game formats that have none")
    add(
        "--delays",
        metavar="SPEC",
        help="none, paper, paper:scale=4, paper-lossy, constant:delay=5, uniform:low=0,high=50, "
        "geometric:mean=10, pareto:shape=2,scale=5, or FILE:column=NAME,unit=10ms for a table or "
        "the output of ping; each takes loss=0.1. "
        "Default: the game's own (paper and hard-cycle have them), else none",
    )
    add(
        "--algorithm",
        default="damavl",
        help="damavl (default), naive, naive-shared, skip, skip-age",
    )
    add("--preset", default="paper", help="paper (default), vlearning or tuned")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE,...",
        help="d_max, c, delta, iota, bonus_scale, eta_scale, gamma_scale, centre, monotone",
    )
    add("--episodes", type=value, default=50_000, metavar="K", help="default 50000")
    add("--seeds", type=value, default=64, metavar="N", help="default 64")
    add("--first-seed", type=value, default=0, metavar="SEED")
    add("--gap", default="auto", help="auto (default), exact, informed or none")
    add("--tree-budget", type=value, metavar="SIZE", help="the largest tree for the exact gap")
    add("--record", type=value, default=100, metavar="N", help="points per curve, all or log")
    add("--observe-c", action="store_true", help="also count the C of Assumption 2")
    add("--precision", default="float32", help="float32 (default) or float64")
    add(
        "--measure",
        action="append",
        default=[],
        metavar="NAME,...",
        help="also record policy, nash_gap, ce_gap or returns",
    )
    add("--engine", default="auto", help="auto (default: native on a CPU), native or xla")
    add("--out", metavar="DIR", help="write results.nc and gap.png here")
    add("--trace", metavar="FILE.npz", help="save every move of the first seed")
    bracket.configure(parser)
    add("--json", action="store_true", help="print one JSON object and nothing else")


def execute(options: argparse.Namespace) -> None:
    from damavl_jax import games
    from damavl_jax.simulation import job, simulate, summary, traces

    budget: dict[str, Any] = (
        {} if options.tree_budget is None else {"tree_budget": options.tree_budget}
    )
    seeds = job.seed_list(options.seeds, options.first_seed)
    prepared = job.prepare(
        games.load(options.game, options.horizon),
        options.delays,
        options.algorithm,
        options.episodes,
        preset=options.preset,
        settings=specs.parse_options(",".join(options.set), "--set"),
        gap=options.gap,
        record=options.record,
        precision=options.precision,
        observe_c=options.observe_c,
        measure=[name.strip() for names in options.measure for name in names.split(",")],
        **budget,
    )
    if options.trace or options.bracket:
        traces.check_size(prepared)
    if options.trace:
        common.writable_folder(Path(options.trace).parent)
    common.use_compilation_cache()

    with _claimed_folder(options.out, prepared, seeds) if options.out else nullcontext() as folder:
        result = simulate.run_job(prepared, seeds, progress=True, engine=options.engine)
        if folder:
            _write(result, folder)
    bounds = None
    if options.trace or options.bracket:
        run = traces.trace_job(prepared, int(seeds[0]), options.engine)
        if options.trace:
            traces.save(run, options.trace)
        if options.bracket:
            bounds = bracket.measure(prepared.game, run, result)
    if options.json:
        print(json.dumps(_as_json(result) | ({"bracket": bounds} if bounds else {})))
        return
    print(summary.describe(result))
    if bounds:
        print("\n" + bracket.describe(bounds))
    if folder:
        print(f"Wrote {folder / 'results.nc'}")


@contextmanager
def _claimed_folder(out: str, prepared: "Job", seeds: "np.ndarray") -> Iterator[Path]:
    """Lock the folder. Refuses one that holds any result that this run would not reproduce."""
    from damavl_jax.sweeps import locks, manifest, results

    folder = common.writable_folder(out)
    with locks.own(folder):
        if (folder / manifest.NAME).exists():
            raise InputError(f"{folder} holds a sweep. Choose another --out.")
        if (folder / results.NAME).exists():
            with results.open_result(folder) as old:
                if reason := _obstacle(old, prepared, seeds):
                    raise InputError(
                        f"{folder} holds the results of {reason}. "
                        "Choose another --out, or remove results.nc."
                    )
        yield folder


def _obstacle(old: "xr.Dataset", prepared: "Job", seeds: "np.ndarray") -> str | None:
    from damavl_jax.simulation import dataset, records

    if "experiment" in old.attrs:
        return "a sweep"
    for name, value in dataset.configuration(prepared).items():
        if old.attrs.get(name) != value:
            return f"another experiment (its {name} differs)"
    for axis, kept in (("seed", seeds), ("episode", prepared.stops)):
        if lost := int((~old[axis].isin(kept)).sum()):
            return f"other {axis}s ({lost:,} that this run would not record)"
    if old.data_vars.keys() - records.shapes(prepared).keys():
        return "variables that this run would not record"
    return None


def _write(result: "xr.Dataset", folder: Path) -> None:
    from damavl_jax.plot import figures
    from damavl_jax.simulation import dataset

    dataset.save_result(result, folder / "results.nc")
    if "episode_gap" in result:
        figures.save(figures.both_gaps(result), folder / "gap.png")


def _as_json(result: "xr.Dataset") -> dict[str, Any]:
    end = result.isel(episode=-1)
    arrays = ("episode_gap", "output_gap", "value")
    return {
        "gap_kind": result.gap_kind,
        "output_rule": result.output_rule,
        **{name: end[name].values.tolist() if name in end else None for name in arrays},
        **{
            name: end[name].values.tolist()
            for name in ("nash_gap", "ce_gap", "returns")
            if name in end
        },
        "engine": result.engine,
        "compile_seconds": result.compile_seconds,
        "run_seconds": result.run_seconds,
        "notes": result.notes.splitlines(),
        **({"delay_source": result.delay_source} if "delay_source" in result.attrs else {}),
    }
