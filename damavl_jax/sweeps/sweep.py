"""Run every combination of an experiment, in memory or into a folder."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from damavl_jax.api.simulate import progress_bar
from damavl_jax.engines import resources, stopping
from damavl_jax.engines.batch import Batch
from damavl_jax.engines.runner import Runner
from damavl_jax.errors import InputError, number
from damavl_jax.sweeps import labels, locks, results, rows, shards, work
from damavl_jax.sweeps import plan as planning
from damavl_jax.sweeps.experiment import Source, read
from damavl_jax.sweeps.plan import Plan
from damavl_jax.sweeps.remote import dispatch
from damavl_jax.sweeps.remote.dispatch import Dispatcher
from damavl_jax.sweeps.saver import SaveInterval, Saver
from damavl_jax.sweeps.shards import Shard
from damavl_jax.sweeps.work import Work


class Options(NamedTuple):
    """How a sweep is run. None of this changes its results."""

    checkpoint_seconds: float | None = None
    progress: bool = True
    executor: Executor | None = None
    shard: Shard | None = None


@stopping.never_lost()
def sweep(
    experiment: Source,
    out: str | os.PathLike | None = None,
    *,
    checkpoint_seconds: float | None = None,
    progress: bool = True,
    assume_unchanged: bool = False,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Compare several games, delays, algorithms or settings by running every combination.

    An experiment has the arguments of `simulate` as its keys, except `progress`, and its settings
    go under the key `set`. Without a `game`, it plays the paper's. A list of values makes an axis
    of the result. You can give one for `game`, `horizon`, `discount`, `algorithm`, `delays`,
    `noise`, `preset`, `gap`, `precision` and any setting. Every combination is played with the same
    seeds.

    Two keys are not arguments of `simulate`. `horizon` is as for `dm.games.load`. If `keep_state`
    is true, the final state of each run is kept in `out`, so that a later call with more `episodes`
    can continue from there.

    Args:
        experiment: A dict, or the path of a TOML file with the same keys.
        out: A folder for `results.nc` and for checkpoints. If the sweep is interrupted, the same
            call resumes it. If you add seeds, or values to a list, only the new runs are played.
            Under `jax.distributed`, each process plays a share into this folder and then waits for
            the others. By default nothing is written.
        checkpoint_seconds: The time between checkpoints. By default it grows from 2 to 60 seconds.
        progress: Whether a long sweep shows a progress bar in a terminal or a notebook.
        assume_unchanged: A folder recognises your own functions by a hash of what they compute, and
            refuses to resume if one has changed. An upgrade of JAX can change the hashes too. If
            you have not edited the functions, set this to resume anyway. A function whose hash has
            changed is then matched by its name, and the result's `notes` say so.
        executor: A `concurrent.futures.Executor` whose workers play the runs, such as a process
            pool or Dask's `client.get_executor()`. The workers need no access to `out` or to your
            files.

    Returns:
        An xarray Dataset like that of `simulate`, with one more axis for each list. The axis is
        named after the list's key. A result that would take over a quarter of the free memory is
        read from `out` on demand.

    Example:
        >>> import damavl_jax as dm
        >>> result = dm.sweep({"episodes": 500, "seeds": 8, "set": {"bonus_scale": [1, 0.01]}})
        >>> result.episode_gap.dims
        ('bonus_scale', 'seed', 'episode')
    """
    if checkpoint_seconds is not None:
        checkpoint_seconds = number("checkpoint_seconds", checkpoint_seconds, 0)
    if not isinstance(assume_unchanged, bool):
        raise InputError(f"assume_unchanged must be True or False, not {assume_unchanged!r:.60}.")
    dispatch.check(executor)
    parsed = read(experiment)._replace(assume_unchanged=assume_unchanged)
    options = Options(checkpoint_seconds, progress, executor)
    if out is None:
        if parsed.keep_state:
            raise InputError(f"{parsed.place}: keep_state needs a folder. Give one as out.")
        result = _in_memory(planning.make(parsed), options)
    else:
        plan, shard = planning.make(parsed, folder := as_folder(out)), shards.by_rank()
        into_folder(plan, folder, options._replace(shard=shard))
        if shard:
            shards.wait_for_others(folder, lambda: results.are_current(plan, folder))
        result = results.open_result(folder)
    with result:
        if not np.array_equal(result["seed"], parsed.seeds):
            result = result.sel(seed=parsed.seeds)
        return result.load() if result.nbytes <= resources.free_memory() / 4 else result


def as_folder(out: object) -> Path:
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    return Path(out).expanduser()


def into_folder(
    plan: Plan, folder: Path, options: Options, on_start: Callable[[Work], None] = lambda _: None
) -> np.ndarray:
    """Play what the folder lacks, or a shard of it. Write the results if that completes them.

    Returns:
        `[combination, seed]`: which runs are still missing.
    """
    shard = options.shard
    with locks.own(folder, shard and shard.role(plan)) as lock:
        on_start(left := work.claim(plan, folder, shard))
        _run_and_save(plan, left, folder, options)
        locks.confirm(folder, lock)
        plan = plan._replace(seeds=left.seeds, faults=left.faults)
        missing = work.missing(plan, folder) if shard else np.zeros(left.origins.shape, bool)
        if not missing.any():
            work.finish(plan, folder)
    return missing


def _run_and_save(plan: Plan, left: Work, folder: Path, options: Options) -> None:
    interval = SaveInterval(options.checkpoint_seconds)
    saver, runner = Saver(plan, folder, interval), None
    with progress_bar(left.episodes_left(plan.episodes), options.progress) as advance:

        def on_progress(episodes: int) -> None:
            advance(episodes)
            saver.flush_if_due()
            if isinstance(runner, Runner):
                runner.checkpoint_seconds = interval()

        callbacks = saver.add, on_progress, saver.checkpoint
        runner = (
            Dispatcher(options.executor, plan, *callbacks, interval)
            if options.executor
            else Runner(*callbacks, interval(), plan.keep_state)
        )
        try:
            runner.run(work.batches(plan, left, folder))
        finally:
            saver.flush()


def _in_memory(plan: Plan, options: Options) -> xr.Dataset:
    runs = len(plan.grid.jobs) * len(plan.seeds)
    remedy = "Give a folder as out, or lower record or seeds."
    resources.require_host_memory(runs * plan.run_bytes + plan.memory, "the results", remedy)
    lead = (*plan.grid.shape, len(plan.seeds))
    arrays = {name: np.empty(lead + x.shape, plan.dtype) for name, x in plan.variables.items()}
    findings, lock = labels.Findings(plan), threading.Lock()

    def keep(batch: Batch) -> None:
        rows.copy(plan, finished := rows.of_batch(plan, batch), arrays)
        with lock:
            findings.add(finished, [family.engine.note for family in plan.families])

    with progress_bar(runs * plan.episodes, options.progress) as advance:
        interval = SaveInterval(options.checkpoint_seconds)
        runner = (
            Dispatcher(options.executor, plan, keep, advance, lambda _: None, interval)
            if options.executor
            else Runner(keep, advance)
        )
        runner.run(work.batches(plan, work.everything(plan), None))
    frame = labels.frame(plan, findings)
    return frame.assign(
        {
            name: (
                labels.dimensions(plan, name),
                array,
                labels.variable_attributes(plan, frame, name),
            )
            for name, array in arrays.items()
        }
    )
