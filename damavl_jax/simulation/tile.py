"""A tile: runs of one job that advance together, from the start or from a checkpoint."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.simulation import records
from damavl_jax.simulation.job import Job
from damavl_jax.simulation.records import Records

_SIZES = ("lanes", "flight", "lag")


@dataclasses.dataclass(eq=False)
class Tile:
    job: Job
    seeds: np.ndarray  # at most as many as the job has lanes
    label: Any = None  # for the caller
    episode: int = 0
    state: dict[str, np.ndarray] | None = None  # set only around a checkpoint
    records: Records = dataclasses.field(default_factory=dict)
    moves: list[Any] = dataclasses.field(default_factory=list)

    @property
    def done(self) -> bool:
        return self.episode == self.job.episodes

    def to_arrays(self) -> dict[str, np.ndarray]:
        """All that the runs need to go on, rewards in flight included."""
        return {
            "seeds": self.seeds,
            "episode": np.array(self.episode),
            **{name: np.array(getattr(self.job.structure, name)) for name in _SIZES},
            **{f"records/{name}": array for name, array in self.records.items()},
            **{f"state/{name}": array for name, array in (self.state or {}).items()},
        }

    @classmethod
    def from_arrays(cls, job: Job, arrays: Mapping[str, np.ndarray], label: Any = None) -> Self:
        """The tile that `to_arrays` described. It keeps the sizes that it was saved with."""

        def group(prefix: str) -> dict[str, np.ndarray]:
            return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

        if missing := [name for name in ("seeds", "episode", *_SIZES) if name not in arrays]:
            raise InputError(f"the checkpoint has no {missing[0]!r}.")
        job = job.resized(**{name: int(arrays[name]) for name in _SIZES})
        seeds, saved = arrays["seeds"], group("records/")
        wanted = {name: (len(seeds), *shape) for name, shape in records.shapes(job).items()}
        if {name: array.shape for name, array in saved.items()} != wanted:
            raise InputError("the checkpoint's records do not fit this experiment.")
        leaves = group("state/")
        found = {name: (array.shape, array.dtype) for name, array in leaves.items()}
        expected = named_leaves(job.abstract_state)
        if found != {name: (leaf.shape, leaf.dtype) for name, leaf in expected.items()}:
            raise InputError("the checkpoint's state does not fit this experiment.")
        return cls(job, seeds, label, int(arrays["episode"]), leaves, saved)


def split(job: Job, seeds: np.ndarray) -> list[np.ndarray]:
    """The seeds of each tile."""
    lanes = job.structure.lanes
    return [seeds[start : start + lanes] for start in range(0, len(seeds), lanes)]


def named_leaves(run: Any) -> dict[str, Any]:
    """A state's arrays, under the names that checkpoints store."""
    pairs = jax.tree.leaves_with_path(run)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in pairs}
