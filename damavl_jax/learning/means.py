"""Means under the paper's weights α_u^i, which the learner and the evaluator both keep."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from damavl_jax.lanes.kernel import materialize


class Running(NamedTuple):
    """A pytree of running means or sums, with what rounding has left out of each.

    A plain float32 mean at rate α_n drifts by about 1e-2 over 10⁷ visits. Carrying the error
    into the next step (Kahan's method) keeps it at rounding level.
    """

    value: Any
    error: Any


def start(like: Any) -> Running:
    zeros = jax.tree.map(jnp.zeros_like, like)
    return Running(zeros, zeros)


def averaging_rate(count: Array, horizon: int, dtype: DTypeLike) -> Array:
    """α_u = (H + 1)/(H + u)."""
    return (horizon + 1) / (horizon + count).astype(dtype)


def include(mean: Running, sample: Any, count: Array, horizon: int) -> Running:
    """The mean after its `count`-th sample."""
    rate = averaging_rate(count, horizon, jax.tree.leaves(sample)[0].dtype)

    def step(value: Array, error: Array, new: Array) -> Array:
        return align(rate, value) * (new - value - error)

    return add(mean, jax.tree.map(step, mean.value, mean.error, sample))


def add(running: Running, amount: Any) -> Running:
    steps = materialize(jax.tree.map(jnp.add, amount, running.error))
    value = jax.tree.map(jnp.add, running.value, steps)
    error = jax.tree.map(lambda step, new, old: step - (new - old), steps, value, running.value)
    return Running(value, error)


def where(condition: Array, yes: Any, no: Any) -> Any:
    """`jnp.where` over pytrees. The condition has the leaves' last axes."""
    return jax.tree.map(lambda a, b: jnp.where(align(condition, b), a, b), yes, no)


def align(array: Array, like: Array) -> Array:
    """`array` with leading axes added up to the rank of `like`."""
    return array.reshape(*[1] * (like.ndim - array.ndim), *array.shape)
