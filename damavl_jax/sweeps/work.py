"""The runs that a folder still lacks, and the batches that play them."""

import functools
import operator
import shutil
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from damavl_jax.engines import resources
from damavl_jax.engines.batch import Batch
from damavl_jax.errors import InputError
from damavl_jax.files import busy
from damavl_jax.sweeps import checkpoints, manifest, results, rows, shards, store, upgrade
from damavl_jax.sweeps.faults import Faults
from damavl_jax.sweeps.plan import Plan
from damavl_jax.sweeps.shards import Shard

ELSEWHERE, DONE, FRESH = -3, -2, -1


class Work(NamedTuple):
    seeds: np.ndarray  # ascending: those asked for, and those already in the results
    origins: np.ndarray  # [combination, seed]: one of the above, or the checkpoint to go on from
    checkpoints: np.ndarray  # file names
    resumed: np.ndarray  # [checkpoint, 3]: its family, its wanted runs, and its episode
    faults: Faults  # that the stored runs may have

    def episodes_left(self, episodes: int) -> int:
        _, runs, played = self.resumed.T
        return int((self.origins == FRESH).sum()) * episodes + int(runs @ (episodes - played))


class Survey(NamedTuple):
    work: Work
    unusable: list[Path]
    superseded: list[Path]
    checks: set[int]  # of the stored work that will be used


def everything(plan: Plan, seeds: np.ndarray | None = None, shard: Shard | None = None) -> Work:
    seeds = plan.seeds if seeds is None else seeds
    origins = np.full((len(plan.grid.jobs), len(seeds)), FRESH, np.int32)
    if shard:
        origins[shards.owners(plan, len(seeds), shard.total) != shard.number] = ELSEWHERE
    return Work(
        seeds=seeds,
        origins=origins,
        checkpoints=np.array([], str),
        resumed=np.zeros((0, 3), np.int64),
        faults={},
    )


def survey(plan: Plan, folder: Path, shard: Shard | None = None) -> Survey:
    """What is left to do, and which files are of no use. Changes nothing.

    The runs of other shards are ELSEWHERE, and their files are not checked.
    """
    manifest.check(plan, folder)
    seeds = np.union1d(plan.seeds, results.stored_seeds(plan, folder))
    found = Survey(everything(plan, seeds, shard), [], [], set())
    origins = found.work.origins
    for path in store.files(folder, store.CHUNKS):
        try:
            if (
                shard
                and (
                    origins[rows.cells(store.read_chunk(plan, path, ()), seeds)] == ELSEWHERE
                ).all()
            ):
                continue
            chunk = store.read_chunk(plan, path, plan.variables)
            cells = rows.cells(chunk, seeds)
            origins[cells] = np.minimum(origins[cells], DONE)
            found.checks.update(np.unique(chunk[rows.CHECKS]).tolist())
        except store.Outgrown:
            found.superseded.append(path)
        except store.Unusable as error:
            _give_up(found, path, error)
    found = _with_checkpoints(plan, folder, found)
    _check_disk(plan, folder, found.work)
    if doubt := plan.doubt(functools.reduce(operator.or_, found.checks, 0)):
        warnings.warn(f"{folder}: {doubt} To do so, choose another folder.", stacklevel=2)
    if faults := upgrade.possible_faults(plan, folder):
        warnings.warn(upgrade.warning(plan, folder, faults), stacklevel=2)
    return found._replace(work=found.work._replace(faults=faults))


def _with_checkpoints(plan: Plan, folder: Path, found: Survey) -> Survey:
    """Each run goes on from the furthest checkpoint that holds it."""
    held, work, resumed = {}, found.work, []
    names: list[str] = []
    for path in store.files(folder, store.CHECKPOINTS):
        try:
            held[path] = checkpoints.contents(plan, path)
        except store.Unusable as error:
            _give_up(found, path, error)
    kept = np.zeros(work.origins.shape, bool)
    for path in sorted(held, key=lambda path: -held[path].episode):
        runs = held[path]
        cells = rows.cells({"combination": runs.combinations, "seed": runs.seeds}, work.seeds)
        wanted = work.origins[cells] == FRESH
        if wanted.any():
            try:
                batch = checkpoints.read(plan, path)
            except store.Unusable as error:
                _give_up(found, path, error)
                continue
            work.origins[cells] = np.where(wanted, len(names), work.origins[cells])
            names.append(path.name)
            resumed.append((plan.families.index(batch.family), wanted.sum(), runs.episode))
            found.checks.add(batch.checks)
        final = plan.keep_state and runs.episode == plan.episodes
        unlisted = len(wanted) < len(runs.seeds) or (work.origins[cells] == ELSEWHERE).any()
        if not (wanted.any() or unlisted or (final and not kept[cells].all())):
            found.superseded.append(path)
        kept[cells] |= final
    progress = np.array(resumed, np.int64).reshape(-1, 3)
    return found._replace(work=work._replace(checkpoints=np.array(names, str), resumed=progress))


def _give_up(found: Survey, path: Path, error: store.Unusable) -> None:
    if path.exists():  # Another shard may have been done with it.
        warnings.warn(f"{error}. Its runs will be redone.", stacklevel=3)
        found.unusable.append(path)


def claim(plan: Plan, folder: Path, shard: Shard | None = None) -> Work:
    """Survey a locked folder, clear away what an interruption left, and mark it as the plan's."""
    if not shard:
        _remove_leftovers(folder, folder / store.CHUNKS, folder / store.CHECKPOINTS)
    found = survey(plan, folder, shard)
    manifest.write(plan._replace(faults=found.work.faults), folder)
    _clear(found)
    return found.work


def missing(plan: Plan, folder: Path) -> np.ndarray:
    """`[combination, seed]`: the runs that no chunk holds."""
    absent = np.ones((len(plan.grid.jobs), len(plan.seeds)), bool)
    for path in store.files(folder, store.CHUNKS):
        with suppress(store.Unusable, store.Outgrown):
            absent[rows.cells(store.read_chunk(plan, path, ()), plan.seeds)] = False
    return absent


def finish(plan: Plan, folder: Path) -> None:
    """Write the results of all the plan's seeds, and remove the checkpoints that led to them.

    Two shards that end together may both do this.
    """
    results.write(plan, folder)
    (done := everything(plan)).origins[:] = DONE
    _clear(_with_checkpoints(plan, folder, Survey(done, [], [], set())))
    _remove_leftovers(folder / store.CHUNKS, folder / store.CHECKPOINTS)


def _remove_leftovers(*places: Path) -> None:
    """Files that were cut short, and those through which earlier versions shared their work."""
    for place in places:
        for path in (*place.glob(".partial-*"), *place.glob(".greeting-*.lock-*")):
            busy.discard(path)
        for path in place.glob(".board.lock-*"):
            shutil.rmtree(path, ignore_errors=True)


def _clear(found: Survey) -> None:
    for path in found.unusable:
        with suppress(FileNotFoundError):
            busy.patiently(functools.partial(path.replace, path.with_suffix(".damaged")))
    for path in found.superseded:
        busy.discard(path)


def batches(plan: Plan, work: Work, folder: Path | None) -> Iterator[Batch]:
    """Labelled by combination. Those that can be joined follow one another."""
    for index in np.argsort(work.resumed[:, 0], kind="stable").tolist():
        assert folder
        batch = checkpoints.read(plan, folder / store.CHECKPOINTS / work.checkpoints[index])
        found = rows.positions(batch.seeds, work.seeds)
        yield batch[(found >= 0) & (work.origins[batch.labels, found] == index)]
    for family in plan.families:
        labels = family.labels
        which, seeds = np.nonzero(work.origins[labels] == FRESH)
        if len(seeds):
            yield Batch(family, labels[which], work.seeds[seeds])


def _check_disk(plan: Plan, folder: Path, work: Work) -> None:
    runs = int((work.origins > DONE).sum()) + work.origins.size
    place = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if (size := runs * plan.run_bytes) > (free := shutil.disk_usage(place).free):
        raise InputError(
            f"the chunks and results would take another {resources.readable(size)} in {folder}, "
            f"and {resources.readable(free)} is free. Free some space, or lower record or seeds."
        )
