"""G of a step's states: as of all their visits, and as of those that some agent has used."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import mapping, means, trees
from damavl_jax.arrays.tables import Row, Table
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.evaluation.gap import Q, Summary
from damavl_jax.learning.moves import Move, Visit
from damavl_jax.learning.snapshots import Snapshots
from damavl_jax.learning.status import Status, flag
from damavl_jax.learning.storage import Storage


class InUse(NamedTuple, Generic[Summary]):
    """What `MeanHistory.read` found at a visit."""

    mean: Summary  # what is kept of G, as of the largest used count of any agent
    waiting: Array | None  # how many snapshots are not usable yet


class MeanHistory(NamedTuple):
    """G is only ever read at a count that some agent has used.

    If all agents release in order, those counts are known in advance, and the snapshots are timed
    as the agents' own are. Otherwise there is one for each visit. The methods take a function
    `keep`, which gives what a snapshot needs of G.
    """

    means: Table  # the newest snapshot's slot, each agent's `usable_from`, and G of all visits
    snapshots: Snapshots | None  # None without delays

    @classmethod
    def create(
        cls, storage: Storage, first: object, kept: object, agents: int, in_order: bool
    ) -> Self:
        """`first` is G before any visit, and `kept` what snapshots keep of it, both `[S, ...]`."""
        if not storage.delayed:
            return cls(means=storage.table(Row(None, means.start(first))), snapshots=None)
        usable_from = jnp.zeros((1, agents), np.int32) if in_order else None
        return cls(
            means=storage.table(Row((storage.zero_count(), usable_from), means.start(first))),
            snapshots=Snapshots.create(storage, kept, storage.history, timed=in_order),
        )

    def read(self, visit: Visit, move: Move, keep: Callable[[Q], Summary]) -> InUse[Summary]:
        (counts, mean), snapshots = self.means.read(*visit.cell), self.snapshots
        if not snapshots:
            return InUse(mean=keep(mean.value), waiting=None)
        newest, unused = counts[0], visit.number - 1 - move.counts.used.max()
        waiting = snapshots.waiting(visit, newest) if snapshots.times else unused
        return InUse(mean=snapshots.in_use(visit, newest, waiting), waiting=waiting)

    def include(
        self,
        visit: Visit,
        move: Move,
        in_use: InUse[Summary],
        q: Q,
        keep: Callable[[Q], Summary],
        horizon: int,
    ) -> tuple[Self, Array]:
        """Average a visit's Q into G. Also returns `Status` flags."""
        (counts, mean), snapshots = self.means.read(*visit.cell), self.snapshots
        mean, full = means.include(mean, q, visit.number, horizon), jnp.bool(False)
        if snapshots:
            (newest, usable_from), waiting, kept = counts, in_use.waiting, keep(mean.value)
            assert waiting is not None
            starts, earliest = True, None
            if snapshots.times:
                before = usable_from.min()
                usable_from = jnp.maximum(usable_from, move.usable_from(visit.episode))
                earliest = usable_from.min()
                starts = earliest > before
            if mapping.for_xla():  # It writes in place only what has used all that it read.
                kept = trees.where(waiting < 0, in_use.mean, kept)
            snapshots, newest, full = snapshots.add(visit, newest, waiting, kept, starts, earliest)
            counts = newest, usable_from
        table = self.means.write(*visit.cell, row=Row(counts, mean))
        return self._replace(means=table, snapshots=snapshots), flag(full, Status.HISTORY_FULL)

    def save(self, unused: np.ndarray, episode: int) -> SavedTrees:
        """Tables of NumPy arrays, as a checkpoint holds them. `unused` is n′ less the largest n."""
        counts, mean = self.means.rows()
        if not self.snapshots:
            return {"mean": mean}
        history, length = self.snapshots.save(counts[0], unused, episode)
        return {"mean": mean, "usable_from": counts[1], "history": history, "length": length}

    def load(self, saved: SavedTrees) -> None:
        """Fill fresh tables of NumPy arrays with what `save` gave."""
        counts = None
        if self.snapshots:
            counts = self.snapshots.load(saved["history"], saved["length"]), saved["usable_from"]
        self.means.fill(Row(counts, saved["mean"]))
