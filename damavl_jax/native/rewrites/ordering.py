"""Sorting, ranking and finding extremes."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.native.rewrites.common import Unfit, repeat

LONGEST_SORT = 128


def _arg(reduce: Callable, x: Array, *, axes: tuple[int], index_dtype: Any) -> Array:
    """The first extreme, or the first NaN."""
    (axis,) = axes
    found = (x == reduce(x, axis, keepdims=True)) | (x != x)
    places = lax.broadcasted_iota(np.int32, x.shape, axis)
    return jnp.where(found, places, x.shape[axis]).min(axis).astype(index_dtype)


def _sort(*operands: Array, dimension: int, num_keys: int) -> list[Array]:
    """Each element goes to the place given by how many precede it. That suits a short axis."""
    if operands[0].shape[dimension] > LONGEST_SORT:
        raise Unfit(f"it sorts no more than {LONGEST_SORT} numbers at a time")
    rows = [jnp.moveaxis(x, dimension, -1) for x in operands]
    order = lax.broadcasted_iota(np.int32, (*rows[0].shape, rows[0].shape[-1]), rows[0].ndim)
    precedes = order < order.swapaxes(-1, -2)
    for key in reversed(rows[:num_keys]):
        this, other = key[..., :, None], key[..., None, :]
        less = (other < this) | ((this != this) & (other == other))
        precedes = less | (precedes & ((other == this) | ((this != this) & (other != other))))
    lands = precedes.sum(-1, dtype=np.int32)[..., None, :] == order.swapaxes(-1, -2)
    source = jnp.where(lands, order, 0).sum(-1, dtype=np.int32)
    return [jnp.moveaxis(jnp.take_along_axis(x, source, -1), -1, dimension) for x in rows]


def _total_order(x: Array) -> Array:
    """Integers in the order −NaN, −∞, …, −0, 0, …, ∞, NaN of x."""
    if x.dtype.kind != "f":
        return x.astype(np.int32) if x.dtype == bool else x
    bits = lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")
    return jnp.where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def _compare(relation: Callable, x: Array, y: Array) -> Array:
    return relation(_total_order(x), _total_order(y))


def _top_k(x: Array, *, k: int, axis: int, is_stable: bool = True) -> list[Array]:
    """Take the first of the greatest that are left, k times. That is stable, asked for or not."""
    if k > LONGEST_SORT:
        raise Unfit(f"it picks no more than the {LONGEST_SORT} greatest numbers")
    rows = jnp.moveaxis(x, axis, -1)
    keys, size = _total_order(rows), rows.shape[-1]
    places, ranks = np.arange(size, dtype=np.int32), np.arange(k, dtype=np.int32)

    def pick(rank: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        left, chosen = state
        best = jnp.where(left, keys, np.iinfo(keys.dtype).min).max(-1, keepdims=True)
        place = jnp.where(left & (keys == best), places, size).min(-1, keepdims=True)
        return left & (places != place), jnp.where(ranks == rank, place, chosen)

    start = jnp.ones(rows.shape, bool), jnp.zeros((*rows.shape[:-1], k), np.int32)
    _, chosen = repeat(k, pick, start)
    values = jnp.take_along_axis(rows, chosen, -1, mode="promise_in_bounds")
    return [jnp.moveaxis(result, -1, axis) for result in (values, chosen)]


RULES: dict[str, Callable] = {
    "argmax": functools.partial(_arg, jnp.max),
    "argmin": functools.partial(_arg, jnp.min),
    **{
        f"{name}_to": functools.partial(_compare, getattr(operator, name))
        for name in ("eq", "le", "lt")
    },
    "sort": _sort,
    "top_k": _top_k,
}
