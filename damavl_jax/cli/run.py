"""Run one configuration for many seeds."""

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
from damavl_jax.evaluation.names import GAPS

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from damavl_jax.simulation.job import Job

_FILES = {
    "results.nc": "every record of every seed, for dm.load_result and damavl plot",
    "gap.png": "the mean gaps against the episode",
    "returns.png": "the mean returns against the episode",
    "regret.png": "the mean regret against the episode",
    "policy.png": "the mean action probabilities against the episode",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add, value = parser.add_argument, specs.parse_value
    parser.epilog = catalogue.describe()
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    add("--game", default="paper", metavar="SPEC", help="see below; default paper")
    add("--horizon", type=value, metavar="H", help="for game formats that have none")
    common.add_discount(parser)
    add(
        "--delays",
        metavar="SPEC",
        help="see below; by default the game's own (paper and hard-cycle have them), else none",
    )
    add("--noise", metavar="SPEC", help="on the rewards that learners observe; see below")
    add("--algorithm", default="damavl", metavar="SPEC", help="see below; default damavl")
    add("--preset", default="paper", help="paper (default), vlearning or tuned")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE,...",
        help="d_max, c, delta, iota, bonus_scale, eta_scale, gamma_scale, centre, monotone, "
        "or a learner's own",
    )
    add("--episodes", type=value, default=50_000, metavar="K", help="default 50000")
    add("--seeds", type=value, default=64, metavar="N", help="default 64")
    add("--first-seed", type=value, default=0, metavar="SEED")
    add("--gap", default="auto", help=f"{', '.join(GAPS)}; the default is auto")
    add("--tree-budget", type=value, metavar="SIZE", help="the largest tree for the exact gap")
    add("--record", type=value, default=100, metavar="N", help="points per curve, all or log")
    add("--observe-c", action="store_true", help="also count the C of Assumption 2")
    add("--precision", default="float32", help="float32 (default) or float64")
    common.add_measure(parser)
    add(
        "--engine",
        default="auto",
        help="native, xla or auto (default), which uses an accelerator from 2048 runs on",
    )
    common.add_verify(parser)
    add("--out", metavar="DIR", help="write results.nc, gap.png and the measures' figures here")
    add("--trace", metavar="FILE.npz", help="save every move of the first seed")
    bracket.configure(parser)
    add("--json", action="store_true", help="print one JSON object and nothing else")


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
