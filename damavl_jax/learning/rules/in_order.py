"""DA-MAVL's rule: use a visit once it and every earlier visit have been received.

The order of use is the happening order, so the simulator can learn from each visit at once and
hold back only the *result*. Visits that become usable in the same episode form a group, and one
snapshot of the learner for each group is enough. So a burst of releases costs one look-up, and
everything behind a lost reward is one group that is never released.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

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
    flag,
)
from damavl_jax.learning.tables import Row, Table, Use, slot
from damavl_jax.lookup import LONGEST_SCAN, bisect


class Newest(NamedTuple):
    group: Array  # how many have been formed
    usable_from: Array


class Queue(NamedTuple):
    ahead: Table  # the newest group, and the learner after all visits, usable or not
    times: Table  # by group: the episode from which it is usable, which never falls
    snapshots: Table  # by group: the stamp of its last visit, and the learner then


class InOrder(Rule):
    def init(self, states: Any, lesson: Any, student: Student, sizes: Sizes) -> Queue:
        count, holding = sizes.zeros()
        snapshot = Row(Stamp(count, holding), student.visible(states))
        return Queue(
            sizes.table(Row(Newest(count, count), states)),
            sizes.table(Row(count), Use.RANGE, sizes.flight),
            sizes.table(snapshot, Use.SLOT, sizes.flight),
        )

    def release(self, queue: Queue, visit: Visit, tally: Tally, student: Student) -> Released:
        newest, slots = queue.ahead.read(visit.cell).counts.group, queue.times.shape[1]

        def is_waiting(age: Array) -> Array:
            return queue.times.read(visit.cell, slot(newest - age, slots)).counts > visit.episode

        if slots <= LONGEST_SCAN:
            usable = queue.times.read(visit.cell).counts < visit.episode + 1
            waiting = slots + jnp.where(usable, -1, 0).sum(dtype=np.int32)
        else:
            waiting = bisect(is_waiting, slots - 1)
        stamp, visible = queue.snapshots.read(visit.cell, slot(newest - waiting, slots))
        tally = tally._replace(used=stamp.visit, holding_at_used=stamp.holding)
        return Released(visible, tally, waiting)

    def hold(
        self, queue: Queue, visit: Visit, held: Held, released: Released, student: Student
    ) -> tuple[Queue, Array]:
        (last, state), slots = queue.ahead.read(visit.cell), queue.times.shape[1]
        state = student.learn(state, held.lesson, held.stamp, visit.number)
        starts_group = (held.arrival > last.usable_from).astype(np.int32)
        newest = Newest(last.group + starts_group, jnp.maximum(last.usable_from, held.arrival))
        # A full ring keeps what is in use. This also lets XLA write it in place, after its reading.
        full = starts_group + released.waiting >= slots
        place = visit.cell, slot(jnp.where(full, last.group, newest.group), slots)
        queue = Queue(
            queue.ahead.write(visit.cell, row=Row(newest, state)),
            queue.times.write(*place, row=Row(newest.usable_from)),
            queue.snapshots.write(*place, row=Row(held.stamp, student.visible(state))),
        )
        return queue, flag(full, Status.FLIGHT_FULL)
