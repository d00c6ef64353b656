"""The naive rule: use every received visit, by episode of arrival, ties in happening order."""

from typing import NamedTuple

import numpy as np
from jax import Array

from damavl_jax.arrays.rings import from_ring, slot, to_ring
from damavl_jax.arrays.tables import Row, Table, Use
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.delays.wheel import ListedLetters
from damavl_jax.learning.cells.learner import LearnerState
from damavl_jax.learning.cells.rules.by_arrival import Calendar, SortedLine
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
from damavl_jax.learning.status import Status, flag
from damavl_jax.learning.storage import Storage


class OnArrivalQueue(NamedTuple):
    states: Table  # the learner
    pending: SortedLine | Calendar  # each visit's number, its T, and what is kept of its move
    holdings: Table  # by visit number, since Tⁿ is T at the n-th visit to happen


class OnArrival(Rule[OnArrivalQueue]):
    name, keeps_order = "on_arrival", False

    def init(
        self, states: LearnerState, blank: Kept, learner: Updater, storage: Storage
    ) -> OnArrivalQueue:
        count, holding = storage.zero_count(), storage.zero_float()
        kind = Calendar if Calendar.serves(storage) else SortedLine
        return OnArrivalQueue(
            states=storage.table(states),
            pending=kind.create(storage, Row((count, holding), blank)),
            holdings=storage.table(Row(holding), Use.SLOT, storage.history),
        )

    def release(
        self, queue: OnArrivalQueue, visit: Visit, latest: Latest, learner: Updater
    ) -> Released:
        def use(state: LearnerState, entry: Row, used: Array) -> LearnerState:
            (number, holding), kept = entry
            turn = Turn(step=visit.step, number=number, holding=holding, used=used)
            return learner.update(state, learner.restore(kept), turn)

        before = queue.states.read(*visit.cell)
        state, used, found = queue.pending.use_arrived(visit, use, before, latest.counts.used)
        holding = queue.holdings.read(*visit.cell, slot(used, queue.holdings.shape[1])).bookkeeping
        counts = latest.counts._replace(used=used, holding_at_used=holding)
        return Released(state=learner.for_acting(state), counts=counts, memo=(state, found))

    def hold(
        self, queue: OnArrivalQueue, visit: Visit, move: Move, memo: Memo, learner: Updater
    ) -> tuple[OnArrivalQueue, Array]:
        (state, found), used, history = memo, move.counts.used, queue.holdings.shape[1]
        entry = Row((visit.number, move.counts.holding_as_float), learner.keep(move))
        pending, full = queue.pending.add(visit, found, move.usable_from(visit.episode), entry)

        after_reading = Row(move.counts.holding_after_reading)
        queue = OnArrivalQueue(
            states=queue.states.write(*visit.cell, row=state),
            pending=pending,
            holdings=queue.holdings.write(
                *visit.cell, slot(visit.number, history), row=after_reading
            ),
        )
        behind = flag(visit.number - used >= history, Status.HISTORY_FULL)
        return queue, flag(full, Status.PENDING_FULL) | behind

    def save(
        self, queue: OnArrivalQueue, visits: np.ndarray, used: np.ndarray, episode: int
    ) -> SavedTrees:
        arrival, ((visit, holding), content), length = queue.pending.save(episode)
        return {
            "learner": queue.states.rows(),
            "pending": {"visit": visit, "holding": holding, "content": content, "arrival": arrival},
            "length": length,
            "holdings": from_ring(queue.holdings.rows().bookkeeping, used, visits - used + 1),
        }

    def load(
        self, queue: OnArrivalQueue, saved: SavedTrees, visits: np.ndarray, used: np.ndarray
    ) -> None:
        listed, history = saved["pending"], queue.holdings.shape[1]
        entries = Row((listed["visit"], listed["holding"]), listed["content"])
        queue.states.fill(saved["learner"])
        queue.pending.load(
            ListedLetters(dues=listed["arrival"], letters=entries, length=saved["length"])
        )
        queue.holdings.fill(Row(to_ring(saved["holdings"], used, visits - used + 1, history)))

    def backlog(self, delay: int, loses: bool, episodes: int) -> int:
        return episodes if loses else delay + 1
