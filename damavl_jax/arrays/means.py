"""Running sums, and means under the paper's weights α_nⁱ, that do not drift in float32."""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from damavl_jax.arrays.trees import Tree

_SHORT = 128
"""Up to this many numbers are averaged as one vector, which takes fewer operations."""


class Running(NamedTuple, Generic[Tree]):
    """A pytree of running means or sums, with what rounding has left out of each.

    A plain float32 mean at rate α_n drifts by about 1e-2 over 10⁷ visits. Carrying the error
    into the next step (Kahan's method) keeps it at rounding level.
    """

    value: Tree
    error: Tree


def start(first: Tree) -> Running[Tree]:
    return Running(first, jax.tree.map(jnp.zeros_like, first))


def include(mean: Running[Tree], sample: Tree, count: Array, horizon: int) -> Running[Tree]:
    """The mean after its i-th sample, which enters at the rate α_i = (H + 1)/(H + i)."""
    rate = (horizon + 1) / (horizon + count).astype(jax.tree.leaves(sample)[0].dtype)
    if sum(leaf.size for leaf in jax.tree.leaves(sample)) > _SHORT:
        return add(mean, jax.tree.map(lambda x, old, lost: rate * (x - old - lost), sample, *mean))
    (x, unravel), (old, _), (lost, _) = map(ravel_pytree, (sample, *mean))
    return Running(*map(unravel, add(Running(old, lost), rate * (x - old - lost))))


def add(running: Running[Tree], amount: Tree) -> Running[Tree]:
    steps = jax.tree.map(jnp.add, amount, running.error)
    value = jax.tree.map(jnp.add, running.value, steps)
    error = jax.tree.map(lambda step, new, old: step - (new - old), steps, value, running.value)
    return Running(value, error)
