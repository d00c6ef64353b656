"""Compare games, delays, algorithms or settings, as listed in a file."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from damavl_jax import specs
from damavl_jax.cli import cluster, common
from damavl_jax.errors import InputError, number, one_of

if TYPE_CHECKING:
    import xarray as xr

    from damavl_jax.sweeps.experiment import Experiment
    from damavl_jax.sweeps.plan import Plan
    from damavl_jax.sweeps.shards import Shard
    from damavl_jax.sweeps.work import Work


STOPPED = "stopped. The same command resumes."


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Compare games, delays, algorithms or settings by running every combination of "
        "the lists in an experiment file. If the sweep is interrupted, the same command "
        "resumes it. If you add seeds, or values to a list, only the new runs are played."
    )
    add = parser.add_argument
    add(
        "experiment",
        metavar="EXPERIMENT.toml",
        help="a TOML file whose keys are the arguments of dm.simulate, such as game, delays, "
        "algorithm, episodes and seeds. Settings go in the table [set]. Give a list of "
        "values to compare them",
    )
    add(
        "--out",
        metavar="DIR",
        help="a folder for the results (results.nc), a summary (summary.csv), figures and "
        "checkpoints. It is required unless you give --dry-run",
    )
    add(
        "--dry-run",
        action="store_true",
        help="print the plan without playing or writing anything. Modules that the file names "
        "are still imported",
    )
    add(
        "--csv",
        action="store_true",
        help="also write every recorded number to results.csv. Policies, memories and other "
        "vectors get CSV files of their own",
    )
    add(
        "--baseline",
        metavar="ALGORITHM",
        help="the algorithm that the summary compares the others with, seed by seed. The "
        "default is the first in the list",
    )
    add(
        "--checkpoint-seconds",
        type=specs.parse_value,
        metavar="S",
        help="the time between checkpoints. By default it grows from 2 to 60 seconds",
    )
    common.add_measure(parser)
    add(
        "--engine",
        help="what plays the runs: native (machine code for the CPU), xla (jax.jit on any "
        "device) or auto. The default is auto, which takes native unless an accelerator "
        "would get at least 2048 runs",
    )
    common.add_verify(parser, default=None)
    add(
        "--keep-state",
        action=argparse.BooleanOptionalAction,
        help="whether to keep the final state of each run, so that you can raise episodes "
        "later and continue from there",
    )
    add(
        "--assume-unchanged",
        action="store_true",
        help="resume although your own functions no longer match the hashes stored in the "
        "folder, as can happen after an upgrade of JAX. Use it only if you have not "
        "edited them",
    )
    cluster.configure(parser)
    parser.epilog = "--measure, --engine, --verify and --keep-state override the experiment file."


def execute(options: argparse.Namespace) -> int:
    if options.out is None and not options.dry_run:
        raise InputError("--out is missing. Name a folder for the results, or add --dry-run.")
    if options.checkpoint_seconds is not None:
        number("--checkpoint-seconds", options.checkpoint_seconds, 0)
    distributed = cluster.requested(options)

    from damavl_jax.sweeps import experiment, plan, report, shards, sweep

    shard = None if options.shard is None else shards.Shard.parse(options.shard)
    folder = None if options.out is None else sweep.as_folder(options.out)
    if not options.dry_run:
        common.use_compilation_cache()
        # JAX must join before it computes anything, as a user's module may when it is imported.
        shard = cluster.rank(options) if distributed else shard
    parsed = _overridden(experiment.read(options.experiment), options)
    baseline, made = _baseline(parsed, options.baseline), plan.make(parsed, folder)

    def show(left: "Work") -> None:
        if not (distributed and shard and shard.number):
            print(report.of_plan(made, left, shard, options.dask is not None), flush=True)

    if options.dry_run or folder is None:
        show(_survey(made, folder, shard))
        return 0
    with cluster.executor(options) as executor:
        chosen = sweep.Options(options.checkpoint_seconds, True, executor, shard)
        missing = sweep.into_folder(made, folder, chosen, show)
    if shard and missing.any():
        print(report.of_shard(made, shard, missing))
    else:
        _write_extras(folder, baseline, options.csv)
    return 0


def _overridden(parsed: "Experiment", options: argparse.Namespace) -> "Experiment":
    from damavl_jax.engines.programs import ENGINES

    if options.engine is not None:
        parsed = parsed._replace(engine=one_of("--engine", options.engine, ENGINES))
    if options.verify is not None:
        parsed = parsed._replace(verify=options.verify)
    if options.measure:
        parsed = parsed._replace(fixed=parsed.fixed | {"measure": common.measures(options.measure)})
    if options.keep_state is not None:
        parsed = parsed._replace(keep_state=options.keep_state)
    return parsed._replace(assume_unchanged=options.assume_unchanged)


def _baseline(parsed: "Experiment", chosen: str | None) -> str | None:
    algorithms = list(map(str, parsed.axes.get("algorithm", [])))
    if chosen is None:
        return algorithms[0] if len(algorithms) > 1 else None
    if not algorithms:
        raise InputError(f"--baseline needs a list of algorithms in {parsed.place}.")
    return one_of("--baseline", chosen, algorithms)


def _survey(made: "Plan", folder: Path | None, shard: "Shard | None") -> "Work":
    from damavl_jax.sweeps import work

    return work.survey(made, folder, shard).work if folder else work.everything(made, shard=shard)


def _write_extras(folder: Path, baseline: str | None, csv: bool) -> None:
    from damavl_jax.plot import figures
    from damavl_jax.results import export, summary
    from damavl_jax.sweeps import report, results

    with results.open_result(folder) as result:
        means = summary.summarize(_few_agents(result), baseline=baseline)
        export.export_csv(means, folder / "summary.csv")
        print("\n" + report.of_summary(means), flush=True)
        names = [results.NAME, "summary.csv"]
        if csv:
            for name, table in _tables(result).items():
                export.export_csv(table, folder / name)
                names.append(name)
        names += figures.save_all(result, folder)
    print(f"\nWrote {', '.join(names)} in {folder}")


def _few_agents(result: "xr.Dataset") -> "xr.Dataset":
    """Its last records, with many agents reduced before any mean over seeds is taken."""
    from damavl_jax.results import axes, export

    if axes.gaps(result):
        return result
    return axes.over_agents(
        result.drop_vars("policy", errors="ignore").isel(episode=[-1]), export.MOST_AGENTS
    )


def _tables(result: "xr.Dataset") -> dict[str, "xr.Dataset"]:
    """A variable with axes of its own gets a table, since those would repeat all other numbers."""
    from damavl_jax.simulation.variables import is_own_axis

    tables, others = {}, result
    for name, variable in result.items():
        if own := [axis for axis in variable.dims if is_own_axis(axis, name)]:
            tables[f"results-{name}.csv"], others = result[[name]], others.drop_dims(own)
    if "policy" in result:
        tables["policy.csv"] = result[["policy"]]
        others = others.drop_dims(["step", "state", "action"])
    return {"results.csv": others} | tables
