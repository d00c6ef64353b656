"""Earlier versions of a learner's state or an evaluator's mean, kept until they may be used.

Consecutive visits of a cell that become usable in the same episode form a *burst*. A ring keeps one
*snapshot* for each burst, as of its last visit, from the burst in use on. So releasing a burst
costs one look-up, and all visits behind a lost reward take one slot.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays import rings, rows
from damavl_jax.arrays.tables import Row, Table, Use
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.learning.moves import Visit
from damavl_jax.learning.storage import Storage


class Snapshots(NamedTuple):
    """Their owner keeps `newest`, the slot of each cell's newest burst, in a row of its own."""

    times: Table | None  # by slot: the episode from which the burst is usable
    contents: Table

    @classmethod
    def create(cls, storage: Storage, first: object, slots: int, timed: bool = True) -> Self:
        """`first` is in use before any visit. Unless `timed`, the owner knows how many wait."""
        times = storage.table(Row(storage.zero_count()), Use.SEARCH, slots) if timed else None
        return cls(times=times, contents=storage.table(first, Use.SLOT, slots))

    @property
    def slots(self) -> int:
        return self.contents.shape[1]

    def waiting(self, visit: Visit, newest: Array) -> Array:
        """How many bursts are not usable yet."""
        times = self.times
        assert times, "the owner of untimed snapshots knows how many wait"
        if rows.compares_all(self.slots):
            usable = times.read(*visit.cell).bookkeeping < visit.episode + 1
            return self.slots + jnp.where(usable, -1, 0).sum(dtype=np.int32)

        def waits(age: Array) -> Array:
            return times.read(*visit.cell, self._back(newest, age)).bookkeeping > visit.episode

        return rows.bisect(waits, self.slots - 1)

    def in_use(self, visit: Visit, newest: Array, waiting: Array) -> Any:
        """The snapshot of the newest burst that is usable."""
        snapshot = self.contents.read(*visit.cell, self._back(newest, waiting))
        # XLA would read the ring again wherever the snapshot is used, and so keep a copy of it.
        return lax.optimization_barrier(snapshot)

    def add(
        self,
        visit: Visit,
        newest: Array,
        waiting: Array,
        snapshot: object,
        starts: Array | bool,
        usable_from: Array | None,
    ) -> tuple[Self, Array, Array]:
        """Keep the `snapshot` of a visit, which `starts` a burst or joins the newest.

        Args:
            waiting: how many bursts were not usable at this visit.
            usable_from: the episode from which the visit is usable.

        Returns:
            The snapshots, the new `newest`, and whether the ring is full.
        """
        more = jnp.asarray(starts).astype(np.int32)
        # A full ring keeps what is in use. This also lets XLA write it in place, after its reading.
        full = waiting + more >= self.slots
        newest = jnp.where(full, newest, jnp.where(newest + more < self.slots, newest + more, 0))
        times = self.times and self.times.write(*visit.cell, newest, row=Row(usable_from))
        contents = self.contents.write(*visit.cell, newest, row=snapshot)
        return self._replace(times=times, contents=contents), newest, full

    def save(
        self, newest: np.ndarray, waiting: np.ndarray | None, episode: int
    ) -> tuple[SavedTrees, np.ndarray]:
        """The bursts from the one in use on, and their number. Timed ones count themselves."""
        times = self.times.rows().bookkeeping if self.times else None
        waiting = np.asarray(waiting if times is None else (times > episode).sum(-1), np.int32)
        entries = {"arrival": times, "content": self.contents.rows()}
        return rings.from_ring(entries, newest - waiting, waiting + 1), waiting + 1

    def load(self, entries: SavedTrees, length: np.ndarray) -> np.ndarray:
        """Fill the ring with what `save` gave. Returns `newest`."""
        ring = rings.to_ring(entries, np.zeros_like(length), length, self.slots)
        self.contents.fill(ring["content"])
        if self.times:
            self.times.fill(Row(ring["arrival"]))
        return length - 1

    def _back(self, newest: Array, count: Array) -> Array:
        return newest - count + jnp.where(newest < count, np.int32(self.slots), np.int32(0))
