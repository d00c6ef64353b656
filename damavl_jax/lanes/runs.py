"""Move one run of memory for each lane between a flat table and lanes-last columns.

Inside a CPU kernel a plain loop over the lanes does this. It is about three times as fast as
the vector gather instructions that XLA would choose.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.lanes import kernel

_CACHED_WORDS = 2**18
_PIECE = 32
"""A long run is copied in pieces, so that the lines being filled stay in the first cache."""


def _slice(array: Array, starts: tuple, sizes: tuple) -> Array:
    return lax.dynamic_slice(array, starts, sizes, allow_negative_indices=False)


def _update(array: Array, part: Array, starts: tuple) -> Array:
    return lax.dynamic_update_slice(array, part, starts, allow_negative_indices=False)


def _over_lanes(count: int, body: Callable[[Array, Array], Array], start: Array) -> Array:
    """A `fori_loop`, which JAX would lower with a further call in each turn."""

    def turn(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return carry[0] + 1, body(*carry)

    return lax.while_loop(lambda carry: carry[0] < count, turn, (jnp.int32(0), start))[1]


def _prefetch(flat: Array, starts: Array, width: int) -> Array:
    """`starts`, after touching each run in a tight loop, in which the cache misses overlap."""
    if flat.size <= _CACHED_WORDS:
        return starts
    first, last = (read_columns(flat, starts + offset, 1)[0] for offset in (0, width - 1))
    # No start is negative; the comparison only keeps the compiler from dropping the loads.
    return kernel.materialize(jnp.where((starts < 0) & (first < last), 0, starts))


def read_columns(flat: Array, starts: Array, width: int) -> Array:
    """`[width, lanes]`, with `flat[start : start + width]` in each lane's column."""
    starts = kernel.materialize(starts)
    if not kernel.inside() or width == 1:
        numbers = lax.GatherDimensionNumbers((0,), (), (0,))
        return lax.gather(flat, starts[:, None], numbers, (width,), mode="promise_in_bounds")

    starts = _prefetch(flat, starts, width)
    lanes, piece = len(starts), width if width < 2 * _PIECE else _PIECE
    pieces = -(-width // piece)

    def copy(turn: Array, columns: Array) -> Array:
        lane, row = turn, jnp.int32(0)
        if pieces > 1:
            lane = lax.rem(turn, np.int32(lanes))
            row = jnp.minimum(lax.div(turn, np.int32(lanes)) * piece, width - piece)
        run = _slice(flat, (_slice(starts, (lane,), (1,)).reshape(()) + row,), (piece,))
        return _update(columns, run[:, None], (row, lane))

    return _over_lanes(pieces * lanes, copy, jnp.zeros((width, lanes), flat.dtype))


def write_columns(flat: Array, starts: Array, columns: Array) -> Array:
    """`flat` with each lane's column written from its start."""
    if kernel.inside():
        starts = _prefetch(flat, starts, len(columns))
    return _write(flat, starts, columns, window_axis=0)


def write_lines(flat: Array, starts: Array, lines: Array) -> Array:
    """`flat` with each of `lines` written from its start."""
    return _write(flat, starts, lines, window_axis=1)


def _write(flat: Array, starts: Array, windows: Array, window_axis: int) -> Array:
    if not kernel.inside():
        numbers = lax.ScatterDimensionNumbers((window_axis,), (), (0,))
        return lax.scatter(
            flat, starts[:, None], windows, numbers, unique_indices=True, mode="promise_in_bounds"
        )

    def copy(turn: Array, flat: Array) -> Array:
        run = lax.dynamic_index_in_dim(windows, turn, 1 - window_axis, allow_negative_indices=False)
        return _update(flat, run.ravel(), (_slice(starts, (turn,), (1,)).reshape(()),))

    return _over_lanes(len(starts), copy, flat)
