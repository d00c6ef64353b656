"""The runs that a folder still lacks, and each process's share of them."""

import io
import shutil
import warnings
from collections.abc import Iterator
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
    lanes: np.ndarray  # [combination], in the process that made the survey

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
    return Work(plan.seeds, fresh, np.array([], str), np.zeros((0, 2), np.int64), _lanes(plan))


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
    work = Work(seeds, fresh, names, progress, _lanes(plan))
    _check_disk(plan, folder, work)
    return work, unusable, superseded


def claim(plan: Plan, folder: Path) -> Work:
    """Survey a locked folder, clear away what an interruption left, and mark it as the plan's."""
    for place in (folder, folder / store.CHUNKS, folder / store.CHECKPOINTS):
        for path in place.glob(".partial-*"):
            path.unlink()
    work, unusable, superseded = survey(plan, folder)
    manifest.write(plan, folder)
    for path in unusable:
        path.replace(path.with_suffix(".damaged"))
    for path in superseded:
        path.unlink()
    return work


def share(work: Work, process: int, processes: int) -> Work:
    """Checkpoints and tiles, dealt out in turn. Few runs are spread over narrower tiles."""
    blocks = np.clip(-(-work.fresh.sum() // processes), 1, work.lanes)
    mine, dealt = np.zeros_like(work.fresh), len(work.checkpoints)
    for wanted, own, block in zip(work.fresh, mine, blocks, strict=True):
        left = np.flatnonzero(wanted)
        own[left] = (dealt + np.arange(len(left)) // block) % processes == process
        dealt += -(-len(left) // block)
    turn = slice(process, None, processes)
    return Work(work.seeds, mine, work.checkpoints[turn], work.resumed[turn], work.lanes)


def tiles(plan: Plan, work: Work, folder: Path | None) -> Iterator[Tile]:
    """Each labelled with its combination. Tiles that share a program follow one another."""
    if folder:
        for name in work.checkpoints:
            yield store.read_checkpoint(plan, folder / store.CHECKPOINTS / name)
    for group in plan.groups:
        for combination in group:
            job, seeds = plan.grid.jobs[combination], work.seeds[work.fresh[combination]]
            size = min(job.structure.lanes, plan.tile_runs)
            for start in range(0, len(seeds), size):
                yield Tile(job, seeds[start : start + size], combination)


def _lanes(plan: Plan) -> np.ndarray:
    return np.array([job.structure.lanes for job in plan.grid.jobs])


def _age(path: Path) -> int:
    return -path.stat().st_mtime_ns if path.exists() else 0


def _check_disk(plan: Plan, folder: Path, work: Work) -> None:
    runs = int(work.fresh.sum() + work.resumed[:, 0].sum()) + work.fresh.size
    place = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if (size := runs * plan.run_bytes) > (free := shutil.disk_usage(place).free):
        raise InputError(
            f"the chunks and results would take another {resources.readable(size)} in {folder}, and "
            f"{resources.readable(free)} is free. Free some space, or lower record or seeds."
        )
