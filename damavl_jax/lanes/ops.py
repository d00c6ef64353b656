"""Look-ups and reductions that keep the lane axis vectorised."""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.runs import read_columns

FEW_ROWS = 4
"""Up to this many rows, selecting by mask is faster than addressing memory lane by lane."""

_UNROLL = 12


def count_up(size: int, rank: int) -> Array:
    """0, ..., size − 1 along the first of `rank` axes."""
    return lax.iota(np.int32, size).reshape(size, *[1] * (rank - 1))


def fold(combine: Callable, *arrays: Array, term: Callable = lambda x: x) -> Array:
    """Reduce `term(*arrays)` over the first axis.

    A reduction would be the innermost loop and leave the lanes scalar, so it is written out.
    That also fixes the order of the additions, whatever the number of lanes.
    """
    size = len(arrays[0])

    def part(rows: int | slice) -> Array:
        return term(*(array[rows] for array in arrays))

    if size <= _UNROLL:
        return functools.reduce(combine, map(part, range(size)))
    width = size // _UNROLL + (size < 2 * _UNROLL)
    starts = range(0, size - width + 1, width)
    blocks = functools.reduce(combine, (part(slice(i, i + width)) for i in starts))
    rest = map(part, range(starts[-1] + width, size))
    return functools.reduce(combine, rest, fold(combine, materialize(blocks)))


def total(array: Array) -> Array:
    return fold(jnp.add, array)


def largest(array: Array) -> Array:
    return fold(jnp.maximum, array)


def smallest(array: Array) -> Array:
    return fold(jnp.minimum, array)


def dot(left: Array, right: Array) -> Array:
    """The sum of `left * right` over the first axis."""
    return fold(jnp.add, left, right, term=jnp.multiply)


def select(rows: Array, index: Array) -> Array:
    """`rows[index]` by masks. `index` broadcasts against one row."""
    result = rows[0]
    for row in range(1, len(rows)):
        result = jnp.where(index == row, rows[row], result)
    return result


def gather(source: Array, index: Array | np.ndarray) -> Array:
    """`source[index]` along the first axis, for indices known to be in range."""
    axes = tuple(range(index.ndim, index.ndim + source.ndim - 1))
    return lax.gather(
        source,
        index[..., None],
        lax.GatherDimensionNumbers(axes, (0,), (0,)),
        (1, *source.shape[1:]),
        mode="promise_in_bounds",
    )


def take(source: Array, index: Array | np.ndarray) -> Array:
    """Each lane's own `source[index]`: `[N, lanes]` and `[..., lanes]` to `[..., lanes]`."""
    lanes = source.shape[-1]
    if index.shape[-1] == 1:
        return gather(source, index[..., 0])
    if lanes > 1:
        index = index * lanes + lax.broadcasted_iota(np.int32, index.shape, index.ndim - 1)
    return gather(source.reshape(-1), index)


def lookup(table: Array, index: Array) -> Array:
    """A row of a table that all lanes share: `[N, ...]` and `[lanes]` to `[..., lanes]`."""
    row = table.shape[1:]
    if len(table) <= FEW_ROWS:
        return select(table[..., None], index.reshape(*[1] * len(row), -1))
    size = math.prod(row)
    return materialize(read_columns(table.reshape(-1), index * size, size)).reshape(*row, -1)


def search(thresholds: Array, row: Array, draw: Array) -> Array:
    """How many of the ascending `thresholds[row]` are at most `draw`, by bisection."""
    size = thresholds.shape[-1]
    found = jnp.zeros_like(draw)
    for power in reversed(range(size.bit_length())):
        probe = found + (1 << power)
        limit = gather(thresholds.reshape(-1), row * size + jnp.minimum(probe, size) - 1)
        found = materialize(jnp.where((probe <= size) & (limit <= draw), probe, found))
    return found
