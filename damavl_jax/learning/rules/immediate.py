"""What every rule does at a step without delays: use each visit at the next one."""

import jax.numpy as jnp
from jax import Array

from damavl_jax.lanes.wide import Wide
from damavl_jax.learning import means
from damavl_jax.learning.means import Running
from damavl_jax.learning.records import Released, Sample, Sizes, Visit


def init(blank: Sample, sizes: Sizes) -> tuple[Running, None]:
    return means.start(blank), None


def release(
    queue: Running, buffer: None, visit: Visit, holding: Wide, neutral: Sample, sizes: Sizes
) -> tuple[Running, Released]:
    return queue, Released(visit.number - 1, jnp.zeros((1, 1), sizes.dtype), queue.value)


def hold(
    queue: Running,
    buffer: None,
    visit: Visit,
    sample: Sample,
    arrival: Array,
    holding: Array,
    sizes: Sizes,
) -> tuple[Running, None, Array]:
    return means.include(queue, sample, visit.number, sizes.horizon), None, jnp.int32(0)


def lag(delay: int, loses: bool, episodes: int) -> int:
    return 1
