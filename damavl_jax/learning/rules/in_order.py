"""DA-MAVL's rule: use a visit once it and every earlier visit have been received.

The order of use is the happening order, so the simulator can average each sample at once and
only hold back the *result*. Visits that become usable in the same episode form a group, and one
snapshot of the means per group is enough. So a burst of releases costs one look-up, and
everything behind a lost reward is one group that is never released.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.tables import Table
from damavl_jax.lanes.wide import Wide
from damavl_jax.learning import means
from damavl_jax.learning.records import NEVER, Released, Sample, Sizes, Status, Visit, flag


class Group(NamedTuple):
    usable_from: Array
    snapshot: Released


class Queue(NamedTuple):
    released: Array  # groups released
    next_usable: Array  # when the next group is, or NEVER
    formed: Array  # groups formed
    last_usable: Array
    mean: means.Running  # of all visits, usable or not


def init(blank: Sample, sizes: Sizes) -> tuple[Queue, Table]:
    zero = sizes.counts()
    nothing = Group(zero, Released(zero, sizes.counts(dtype=sizes.dtype), blank))
    queue = Queue(zero, sizes.counts(fill=NEVER), zero, zero, means.start(blank))
    return queue, sizes.ring(sizes.flight, nothing)


def release(
    queue: Queue, buffer: Table, visit: Visit, holding: Wide, neutral: Sample, sizes: Sizes
) -> tuple[Queue, Released]:
    def advance(front: tuple[Array, Array]) -> tuple[Array, Array]:
        released = front[0] + (front[1] <= visit.episode).astype(np.int32)
        slot = sizes.slot(visit.cell, released + 1, sizes.flight)
        usable_from = buffer.read(slot, lambda group: group.usable_from)
        return released, jnp.where(released < queue.formed, usable_from, NEVER)

    released, next_usable = lax.while_loop(
        lambda front: front[1].min() <= visit.episode, advance, (queue.released, queue.next_usable)
    )
    slot = sizes.slot(visit.cell, released, sizes.flight)
    snapshot = buffer.read(slot, lambda group: group.snapshot)
    return queue._replace(released=released, next_usable=next_usable), snapshot


def hold(
    queue: Queue,
    buffer: Table,
    visit: Visit,
    sample: Sample,
    arrival: Array,
    holding: Array,
    sizes: Sizes,
) -> tuple[Queue, Table, Array]:
    mean = means.include(queue.mean, sample, visit.number, sizes.horizon)
    usable_from = jnp.maximum(queue.last_usable, arrival)
    formed = materialize(queue.formed + (usable_from > queue.last_usable).astype(np.int32))
    group = Group(usable_from, Released(visit.number, holding, mean.value))
    return (
        Queue(
            queue.released, jnp.minimum(queue.next_usable, usable_from), formed, usable_from, mean
        ),
        buffer.write(sizes.slot(visit.cell, formed, sizes.flight), group),
        flag(formed - queue.released >= sizes.flight, Status.FLIGHT_FULL),
    )


def lag(delay: int, loses: bool, episodes: int) -> int:
    return delay + 1
