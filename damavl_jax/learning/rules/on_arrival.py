"""The naive rule: use every received visit, by episode of arrival, ties in happening order."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.delays.model import NEVER
from damavl_jax.learning.rules.common import (
    Held,
    Released,
    Rule,
    Sizes,
    Stamp,
    Status,
    Student,
    Tally,
    Visit,
    drain,
    flag,
)
from damavl_jax.learning.tables import Row, Table, Use, slot


class Turn(NamedTuple):
    arrival: Array
    place: Array  # in `lessons`


class Queue(NamedTuple):
    states: Table
    sent: Table  # how many rewards have not been lost
    arrivals: Table  # by the order of use, kept sorted as rewards overtake; NEVER after the last
    places: Table  # in the same order
    lessons: Table
    holdings: Table  # by visit number, since Tᵘ is T at the u-th visit to happen

    def turn(self, cell: Array, position: Array) -> Turn:
        index = cell, slot(position, self.places.shape[1])
        return Turn(
            self.arrivals.read(*index).counts, self.places.read(*index).counts.astype(np.int32)
        )


class OnArrival(Rule):
    keeps_order, drains = False, True

    def init(self, states: Any, lesson: Any, student: Student, sizes: Sizes) -> Queue:
        (count, holding), narrow = sizes.zeros(), np.min_scalar_type(-sizes.flight)
        positions = jax.lax.broadcasted_iota(np.int32, (sizes.cells, sizes.flight), 1)

        def ring(entries: Array) -> Table:
            return sizes.table(Row(entries[:, 0]), Use.RANGE, sizes.flight).replaced(Row(entries))

        return Queue(
            sizes.table(states),
            sizes.table(Row(count)),
            ring(jnp.where(positions == 1, np.int32(NEVER), 0)),
            ring(positions.astype(narrow)),
            sizes.table(Row(Stamp(count, holding), lesson), Use.SLOT, sizes.flight),
            sizes.table(Row(holding), Use.SLOT, sizes.lag),
        )

    def release(self, queue: Queue, visit: Visit, tally: Tally, student: Student) -> Released:
        def use(carry: tuple[Array, Turn, Any]) -> tuple[Array, Turn, Any]:
            used, (stamp, lesson) = carry[0] + 1, queue.lessons.read(visit.cell, carry[1].place)
            state = student.learn(carry[2], lesson, stamp, used)
            return used, queue.turn(visit.cell, used + 1), state

        start = tally.used, queue.turn(visit.cell, tally.used + 1), queue.states.read(visit.cell)
        used, _, state = drain(lambda carry: carry[1].arrival <= visit.episode, use, start)
        holding = queue.holdings.read(visit.cell, slot(used, queue.holdings.shape[1])).counts
        counts = tally._replace(used=used, holding_at_used=holding)
        return Released(student.visible(state), counts, state=state)

    def hold(
        self, queue: Queue, visit: Visit, held: Held, released: Released, student: Student
    ) -> tuple[Queue, Array]:
        cell, slots, lag = visit.cell, queue.places.shape[1], queue.holdings.shape[1]
        sent, old = queue.sent.read(cell).counts, Turn(*(x.read(cell).counts for x in queue[2:4]))

        # A full queue takes nothing, and T never falls. So each write waits for the reads in
        # `release`, and XLA can make it in place.
        tally = released.tally
        full, holding = (
            sent + 1 - tally.used >= slots,
            jnp.maximum(held.stamp.holding, tally.holding_at_used),
        )

        # The new turn takes the place of a spent one, and those that arrive later move up by one.
        place = queue.turn(cell, sent + 1).place
        new = Turn(jnp.where(full, NEVER, held.arrival), place.astype(old.place.dtype))
        before = Turn(*(jnp.roll(column, 1) for column in old))
        moved = jnp.where(before.arrival > new.arrival, before.place, new.place)
        turns = Turn(
            jnp.minimum(old.arrival, jnp.maximum(before.arrival, new.arrival)),
            jnp.where(old.arrival > new.arrival, moved, old.place),
        )
        sent += (new.arrival < NEVER).astype(np.int32)
        arrivals = queue.arrivals.write(cell, row=Row(turns.arrival))
        queue = Queue(
            queue.states,
            queue.sent.write(cell, row=Row(sent)),
            arrivals.write(cell, slot(sent + 1, slots), row=Row(NEVER)),
            queue.places.write(cell, row=Row(turns.place)),
            queue.lessons.write(cell, place, row=Row(held.stamp, held.lesson)),
            queue.holdings.write(cell, slot(visit.number, lag), row=Row(holding)),
        )
        behind = flag(visit.number - tally.used >= lag, Status.LAG_FULL)
        return queue, flag(full, Status.FLIGHT_FULL) | behind

    def lag(self, delay: int, loses: bool, episodes: int) -> int:
        return episodes if loses else delay + 1
