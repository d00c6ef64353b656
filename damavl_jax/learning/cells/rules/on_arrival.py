"""The naive rule: use every received visit, by episode of arrival, ties in happening order."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays.rings import from_ring, pick, slot, to_ring
from damavl_jax.arrays.tables import Row, Table, Use
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.delays.model import NEVER
from damavl_jax.learning.cells.learner import LearnerState
from damavl_jax.learning.cells.rules.contract import (
    Kept,
    Latest,
    Memo,
    Released,
    Rule,
    Turn,
    Updater,
    drain,
)
from damavl_jax.learning.moves import Move, Visit
from damavl_jax.learning.status import Status, flag
from damavl_jax.learning.storage import Storage


class InLine(NamedTuple):
    """A visit's place in the order of use."""

    arrival: Array  # the episode from which its reward is usable
    place: Array  # in `pending`


class OnArrivalQueue(NamedTuple):
    states: Table  # how many rewards have not been lost, and the learner
    arrivals: Table  # by the order of use, kept sorted as rewards overtake; NEVER after the last
    places: Table  # in the same order
    pending: Table  # a visit's number, its T, and what is kept of its move
    holdings: Table  # by visit number, since Tⁿ is T at the n-th visit to happen

    def in_line(self, visit: Visit, position: Array) -> InLine:
        index = *visit.cell, slot(position, self.places.shape[1])
        place = self.places.read(*index).bookkeeping.astype(np.int32)
        return InLine(arrival=self.arrivals.read(*index).bookkeeping, place=place)


class _Draining(NamedTuple):
    used: Array  # n
    next: InLine
    state: LearnerState


class OnArrival(Rule[OnArrivalQueue]):
    name, keeps_order, drains = "on_arrival", False, True

    def init(
        self, states: LearnerState, blank: Kept, learner: Updater, storage: Storage
    ) -> OnArrivalQueue:
        count, holding, slots = storage.zero_count(), storage.zero_float(), storage.pending
        positions = jax.lax.broadcasted_iota(np.int32, (storage.states, slots), 1)

        def ring(entries: Array) -> Table:
            return storage.table(Row(entries[:, 0]), Use.RANGE, slots).replaced(Row(entries))

        return OnArrivalQueue(
            states=storage.table(Row(count, states)),
            arrivals=ring(jnp.where(positions == 1, np.int32(NEVER), 0)),
            places=ring(positions.astype(np.min_scalar_type(-slots))),
            pending=storage.table(Row((count, holding), blank), Use.SLOT, slots),
            holdings=storage.table(Row(holding), Use.SLOT, storage.history),
        )

    def release(
        self, queue: OnArrivalQueue, visit: Visit, latest: Latest, learner: Updater
    ) -> Released:
        def use(now: _Draining) -> _Draining:
            (number, holding), kept = queue.pending.read(*visit.cell, now.next.place)
            turn = Turn(step=visit.step, number=number, holding=holding, used=now.used + 1)
            state = learner.update(now.state, learner.restore(kept), turn)
            return _Draining(used=turn.used, next=queue.in_line(visit, now.used + 2), state=state)

        start = _Draining(
            used=latest.counts.used,
            next=queue.in_line(visit, latest.counts.used + 1),
            state=queue.states.read(*visit.cell).data,
        )
        end = drain(lambda now: now.next.arrival <= visit.episode, use, start)
        holding = queue.holdings.read(
            *visit.cell, slot(end.used, queue.holdings.shape[1])
        ).bookkeeping
        counts = latest.counts._replace(used=end.used, holding_at_used=holding)
        return Released(state=learner.for_acting(end.state), counts=counts, memo=end.state)

    def hold(
        self, queue: OnArrivalQueue, visit: Visit, move: Move, memo: Memo, learner: Updater
    ) -> tuple[OnArrivalQueue, Array]:
        cell, slots, history = visit.cell, queue.places.shape[1], queue.holdings.shape[1]
        sent, used = queue.states.read(*cell).bookkeeping, move.counts.used
        old = InLine(
            arrival=queue.arrivals.read(*cell).bookkeeping,
            place=queue.places.read(*cell).bookkeeping,
        )

        # A full queue takes nothing, and T never falls. So each write waits for the reads in
        # `release`, and XLA can make it in place.
        full, holding = sent + 1 - used >= slots, move.counts.holding_as_float
        holding_after_reads = jnp.maximum(holding, move.counts.holding_at_used)

        # The new visit takes the place of a spent one, and those that arrive later move up by one.
        place = queue.in_line(visit, sent + 1).place
        arrival = jnp.where(full, NEVER, move.usable_from(visit.episode))
        ahead = InLine(arrival=jnp.roll(old.arrival, 1), place=jnp.roll(old.place, 1))
        moved = jnp.where(ahead.arrival > arrival, ahead.place, place.astype(old.place.dtype))
        line = InLine(
            arrival=jnp.minimum(old.arrival, jnp.maximum(ahead.arrival, arrival)),
            place=jnp.where(old.arrival > arrival, moved, old.place),
        )
        sent += (arrival < NEVER).astype(np.int32)
        arrivals = queue.arrivals.write(*cell, row=Row(line.arrival))
        entry = Row((visit.number, holding), learner.keep(move))
        queue = OnArrivalQueue(
            states=queue.states.write(*cell, row=Row(sent, memo)),
            arrivals=arrivals.write(*cell, slot(sent + 1, slots), row=Row(NEVER)),
            places=queue.places.write(*cell, row=Row(line.place)),
            pending=queue.pending.write(*cell, place, row=entry),
            holdings=queue.holdings.write(
                *cell, slot(visit.number, history), row=Row(holding_after_reads)
            ),
        )
        behind = flag(visit.number - used >= history, Status.HISTORY_FULL)
        return queue, flag(full, Status.PENDING_FULL) | behind

    def save(
        self, queue: OnArrivalQueue, visits: np.ndarray, used: np.ndarray, episode: int
    ) -> SavedTrees:
        sent, state = queue.states.rows()
        (visit, holding), content = pick(queue.pending.rows(), queue.places.rows().bookkeeping)
        entries = {"visit": visit, "holding": holding, "content": content}
        entries["arrival"] = queue.arrivals.rows().bookkeeping
        return {
            "learner": state,
            "pending": from_ring(entries, used + 1, sent - used),
            "length": sent - used,
            "holdings": from_ring(queue.holdings.rows().bookkeeping, used, visits - used + 1),
        }

    def load(
        self, queue: OnArrivalQueue, saved: SavedTrees, visits: np.ndarray, used: np.ndarray
    ) -> None:
        slots, sent = queue.places.shape[1], used + saved["length"]
        ring = to_ring(saved["pending"], used + 1, saved["length"], slots)
        queue.states.fill(Row(sent, saved["learner"]))
        end = np.arange(slots) == (sent + 1)[..., None] % slots
        queue.arrivals.fill(Row(np.where(end, NEVER, ring["arrival"])))
        queue.pending.fill(Row((ring["visit"], ring["holding"]), ring["content"]))
        history = queue.holdings.shape[1]
        queue.holdings.fill(Row(to_ring(saved["holdings"], used, visits - used + 1, history)))

    def backlog(self, delay: int, loses: bool, episodes: int) -> int:
        return episodes if loses else delay + 1
