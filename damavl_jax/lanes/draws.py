"""Random bits that depend only on the seed, the purpose, the episode and a position.

This is Threefry-2x32, the generator behind `jax.random`. JAX lowers it to a loop on the CPU;
written out, it becomes one vectorised pass over the lanes.
"""

import enum

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from damavl_jax.lanes.kernel import materialize

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


class Stream(enum.IntEnum):
    """The purposes. Renumbering them would change every run."""

    ACTIONS = 0
    STATES = 1
    DELAYS = 2
    LOSSES = 3


def bits(seeds: Array, stream: Stream, episode: ArrayLike, position: ArrayLike) -> Array:
    """32 random bits for each element of the broadcast arguments."""
    first, second, left, right = jnp.broadcast_arrays(
        *(jnp.asarray(word).astype(np.uint32) for word in (seeds, int(stream), episode, position))
    )
    keys = (first, second, first ^ second ^ _PARITY)
    left, right = left + keys[0], right + keys[1]
    for block in range(1, 6):
        for distance in _ROTATIONS[(block - 1) % 2]:
            left = left + right
            right = left ^ ((right << distance) | (right >> (32 - distance)))
        left, right = left + keys[block % 3], right + keys[(block + 1) % 3] + block
    return materialize(left)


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
