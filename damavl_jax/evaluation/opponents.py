"""Joint actions as one agent sees them: its own action a, and the others' actions o."""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.ops import gather


class Views(NamedTuple):
    """Index tables. Where action counts differ they are padded, and `real` is false there."""

    joint: np.ndarray  # [O, A, M]: the joint action
    real: np.ndarray  # [O, M]
    others: np.ndarray  # [J, M]: o
    own: np.ndarray  # [J, M]: a


@functools.cache
def views(actions: tuple[int, ...]) -> Views:
    count, agents = math.prod(actions), len(actions)
    combinations = count // np.array(actions)
    joint = np.zeros((combinations.max(), max(actions), agents), np.int32)
    others, own = np.zeros((2, count, agents), np.int32)
    for m, size in enumerate(actions):
        grid = np.moveaxis(np.arange(count).reshape(actions), m, -1).reshape(-1, size)
        joint[: len(grid), :size, m] = grid
        others[grid, m], own[grid, m] = np.indices(grid.shape)
    return Views(joint, np.arange(len(joint))[:, None] < combinations, others, own)


def _factors(actions: tuple[int, ...]) -> list[np.ndarray]:
    """For each opponent in turn, `[O, M]` indices into a flattened policy `[A, M]`."""
    view, agents = views(actions), len(actions)
    opponents = [(np.arange(agents) + shift) % agents for shift in range(1, agents)]
    return [(view.own[view.joint[:, 0], i] * agents + i).astype(np.int32) for i in opponents]


def chances(policy: Array, actions: tuple[int, ...]) -> Array:
    """The probability of each o: `[A, M, lanes]` to `[O, M, lanes]`."""
    real, lines = views(actions).real, materialize(policy.reshape(-1, policy.shape[-1]))
    product = jnp.broadcast_to(real[..., None], (*real.shape, 1)).astype(policy.dtype)
    factors = [gather(lines, index) for index in _factors(actions)]
    if not factors or not real.all():
        factors.append(jnp.broadcast_to(product, (*real.shape, lines.shape[-1])))
    return materialize(functools.reduce(jnp.multiply, factors))


def host_chances(policy: np.ndarray, actions: tuple[int, ...]) -> np.ndarray:
    """`chances` for NumPy arrays: `[S, A, M]` to `[S, O, M]`."""
    real, lines = views(actions).real, policy.reshape(len(policy), -1)
    product = np.broadcast_to(real, (len(policy), *real.shape)).astype(policy.dtype)
    return functools.reduce(np.multiply, (lines[:, index] for index in _factors(actions)), product)


def by_agent(table: np.ndarray, actions: tuple[int, ...]) -> np.ndarray:
    """Each agent's own column, by (o, a): `[S, J, M]` to `[S, O, A, M]`."""
    return table[:, views(actions).joint, np.arange(len(actions))]
