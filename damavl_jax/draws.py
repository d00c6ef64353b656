"""Random bits that depend only on the seed, the purpose, the episode and a position.

This is Threefry-2x32, the generator behind `jax.random`, which JAX lowers to a loop on a CPU.
"""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from damavl_jax.lookup import LONGEST_SCAN, at, bisect

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


class Stream(enum.IntEnum):
    """The purposes. Renumbering them would change every run."""

    ACTIONS = 0
    STATES = 1
    DELAYS = 2
    LOSSES = 3


@jax.jit
def bits(seed: ArrayLike, stream: ArrayLike, episode: ArrayLike, position: ArrayLike) -> Array:
    """32 random bits for each element of the broadcast arguments."""
    first, second, left, right = jnp.broadcast_arrays(
        *(jnp.asarray(word).astype(np.uint32) for word in (seed, stream, episode, position))
    )
    keys = (first, second, first ^ second ^ _PARITY)
    left, right = lax.add(left, first), lax.add(right, second)
    for block in range(1, 6):
        for distance in _ROTATIONS[(block - 1) % 2]:
            left = lax.add(left, right)
            right = lax.bitwise_xor(left, _rotate(right, distance))
        left = lax.add(left, keys[block % 3])
        right = lax.add(lax.add(right, keys[(block + 1) % 3]), np.uint32(block))
    return left


def _rotate(word: Array, distance: int) -> Array:
    high = lax.shift_left(word, np.uint32(distance))
    return lax.bitwise_or(high, lax.shift_right_logical(word, np.uint32(32 - distance)))


class Luck(NamedTuple):
    """The bits of one step."""

    actions: Array  # [M]
    following: Array  # for the next state
    delays: Array  # [M]


def of_step(seed: Array, episode: Array, step: Array, agents: int) -> Luck:
    """An agent's position is step · M + agent. The first state has position 0."""
    streams = [Stream.ACTIONS] * agents + [Stream.STATES] + [Stream.DELAYS] * agents
    own = step * agents + np.arange(agents, dtype=np.int32)
    drawn = bits(seed, np.array(streams, np.int32), episode, jnp.hstack([own, step + 1, own]))
    return Luck(drawn[:agents], drawn[agents], drawn[agents + 1 :])


def of_losses(seed: Array, episode: Array, step: Array, agents: int, lossy: ArrayLike) -> Array:
    """`[M]`. They are drawn only if they can matter."""
    own = step * agents + np.arange(agents, dtype=np.int32)
    return lax.cond(
        lossy,
        lambda: bits(seed, np.int32(Stream.LOSSES), episode, own),
        lambda: jnp.zeros(agents, np.uint32),
    )


def uniform(random_bits: Array, dtype: DTypeLike) -> Array:
    """A number in [0, 1) from the top 24 bits, which is the same in either precision."""
    return (random_bits >> 8).astype(np.int32).astype(dtype) * 2.0**-24


def rank(random_bits: Array) -> Array:
    """An int32 in [0, 2³⁰), to compare with `thresholds`."""
    return (random_bits >> 2).astype(np.int32)


def thresholds(probabilities: ArrayLike) -> np.ndarray:
    """Cut points along the last axis: outcome i is drawn if i of them are at most a `rank`.

    They are integers, so an outcome of probability 0 has an empty interval.
    """
    cumulative = np.cumsum(probabilities, -1)
    return np.round(cumulative[..., :-1] / cumulative[..., -1:] * 2**30).astype(np.int32)


def outcome(table: Array, row: Array, random_bits: Array) -> Array:
    """The outcome drawn from one row of a table of `thresholds`."""
    size, draw = table.shape[1], rank(random_bits)
    if size <= LONGEST_SCAN:
        return (at(table, row) <= draw).sum(dtype=np.int32)
    return bisect(lambda i: at(table, row, i) <= draw, size)
