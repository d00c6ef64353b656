"""Random bits that depend only on the seed, the purpose, the episode and a position.

This is Threefry-2x32, the generator behind `jax.random`, which JAX lowers to a loop on a CPU.
"""

import enum
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from damavl_jax.arrays import mapping, rows
from damavl_jax.arrays.rows import Index

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_FEW_ACTIONS = 16  # Sums over more are loops.
_FEW_AGENTS = 64
_PARITY = np.uint32(0x1BD11BDA)


class Stream(enum.IntEnum):
    """The purposes. Renumbering them would change every run."""

    ACTIONS = 0
    STATES = 1
    DELAYS = 2
    LOSSES = 3
    NOISE = 4
    LEARNERS = 5
    AGENTS = 6  # and 6 plus multiples of 256


@jax.jit
def bits(seed: ArrayLike, stream: ArrayLike, episode: ArrayLike, position: ArrayLike) -> Array:
    """32 random bits for each element of the broadcast arguments."""
    return _words(seed, stream, episode, position)[0]


def of_visit(seed: Array, cell: Array, visit: Array) -> Array:
    """A learner's key. Within a seed, no two cells or visits have the same."""
    return as_key(*_words(seed, np.int32(Stream.LEARNERS), visit, cell))


def of_agent(seed: Array, purpose: int, episode: Array, position: ArrayLike) -> Array:
    """The key of an agent with one memory."""
    return as_key(*_words(seed, np.int32(Stream.AGENTS + 256 * purpose), episode, position))


def as_key(first: Array, second: Array) -> Array:
    """A JAX key of two uint32."""
    return jax.random.wrap_key_data(jnp.stack([first, second]), impl="threefry2x32")


def blank_key() -> jax.ShapeDtypeStruct:
    return jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))


def _words(
    seed: ArrayLike, stream: ArrayLike, episode: ArrayLike, position: ArrayLike
) -> tuple[Array, Array]:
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
        right = lax.add(right, lax.add(keys[(block + 1) % 3], np.uint32(block)))
    return left, right


def _rotate(word: Array, distance: int) -> Array:
    high = lax.shift_left(word, np.uint32(distance))
    return lax.bitwise_or(high, lax.shift_right_logical(word, np.uint32(32 - distance)))


class Luck(NamedTuple):
    """The bits of one step."""

    actions: Array  # [M]
    next_state: Array
    delays: Array  # [M]
    losses: Array | None  # [M]
    noise: Any = None  # [M]


def of_first_state(seed: Array, episode: Array) -> Array:
    return bits(seed, np.int32(Stream.STATES), episode, np.int32(0))


def of_step(
    seed: Array, episode: Array, step: Index, agents: int, losses: Any = None, noise: Any = None
) -> Luck:
    """An agent's position is step · M + agent, and the next state's is step + 1.

    `losses` is the chain of `delays.model.Losses`, whose bits are drawn only if they can matter.
    Those for `noise` are drawn unless it is None.
    """
    own, for_losses = step * agents + np.arange(agents, dtype=np.int32), None
    if losses is not None:
        for_losses = lax.cond(
            losses.first > 0,
            lambda: bits(seed, np.int32(Stream.LOSSES), episode, own),
            lambda: jnp.zeros(agents, np.uint32),
        )
    streams = [Stream.ACTIONS] * agents + [Stream.STATES] + [Stream.DELAYS] * agents
    streams += [Stream.NOISE] * (agents if noise else 0)
    positions = jnp.hstack([own, jnp.asarray(step + 1, np.int32), own, *[own] * bool(noise)])
    if agents <= _FEW_AGENTS:
        drawn = bits(seed, np.array(streams, np.int32), episode, positions)
    else:
        each = mapping.in_blocks(len(streams), lambda x, y: bits(seed, x, episode, y))
        drawn = each(np.array(streams, np.int32), positions)
    for_delays, for_noise = drawn[agents + 1 : 2 * agents + 1], noise and drawn[-agents:]
    return Luck(drawn[:agents], drawn[agents], for_delays, for_losses, for_noise)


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


def outcome(table: Any, *index: Index, bits: Any, step: Index | None = None) -> Any:
    """The outcome drawn from a row of a table of `thresholds`, found as by `rows.look_up`."""
    size, draw = table.shape[-1], rank(bits)
    if not isinstance(bits, Array) or rows.compares_all(size):
        return (rows.look_up(table, *index, step=step) <= draw).sum(dtype=np.int32)
    return rows.bisect(lambda i: rows.look_up(table, *index, i, step=step) <= draw, size)


def weighted(probabilities: Array, random_bits: Array) -> Array:
    """As `outcome`, for probabilities that are known only as the run goes."""
    sums = _running_sums(probabilities)
    cuts = jnp.where(sums < sums[-1], jnp.round(sums / sums[-1] * 2**30), 2**30)
    return (cuts[:-1].astype(np.int32) <= rank(random_bits)).sum(dtype=np.int32)


def _running_sums(numbers: Array) -> Array:
    """In order on every device, so that adding a 0 changes no bit."""
    if len(numbers) <= _FEW_ACTIONS:
        return jnp.stack(list(itertools.accumulate(numbers)))
    return lax.scan(lambda total, x: (total + x,) * 2, jnp.zeros((), numbers.dtype), numbers)[1]


def action(probabilities: Array, random_bits: Array) -> Array:
    """The action at which the cumulative probability passes a draw; never one of chance 0."""
    draw = uniform(random_bits, probabilities.dtype)
    if len(probabilities) > _FEW_ACTIONS:
        sums = _running_sums(probabilities)
        return ((sums <= draw) & (sums < sums[-1])).sum(dtype=np.int32)
    cumulative = list(itertools.accumulate(probabilities))
    passed = ((below <= draw) & (below < cumulative[-1]) for below in cumulative[:-1])
    return sum((each.astype(np.int32) for each in passed), jnp.zeros((), np.int32))
