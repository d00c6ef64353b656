"""The runs that a folder still lacks, and the tiles that play them."""

import io
import itertools
import shutil
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.simulation import resources
from damavl_jax.simulation.tile import Tile
from damavl_jax.sweeps import manifest, results, rows, store
from damavl_jax.sweeps.plan import Plan


class Work(NamedTuple):
    seeds: np.ndarray  # ascending: those asked for, and those already in the results
    fresh: np.ndarray  # [combination, seed]: whether the run is still to be started
    checkpoints: np.ndarray  # file names
    resumed: np.ndarray  # [checkpoint, 2]: its runs, and the episodes that each has played
    portions: np.ndarray  # [combination]: the fresh runs that a process takes at a time

    def episodes_left(self, episodes: int) -> int:
        runs, played = self.resumed.T
        return int(self.fresh.sum()) * episodes + int(runs @ (episodes - played))

    def to_bytes(self) -> bytes:
        np.savez_compressed(buffer := io.BytesIO(), *self)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(*np.load(io.BytesIO(data), allow_pickle=False).values())


def everything(plan: Plan) -> Work:
    fresh = np.ones((len(plan.grid.jobs), len(plan.seeds)), bool)
    return Work(plan.seeds, fresh, np.array([], str), np.zeros((0, 2), np.int64), widths(plan))


def survey(plan: Plan, folder: Path) -> tuple[Work, list[Path], list[Path]]:
    """The work left, the unusable files, and the superseded checkpoints. Changes nothing."""
    manifest.check(plan, folder)
    seeds = np.union1d(plan.seeds, results.stored_seeds(plan, folder))
    fresh = np.ones((len(plan.grid.jobs), len(seeds)), bool)
    unusable, superseded, resumed = [], [], []
    group = {c: index for index, members in enumerate(plan.groups) for c in members}

    def give_up(path: Path, error: store.Unusable) -> None:
        warnings.warn(f"{error}. Its runs will be redone.", stacklevel=2)
        unusable.append(path)

    for path in store.files(folder, store.CHUNKS):
        try:
            fresh[rows.cells(store.read_chunk(plan, path, plan.variables), seeds)] = False
        except store.Unusable as error:
            give_up(path, error)
    # A tile that outgrew its buffers may have been split, so the newest checkpoints go first.
    for path in sorted(store.files(folder, store.CHECKPOINTS), key=_age):
        try:
            tile = store.read_checkpoint(plan, path)
        except store.Unusable as error:
            give_up(path, error)
            continue
        found = rows.positions(tile.seeds, seeds)
        wanted = fresh[tile.label, found[found >= 0]]
        if not wanted.all():
            superseded.append(path)
        elif wanted.size:
            fresh[tile.label, found[found >= 0]] = False
            resumed.append((group[tile.label], path.name, (len(tile.seeds), tile.episode)))
    resumed.sort()
    names = np.array([name for _, name, _ in resumed], str)
    progress = np.array([counts for *_, counts in resumed], np.int64).reshape(-1, 2)
    work = Work(seeds, fresh, names, progress, widths(plan))
    _check_disk(plan, folder, work)
    return work, unusable, superseded


def claim(plan: Plan, folder: Path) -> Work:
    """Survey a locked folder, clear away what an interruption left, and mark it as the plan's."""
    for place in (folder, folder / store.CHUNKS, folder / store.CHECKPOINTS):
        for path in place.glob(".partial-*"):
            path.unlink(missing_ok=True)
    work, unusable, superseded = survey(plan, folder)
    manifest.write(plan, folder)
    for path in unusable:
        path.replace(path.with_suffix(".damaged"))
    for path in superseded:
        path.unlink()
    return work


def tiles(
    plan: Plan, work: Work, folder: Path | None, take: Callable[[int], bool] = lambda _: True
) -> Iterator[Tile]:
    """Each labelled with its combination. Tiles that share a program follow one another.

    Every process goes through the same checkpoints and portions. `take` gets the episodes left
    in each, only once a tile is wanted, and says whether it falls to this process.
    """
    if folder:
        for name, (runs, played) in zip(work.checkpoints, work.resumed.tolist(), strict=True):
            if take(runs * (plan.episodes - played)):
                yield store.read_checkpoint(plan, folder / store.CHECKPOINTS / name)
    sizes = widths(plan)
    for combination in itertools.chain(*plan.groups):
        for portion in _pieces(work.seeds[work.fresh[combination]], work.portions[combination]):
            if take(len(portion) * plan.episodes):
                for seeds in _pieces(portion, sizes[combination]):
                    yield Tile(plan.grid.jobs[combination], seeds, combination)


def widths(plan: Plan) -> np.ndarray:
    """The runs in a full tile of each combination, in this process."""
    return np.array([min(job.structure.lanes, plan.tile_runs) for job in plan.grid.jobs])


def _pieces(seeds: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (seeds[start : start + size] for start in range(0, len(seeds), size))


def _age(path: Path) -> int:
    return -path.stat().st_mtime_ns if path.exists() else 0


def _check_disk(plan: Plan, folder: Path, work: Work) -> None:
    runs = int(work.fresh.sum() + work.resumed[:, 0].sum()) + work.fresh.size
    place = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if (size := runs * plan.run_bytes) > (free := shutil.disk_usage(place).free):
        raise InputError(
            f"the chunks and results would take another {resources.readable(size)} in {folder}, "
            f"and {resources.readable(free)} is free. Free some space, or lower record or seeds."
        )
