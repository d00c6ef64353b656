"""The naive rule: use every received visit, by episode of arrival, ties in happening order."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.ops import smallest
from damavl_jax.lanes.tables import Table
from damavl_jax.lanes.wide import Wide
from damavl_jax.learning import flight, means
from damavl_jax.learning.records import NEVER, Released, Sample, Sizes, Status, Visit, flag


class Queue(NamedTuple):
    arrivals: Array  # [slots, M, lanes]
    numbers: Array  # [slots, M, lanes]: the visit in each slot
    used: Array
    mean: means.Running


class Buffer(NamedTuple):
    samples: Table  # by slot
    holdings: Table  # by visit number, since the bonus needs T at the u-th visit to happen


def init(blank: Sample, sizes: Sizes) -> tuple[Queue, Buffer]:
    free = sizes.counts(sizes.flight, fill=NEVER)
    holdings = sizes.ring(sizes.lag, sizes.counts(dtype=sizes.dtype))
    queue = Queue(free, free, sizes.counts(), means.start(blank))
    return queue, Buffer(sizes.ring(sizes.flight, blank), holdings)


def release(
    queue: Queue, buffer: Buffer, visit: Visit, holding: Wide, neutral: Sample, sizes: Sizes
) -> tuple[Queue, Released]:
    slots = flight.slots(queue.arrivals)

    def use(carry: tuple) -> tuple:
        first, arrivals, used, mean = carry
        due = first <= visit.episode
        numbers = materialize(jnp.where(arrivals == first[None], queue.numbers, NEVER))
        chosen = numbers == materialize(smallest(numbers))[None]
        slot = materialize(smallest(jnp.where(chosen, slots, sizes.flight)))
        sample = buffer.samples.read(sizes.slot(visit.cell, slot, sizes.flight))
        after = (used + 1, means.include(mean, sample, used + 1, sizes.horizon))
        arrivals = materialize(jnp.where(due[None] & (slots == slot[None]), NEVER, arrivals))
        return smallest(arrivals), arrivals, *means.where(due, after, (used, mean))

    _, arrivals, used, mean = lax.while_loop(
        lambda carry: carry[0].min() <= visit.episode,
        use,
        (smallest(queue.arrivals), queue.arrivals, queue.used, queue.mean),
    )
    holding_at_used = buffer.holdings.read(sizes.slot(visit.cell, used, sizes.lag))
    return Queue(arrivals, queue.numbers, used, mean), Released(used, holding_at_used, mean.value)


def hold(
    queue: Queue,
    buffer: Buffer,
    visit: Visit,
    sample: Sample,
    arrival: Array,
    holding: Array,
    sizes: Sizes,
) -> tuple[Queue, Buffer, Array]:
    arrivals, slot, status = flight.admit(queue.arrivals, arrival)
    numbers = jnp.where(flight.slots(arrivals) == slot[None], visit.number[None], queue.numbers)
    buffer = Buffer(
        buffer.samples.write(sizes.slot(visit.cell, slot, sizes.flight), sample),
        buffer.holdings.write(sizes.slot(visit.cell, visit.number, sizes.lag), holding),
    )
    status |= flag(visit.number - queue.used >= sizes.lag, Status.LAG_FULL)
    return queue._replace(arrivals=arrivals, numbers=numbers), buffer, status


def lag(delay: int, loses: bool, episodes: int) -> int:
    return episodes if loses else delay + 1
