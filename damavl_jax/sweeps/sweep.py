"""Run every combination of an experiment, in memory or into a folder."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from damavl_jax.errors import InputError, number
from damavl_jax.simulation import resources
from damavl_jax.simulation.runner import Runner
from damavl_jax.simulation.simulate import progress_bar
from damavl_jax.sweeps import identity, labels, locks, manifest, peers, results, rows, work
from damavl_jax.sweeps import plan as planning
from damavl_jax.sweeps.experiment import Experiment, Source, read
from damavl_jax.sweeps.plan import Plan
from damavl_jax.sweeps.saver import Saver
from damavl_jax.sweeps.work import Work


def sweep(
    experiment: Source,
    out: str | os.PathLike | None = None,
    *,
    checkpoint_seconds: float | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run every combination of an experiment's lists for every seed.

    Args:
        experiment: a TOML file, or a dict with the same keys. They are the arguments of
            `simulate`, with `horizon` as in `games.load` and the settings under `set`.
        out: a folder for `results.nc` and for the checkpoints from which the same call resumes.
            Under `jax.distributed` the processes share this folder and the work. Without it,
            nothing is written or shared.
        checkpoint_seconds: the time between saves. By default it grows from 2 to 60 seconds.
        progress: show a bar on a terminal or in a notebook once the sweep takes a while.

    Returns:
        A Dataset like that of `simulate`, with an axis for each list, named after its key.
        If it would take over a quarter of the free memory, it reads from `out` on demand.

    Example:
        >>> import damavl_jax as dm
        >>> result = dm.sweep({"episodes": 500, "seeds": 8, "set": {"bonus_scale": [1, 0.01]}})
        >>> result.episode_gap.dims
        ('bonus_scale', 'seed', 'episode')
    """
    if checkpoint_seconds is not None:
        checkpoint_seconds = number("checkpoint_seconds", checkpoint_seconds, 0)
    parsed = read(experiment)
    if out is None:
        result = _in_memory(planning.make(parsed), progress)
    else:
        folder = as_folder(out)
        process, _ = peers.position()
        into_folder(parsed, folder, checkpoint_seconds, progress)
        if process:
            locks.wait_for(folder, 0)
        result = results.open_result(folder)
        if not np.isin(parsed.seeds, result["seed"]).all():
            raise InputError(f"{folder} lacks some runs, since a process ended early. Start again.")
    with result:
        if not np.array_equal(result["seed"], parsed.seeds):
            result = result.sel(seed=parsed.seeds)
        return result.load() if result.nbytes <= resources.free_memory() / 4 else result


def as_folder(out: object) -> Path:
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    return Path(out).expanduser()


def into_folder(
    experiment: Experiment,
    folder: Path,
    checkpoint_seconds: float | None,
    progress: bool,
    on_start: Callable[[Plan, Work], None] = lambda plan, work: None,
) -> None:
    """Do this process's share. Process 0 then waits for the others and writes the results.

    From `on_start` on, the processes share nothing but the folder.
    """
    process, processes = peers.position()
    plan = _agreed_plan(experiment)
    with ExitStack() as held:

        def lead() -> bytes:
            held.enter_context(locks.own(folder))
            return work.claim(plan, folder).to_bytes()

        def follow() -> bytes:
            if not manifest.check(plan, folder):
                raise InputError(f"{folder} is not the folder of process 0. Use a shared disk.")
            held.enter_context(locks.assist(folder, process))
            return b""

        left = Work.from_bytes(peers.together(bytes if process else lead)[0])
        peers.together(follow if process else bytes)
        on_start(plan, left)
        saver = Saver(plan, folder, checkpoint_seconds)
        _run_and_save(saver, work.share(left, process, processes), progress)
        if process == 0:
            for other in range(1, processes):
                locks.wait_for(folder, other)
            results.write(plan._replace(seeds=left.seeds), folder)


def _agreed_plan(experiment: Experiment) -> Plan:
    plans = []

    def make() -> bytes:
        plans.append(plan := planning.make(experiment))
        return (plan.identifier + identity.digest(plan.seeds.tobytes())).encode()

    if len(set(peers.together(make))) > 1:
        raise InputError("the processes have different experiments. Give them the same files.")
    return plans[0]


def _run_and_save(saver: Saver, share: Work, progress: bool) -> None:
    plan = saver.plan
    with progress_bar(share.episodes_left(plan.episodes), progress) as bar:

        def on_progress(episodes: int) -> None:
            bar.update(episodes)
            saver.flush_if_due()
            runner.checkpoint_seconds = saver.interval

        runner = Runner(saver.add, on_progress, saver.checkpoint, saver.interval)
        try:
            runner.run(work.tiles(plan, share, saver.folder))
        finally:
            saver.flush()


def _in_memory(plan: Plan, progress: bool) -> xr.Dataset:
    runs = len(plan.grid.jobs) * len(plan.seeds)
    remedy = "Give a folder as out, or lower record or seeds."
    resources.require_host_memory(runs * plan.run_bytes + plan.memory, "the results", remedy)
    lead = (*plan.grid.shape, len(plan.seeds))
    arrays = {name: np.empty(lead + shape, plan.dtype) for name, shape in plan.variables.items()}
    with progress_bar(runs * plan.episodes, progress) as bar:
        runner = Runner(lambda tile: rows.copy(plan, rows.of_tile(plan, tile), arrays), bar.update)
        runner.run(work.tiles(plan, work.everything(plan), None))
    observed = arrays.get("observed_c")
    frame = labels.frame(
        plan, None if observed is None else observed.reshape(len(plan.grid.jobs), -1).max(1)
    )
    return frame.assign(
        {
            name: (labels.dimensions(plan, name), array, labels.variable_attributes(frame, name))
            for name, array in arrays.items()
        }
    )
