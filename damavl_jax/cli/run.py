"""Train agents on one game with many seeds, and report their gaps."""

import argparse
import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from damavl_jax import specs
from damavl_jax.cli import bracket, catalogue, common
from damavl_jax.errors import InputError
from damavl_jax.evaluation.names import GAP_NAMES

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from damavl_jax.simulation.job import Job

_DESCRIPTION = """\
Train agents on one game with many seeds, and report how close they come to an
equilibrium. The gap is the most that one agent gains by deviating alone. If
the exact gap is 0 or less, their joint policy is a coarse correlated
equilibrium (CCE).

A SPEC is a name from the lists below, with any options after a colon:

  damavl run --game chicken --delays geometric:mean=20 --out results/first"""
_GAP_CHOICES = ", ".join(f"{name} ({gap.meaning})" for name, gap in GAP_NAMES.items())
_FILES = {
    "results.nc": "every record of every seed, for dm.load_result and damavl plot",
    "gap.png": "the mean gaps against the episode",
    "returns.png": "the mean returns against the episode",
    "regret.png": "the mean regret against the episode",
    "policy.png": "the mean action probabilities against the episode",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = _DESCRIPTION
    add, value = parser.add_argument, specs.parse_value
    parser.epilog = catalogue.describe()
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    add(
        "--game",
        default="paper",
        metavar="SPEC",
        help="the game to play, from the list below (default: paper)",
    )
    add(
        "--horizon",
        type=value,
        metavar="H",
        help="the number of steps in an episode, for a game that is the same at every step or "
        "a file that does not say",
    )
    common.add_discount(parser)
    add(
        "--delays",
        metavar="SPEC",
        help="how late the rewards come, from the list below. The default is none, except that "
        "the games paper and hard-cycle have their own",
    )
    add(
        "--noise",
        metavar="SPEC",
        help="noise on the rewards that the agents observe, from the list below. By default "
        "there is no noise",
    )
    add(
        "--algorithm",
        default="damavl",
        metavar="SPEC",
        help="how the agents learn, from the list below (default: damavl)",
    )
    add(
        "--preset",
        default="paper",
        help="the default values of the settings: paper (the paper's constants), vlearning "
        "(those of V-learning without delays) or tuned (faster in practice, but with no "
        "theorem). The default is paper",
    )
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE,...",
        help="settings that replace those of the preset, from the list below or the "
        "algorithm's own",
    )
    common.add_episodes(parser)
    add(
        "--seeds",
        type=value,
        default=64,
        metavar="N",
        help="the number of independent runs (default: 64)",
    )
    add(
        "--first-seed",
        type=value,
        default=0,
        metavar="SEED",
        help="the seed of the first run, from which the others count up (default: 0)",
    )
    add(
        "--gap",
        default="auto",
        help=f"which gap to compute: {_GAP_CHOICES}. "
        "The default is auto, which takes the first of these that the game can afford. "
        "Give none for no gap",
    )
    add(
        "--tree-budget",
        type=value,
        metavar="SIZE",
        help="the size limit for the exact gap, which needs a tree of all histories of an "
        "episode. It counts pairs of a history and a joint action (default: 20000)",
    )
    add(
        "--record",
        type=value,
        default=100,
        metavar="N",
        help="the episodes at which to record results: a number of evenly spaced ones, all, or "
        "log for up to 100 on a logarithmic axis (default: 100)",
    )
    add(
        "--observe-c",
        action="store_true",
        help="also record the most rewards that one agent has awaited at one step and state, "
        "which the paper's Assumption 2 bounds by C",
    )
    add("--precision", default="float32", help="float32 or float64 (default: float32)")
    common.add_measure(parser)
    add(
        "--engine",
        default="auto",
        help="what plays the runs: native (machine code for the CPU), xla (jax.jit on any "
        "device) or auto. The default is auto, which takes native unless an accelerator "
        "would get at least 2048 runs",
    )
    common.add_verify(parser)
    add(
        "--out",
        metavar="DIR",
        help="a folder for the results (results.nc) and their figures. Without it, only a "
        "summary is printed",
    )
    add(
        "--trace",
        metavar="FILE.npz",
        help="save every move of the first seed to this file, which dm.OutputPolicy can read",
    )
    bracket.configure(parser)
    add(
        "--json",
        action="store_true",
        help="print the outcome as one JSON object instead of as text",
    )


def execute(options: argparse.Namespace) -> None:
    from damavl_jax.results import description

    # What an imported algorithm prints must not end up in the JSON.
    with redirect_stdout(sys.stderr) if options.json else nullcontext():
        result, bounds, written = _run(options)
    if options.json:
        report = _as_json(result) | ({"bracket": bounds} if bounds else {})
        print(json.dumps(_finite(report)))
        return
    print(description.describe(result))
    if bounds:
        print("\n" + bracket.describe(bounds))
    for path, contents in written.items():
        print(f"Wrote {path}: {contents}")


def _run(options: argparse.Namespace) -> tuple["xr.Dataset", dict[str, Any] | None, dict[str, str]]:
    """The result, its bracket, and what each file that was written holds."""
    from damavl_jax import games
    from damavl_jax.api import simulate, traces
    from damavl_jax.games import steps
    from damavl_jax.simulation import preparing

    budget: dict[str, Any] = (
        {} if options.tree_budget is None else {"tree_budget": options.tree_budget}
    )
    seeds = preparing.seed_list(options.seeds, options.first_seed)
    prepared = preparing.prepare(
        games.load(options.game, options.horizon, discount=options.discount),
        options.delays,
        options.algorithm,
        options.episodes,
        preset=options.preset,
        settings=specs.parse_options(",".join(options.set), "--set"),
        gap=options.gap,
        record=options.record,
        precision=options.precision,
        observe_c=options.observe_c,
        measure=common.measures(options.measure),
        noise=options.noise,
        **budget,
    )
    if options.trace or options.bracket:
        traces.check_size(prepared)
    if options.bracket and prepared.game.discount is not None:
        raise InputError("--bracket is for an output policy, and a continuing game has none.")
    if options.bracket:
        steps.with_tables(prepared.game)
    if options.trace:
        common.writable_folder(Path(options.trace).parent)
    common.use_compilation_cache()

    with _claimed_folder(options.out, prepared, seeds) if options.out else nullcontext() as folder:
        result = simulate.run_job(prepared, seeds, True, options.engine, options.verify)
        written = _write(result, folder) if folder else {}
    bounds = None
    if options.trace or options.bracket:
        run = traces.trace_job(prepared, int(seeds[0]), options.engine, options.verify)
        if options.trace:
            traces.save(run, options.trace)
            written[options.trace] = f"every move of seed {seeds[0]}"
        if options.bracket:
            bounds = bracket.measure(prepared.game, run, result)
    return result, bounds, written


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
    from damavl_jax.games.formulas.game import is_known_as
    from damavl_jax.old_formats import hashes1
    from damavl_jax.results import dataset

    if "experiment" in old.attrs:
        return "a sweep"
    facts = dataset.configuration(prepared)
    if prepared.structure.gap == old.attrs.get("gap_kind"):
        del facts["gap_kind"]  # In one step the informed gap may be called exact.
    if is_known_as(prepared.game, old.attrs.get("game_fingerprint", "")):
        del facts["game_fingerprint"]
    for name in (name for name in facts if old.attrs.get(name) != facts[name]):
        before = (hashes1.restated(prepared, facts, coloured) for coloured in (False, True))
        if all(old.attrs.get(name) != each[name] for each in before):
            return f"another experiment (its {name} differs{_upgrade(old, facts, name)})"
    if "noise" in old.attrs.keys() - facts.keys():
        return "another experiment (its noise differs)"
    if old.attrs.get("function_ids") != dataset.remarks(prepared).get("function_ids"):
        return "another experiment (its function for delays, noise or a measure differs)"
    for axis, kept in (("seed", seeds), ("episode", prepared.stops)):
        if lost := int((~old[axis].isin(kept)).sum()):
            return f"other {axis}s ({lost:,} that this run would not record)"
    if old.data_vars.keys() - prepared.record_shapes().keys():
        return "variables that this run would not record"
    return None


def _upgrade(old: "xr.Dataset", facts: dict[str, Any], name: str) -> str:
    """A remark if only the hash of a function differs, and so does JAX."""
    from damavl_jax.sweeps import aliases, matching

    then, now = json.loads(old.attrs["versions"])["jax"], aliases.versions()["JAX"]
    if (
        then == now
        or matching.without_hashes(old.attrs).get(name) != matching.without_hashes(facts)[name]
    ):
        return ""
    return f", perhaps only since JAX {then} traced your functions differently than {now} does"


def _write(result: "xr.Dataset", folder: Path) -> dict[str, str]:
    from damavl_jax.plot import figures
    from damavl_jax.results import dataset

    dataset.save_result(result, folder / "results.nc")
    names = ["results.nc", *figures.save_all(result, folder)]
    return {str(folder / name): _FILES.get(name, "a figure") for name in names}


def _finite(data: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(data, dict):
        return {name: _finite(item) for name, item in data.items()}
    if isinstance(data, list):
        return list(map(_finite, data))
    return None if isinstance(data, float) and not math.isfinite(data) else data


def _as_json(result: "xr.Dataset") -> dict[str, Any]:
    from damavl_jax.results import configuration
    from damavl_jax.simulation.variables import MEANINGS

    end = result.isel(episode=-1)
    facts = configuration.columns(result)
    own = [x for x in map(str, end) if x not in MEANINGS and x.partition("_")[0] != "memory"]
    arrays = ("episode_gap", "output_gap", "value")
    return {
        "configuration": {name: fact.values.item() for name, fact in facts.items()},
        "gap_kind": result.gap_kind,
        "output_rule": result.output_rule,
        **{name: end[name].values.tolist() if name in end else None for name in arrays},
        **{
            name: end[name].values.tolist()
            for name in ("nash_gap", "ce_gap", "returns", "regret", *own)
            if name in end
        },
        "feedback": result.feedback,
        "engine": result.engine,
        "verified": result.verified,
        "compile_seconds": result.compile_seconds,
        "run_seconds": result.run_seconds,
        "notes": result.notes.splitlines(),
        **({"delay_source": result.delay_source} if "delay_source" in result.attrs else {}),
    }
