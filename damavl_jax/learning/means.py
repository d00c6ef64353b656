"""Means under the paper's weights α_u^i, which learners and the evaluator both keep."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Running(NamedTuple):
    """A pytree of running means or sums, with what rounding has left out of each.

    A plain float32 mean at rate α_n drifts by about 1e-2 over 10⁷ visits. Carrying the error
    into the next step (Kahan's method) keeps it at rounding level.
    """

    value: Any
    error: Any


def start(first: Any) -> Running:
    return Running(first, jax.tree.map(jnp.zeros_like, first))


def include(mean: Running, sample: Any, count: Array, horizon: int) -> Running:
    """The mean after its `count`-th sample, which enters at the rate α_u = (H + 1)/(H + u)."""
    rate = (horizon + 1) / (horizon + count).astype(jax.tree.leaves(sample)[0].dtype)
    return add(mean, jax.tree.map(lambda x, old, error: rate * (x - old - error), sample, *mean))


def add(running: Running, amount: Any) -> Running:
    steps = jax.tree.map(jnp.add, amount, running.error)
    value = jax.tree.map(jnp.add, running.value, steps)
    error = jax.tree.map(lambda step, new, old: step - (new - old), steps, value, running.value)
    return Running(value, error)


def where(condition: Array, yes: Any, no: Any) -> Any:
    """`jnp.where` over pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)
