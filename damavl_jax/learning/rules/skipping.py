"""In-order release that gives up on a reward which holds up too many visits."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.lanes import wide
from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.tables import Table
from damavl_jax.learning import means
from damavl_jax.learning.records import Released, Sample, Sizes, Status, Visit, flag


class Entry(NamedTuple):
    arrival: Array
    holding: Array
    sample: Sample


class Queue(NamedTuple):
    used: Array
    skipped: Array
    holding_at_used: Array
    mean: means.Running


class _Front(NamedTuple):
    """The verdict on the earliest visit not yet used."""

    go: Array
    skip: Array
    waited: Array  # n − e, once the earliest unreceived visit e has been met


@dataclasses.dataclass(frozen=True)
class Skipping:
    """Skip an unreceived visit i when `metric(n − i)` exceeds √(Tⁿ⁻¹ + n − e)."""

    metric: Callable[[Array], Array]
    longest_wait: Callable[[int], float]  # the age, in visits, that a run of K episodes reaches

    def overdue(self, age: Array, holding: wide.Wide, waited: Array) -> Array:
        """The test, squared so that it is exact in any precision."""
        return wide.square(self.metric(age)).exceeds(holding.plus(waited))

    def init(self, blank: Sample, sizes: Sizes) -> tuple[Queue, Table]:
        zero, real = sizes.counts(), sizes.counts(dtype=sizes.dtype)
        queue = Queue(zero, zero, real, means.start(blank))
        return queue, sizes.ring(sizes.lag, Entry(zero, real, blank))

    def release(
        self,
        queue: Queue,
        buffer: Table,
        visit: Visit,
        holding: wide.Wide,
        neutral: Sample,
        sizes: Sizes,
    ) -> tuple[Queue, Released]:
        def judge(used: Array, waited: Array) -> _Front:
            age = visit.number - (used + 1)
            slot = sizes.slot(visit.cell, used + 1, sizes.lag)
            missing = buffer.read(slot, lambda entry: entry.arrival) > visit.episode
            waited = jnp.where(missing, jnp.maximum(waited, age), waited)
            go = materialize((age > 0) & (~missing | self.overdue(age, holding, waited)))
            return _Front(go, go & missing, waited)

        def use(carry: tuple[Queue, _Front]) -> tuple[Queue, _Front]:
            old, front = carry
            used = old.used + 1
            entry = buffer.read(sizes.slot(visit.cell, used, sizes.lag))
            sample = means.where(front.skip, neutral, entry.sample)
            mean = means.include(old.mean, sample, used, sizes.horizon)
            new = Queue(used, old.skipped + front.skip.astype(np.int32), entry.holding, mean)
            new = means.where(front.go, new, old)
            return new, judge(new.used, front.waited)

        first = judge(queue.used, jnp.zeros_like(queue.used))
        queue, _ = lax.while_loop(lambda carry: carry[1].go.any(), use, (queue, first))
        return queue, Released(queue.used, queue.holding_at_used, queue.mean.value, queue.skipped)

    def hold(
        self,
        queue: Queue,
        buffer: Table,
        visit: Visit,
        sample: Sample,
        arrival: Array,
        holding: Array,
        sizes: Sizes,
    ) -> tuple[Queue, Table, Array]:
        slot = sizes.slot(visit.cell, visit.number, sizes.lag)
        buffer = buffer.write(slot, Entry(arrival, holding, sample))
        return queue, buffer, flag(visit.number - queue.used > sizes.lag, Status.LAG_FULL)

    def lag(self, delay: int, loses: bool, episodes: int) -> int:
        wait = math.ceil(self.longest_wait(episodes)) + 2
        return wait if loses else min(wait, delay + 1)


def _held_up(age: Array) -> Array:
    """φ = 1 + 2 + ... + (n − i). No run waits as long as the cap, which keeps it in int32."""
    age = jnp.minimum(age, 40_000)
    return (age * (age + 1)) >> 1


# T grows by at most the longest wait a at each visit. So (a²/2)² ≤ K·a for the paper's metric,
# and a² ≤ T gives a ≈ K/2 for the age.
BY_VISITS_HELD_UP = Skipping(_held_up, lambda episodes: (4 * episodes) ** (1 / 3))
BY_AGE = Skipping(lambda age: age, lambda episodes: episodes / 2 + 8)
