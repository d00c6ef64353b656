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
    """The bits of each step of an episode."""

    actions: Array  # [H, M]
    following: Array  # [H]: for the next state
    delays: Array  # [H, M]
    losses: Array  # [H, M]


def of_episode(
    seed: Array, episode: Array, shape: tuple[int, int], lossy: ArrayLike
) -> tuple[Array, Luck]:
    """The bits for the first state, and those of the steps. `shape` is `[H, M]`."""

    def by_agent(stream: Stream) -> Array:
        positions = np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape)
        return bits(seed, np.int32(stream), episode, positions)

    states = bits(seed, np.int32(Stream.STATES), episode, np.arange(shape[0] + 1, dtype=np.int32))
    losses = lax.cond(lossy, lambda: by_agent(Stream.LOSSES), lambda: jnp.zeros(shape, np.uint32))
    return states[0], Luck(by_agent(Stream.ACTIONS), states[1:], by_agent(Stream.DELAYS), losses)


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
