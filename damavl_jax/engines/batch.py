"""A batch: runs of one family that advance together, from the start or from a saved state."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Generic, Self

import numpy as np

from damavl_jax.engines.contract import Job, Members, Records, Saved
from damavl_jax.engines.family import Family


@dataclasses.dataclass(eq=False)
class Batch(Generic[Job]):
    family: Family[Job]
    labels: np.ndarray  # each run's job in the family
    seeds: np.ndarray
    rounds: int = 0  # played so far
    saved: Saved | None = None  # after those rounds
    records: Records = dataclasses.field(default_factory=dict)  # of the stops among them
    engines: frozenset[str] = frozenset()  # those that have played it
    checks: int = 0  # each `Check` of the programs that have
    logs: list[object] = dataclasses.field(default_factory=list)  # `[round, ...]` for each slice

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, runs: slice | np.ndarray) -> Self:
        def some(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: array[runs] for name, array in arrays.items()}

        return dataclasses.replace(
            self,
            labels=self.labels[runs],
            seeds=self.seeds[runs],
            saved=self.saved and some(self.saved),
            records=some(self.records),
        )

    def members(self) -> Members[Job]:
        labels, which = np.unique(self.labels, return_inverse=True)
        return Members(jobs=[self.family.jobs[label] for label in labels.tolist()], which=which)

    def goes_with(self, other: Self) -> bool:
        return (self.family, self.rounds) == (other.family, other.rounds)


def fresh(family: Family[Job], seeds: np.ndarray) -> Batch[Job]:
    """Every job of the family, with each of the seeds."""
    labels = family.labels
    return Batch(family, np.repeat(labels, len(seeds)), np.tile(seeds, len(labels)))


def join(first: Batch, second: Batch) -> Batch:
    def both(*arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: concatenate([each[name] for each in arrays]) for name in arrays[0]}

    return dataclasses.replace(
        first,
        labels=np.concatenate([first.labels, second.labels]),
        seeds=np.concatenate([first.seeds, second.seeds]),
        saved=first.saved and second.saved and both(first.saved, second.saved),
        records=both(first.records, second.records),
        engines=first.engines | second.engines,
        checks=first.checks | second.checks,
    )


def concatenate(arrays: Sequence[np.ndarray], axis: int = 0) -> np.ndarray:
    """The lists in a saved state are as long as their longest, so other axes are padded."""
    shape = np.max([array.shape for array in arrays], 0)
    spare = (np.where(np.arange(len(shape)) == axis, 0, shape - x.shape) for x in arrays)
    padded = (np.pad(x, [(0, n) for n in more]) for x, more in zip(arrays, spare, strict=True))
    return np.concatenate(list(padded), axis)
