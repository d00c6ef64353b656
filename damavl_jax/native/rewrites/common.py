"""What the rewrites share."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive

_WRITTEN_OUT = 4
"""A longer loop stays a loop, so that compiling does not grow with it."""

_PIECE = 16
"""How many elements a long rewrite works on at a time."""

_MULTIPLY_ADD = Primitive("multiply_add")
_MULTIPLY_ADD.def_abstract_eval(lambda x, y, z: jax.core.ShapedArray(x.shape, x.dtype))


class Unfit(Exception):
    """A rewrite does not suit these operands. The message gives its limit."""


def multiply_add(x: Array, y: Any, z: Any) -> Array:
    """x·y + z in the type of x, rounded once if the processor can. It cannot go under `vmap`."""
    return _MULTIPLY_ADD.bind(*jnp.broadcast_arrays(*(jnp.asarray(a, x.dtype) for a in (x, y, z))))


def polynomial(x: Array, coefficients: Sequence[Any]) -> Array:
    """The polynomial at x, with the constant term first."""
    total = jnp.asarray(coefficients[-1], x.dtype)
    for coefficient in reversed(coefficients[:-1]):
        total = multiply_add(total, x, coefficient)
    return total


def each(function: Callable, rank: int) -> Callable:
    """The function, mapped over so many leading axes."""
    return each(jax.vmap(function), rank - 1) if rank else function


def in_pieces(function: Callable, rank: int, *arrays: Array) -> Array:
    """`function` of a few rows at a time, where the arrays' first `rank` axes number their rows.

    The result has the last array's shape. The code then does not grow with the batch, and a loop
    waits only for the slowest row of its piece.
    """
    shape = arrays[-1].shape
    count, size = math.prod(shape[:rank]), max(1, _PIECE // max(1, math.prod(shape[rank:])))
    rows = [x.reshape(count, *x.shape[rank:]) for x in arrays]
    if count <= size:
        return function(*rows).reshape(shape)

    def cut(x: Array) -> Array:
        filler = jnp.broadcast_to(x[-1:], (-count % size, *x.shape[1:]))
        return jnp.concatenate([x, filler]).reshape(-(-count // size), size, *x.shape[1:])

    pieces = lax.map(lambda piece: function(*piece), list(map(cut, rows)))
    return lax.collapse(pieces, 0, 2)[:count].reshape(shape)


def elementwise(function: Callable) -> Callable:
    """The rule that broadcasts its operands, and gives them to `function` in pieces."""

    def rule(*operands: Array) -> Array:
        arrays = jnp.broadcast_arrays(*operands)
        return in_pieces(function, arrays[0].ndim, *arrays)

    return rule


def repeat(count: int, step: Callable[[Any, Any], Any], state: Any) -> Any:
    """The state after `step(i, state)` for each i below `count`."""
    if count > _WRITTEN_OUT:
        return lax.fori_loop(np.int32(0), np.int32(count), step, state)
    for i in range(count):
        state = step(np.int32(i), state)
    return state


def at(x: Array, index: Any, axis: int) -> Array:
    """One slice of x, which keeps the axis. The index is that of a step of `repeat`."""
    if isinstance(index, np.integer):
        return lax.index_in_dim(x, int(index), axis % x.ndim)
    return lax.dynamic_index_in_dim(x, index, axis % x.ndim, allow_negative_indices=False)
