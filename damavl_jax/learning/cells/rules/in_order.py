"""DA-MAVL's rule: use a visit once it and every earlier visit have been received.

Algorithm 1 keeps a visit until then, and only then updates its sums. But the order of use is the
order of the visits, so the sums after each visit do not depend on when its reward comes. A
simulator knows the reward at once. So `hold` updates the sums at once, and keeps a *snapshot* of
them with the episode from which it may be used. `release` looks up the latest snapshot that may.
The agent acts on the very sums that Algorithm 1 has at that point, and never on later ones.

Say that a cell is visited in episodes 1, 2 and 3, with the delays 3, 0 and 0. All three updates are
made at once. The first reward is usable from episode 5, and it holds up the other two. So until
then `release` gives the sums of no visit, and from then on the sums of all three.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays.tables import Row, Table
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.learning.cells.learner import LearnerState
from damavl_jax.learning.cells.rules.contract import (
    Kept,
    Latest,
    Memo,
    Released,
    Rule,
    Turn,
    Updater,
)
from damavl_jax.learning.moves import Move, Visit
from damavl_jax.learning.snapshots import Snapshots
from damavl_jax.learning.status import Status, flag
from damavl_jax.learning.storage import Storage


class Newest(NamedTuple):
    """A cell's newest snapshot."""

    slot: Array
    usable_from: Array  # an episode


class AsOf(NamedTuple):
    """The last visit that a snapshot includes."""

    number: Array  # which is n, once the snapshot is in use
    holding: Array  # T at that visit


class InOrderQueue(NamedTuple):
    ahead: Table  # the `Newest`, and the learner's state after all visits, usable or not
    snapshots: Snapshots  # each has its `AsOf`, and what acting reads of the learner's state


class InOrder(Rule[InOrderQueue]):
    name, as_in_the_paper = "in_order", True

    def init(
        self, states: LearnerState, blank: Kept, learner: Updater, storage: Storage
    ) -> InOrderQueue:
        zero = storage.zero_count()
        snapshot = Row(AsOf(number=zero, holding=storage.zero_float()), learner.for_acting(states))
        return InOrderQueue(
            ahead=storage.table(Row(Newest(slot=zero, usable_from=zero), states)),
            snapshots=Snapshots.create(storage, snapshot, storage.pending),
        )

    def release(
        self, queue: InOrderQueue, visit: Visit, latest: Latest, learner: Updater
    ) -> Released:
        newest = queue.ahead.read(*visit.cell).bookkeeping
        waiting = queue.snapshots.waiting(visit, newest.slot)
        as_of, state = queue.snapshots.in_use(visit, newest.slot, waiting)
        counts = latest.counts._replace(used=as_of.number, holding_at_used=as_of.holding)
        return Released(state=state, counts=counts, memo=waiting)

    def hold(
        self, queue: InOrderQueue, visit: Visit, move: Move, memo: Memo, learner: Updater
    ) -> tuple[InOrderQueue, Array]:
        newest, state = queue.ahead.read(*visit.cell)
        turn = Turn.in_order(visit, move)
        state = learner.update(state, move, turn)

        # This visit is usable once its own reward and all earlier ones have arrived.
        usable_from = jnp.maximum(newest.usable_from, move.usable_from(visit.episode))
        snapshots, slot, full = queue.snapshots.add(
            visit,
            newest=newest.slot,
            waiting=memo,
            snapshot=Row(AsOf(number=turn.number, holding=turn.holding), learner.for_acting(state)),
            starts=usable_from > newest.usable_from,
            usable_from=usable_from,
        )
        row = Row(Newest(slot=slot, usable_from=usable_from), state)
        ahead = queue.ahead.write(*visit.cell, row=row)
        return InOrderQueue(ahead=ahead, snapshots=snapshots), flag(full, Status.PENDING_FULL)

    def save(
        self, queue: InOrderQueue, visits: np.ndarray, used: np.ndarray, episode: int
    ) -> SavedTrees:
        newest, state = queue.ahead.rows()
        bursts, length = queue.snapshots.save(newest.slot, None, episode)
        as_of, content = bursts.pop("content")
        bursts |= {"visit": as_of.number, "holding": as_of.holding, "content": content}
        return {"learner": state, "snapshots": bursts, "length": length}

    def load(
        self, queue: InOrderQueue, saved: SavedTrees, visits: np.ndarray, used: np.ndarray
    ) -> None:
        bursts = saved["snapshots"]
        content = Row(AsOf(number=bursts["visit"], holding=bursts["holding"]), bursts["content"])
        entries = {"arrival": bursts["arrival"], "content": content}
        slot = queue.snapshots.load(entries, saved["length"])
        newest = Newest(slot=cast(Array, slot), usable_from=bursts["arrival"].max(-1))
        queue.ahead.fill(Row(newest, saved["learner"]))
