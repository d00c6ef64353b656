"""Primitives that are easiest to state in JAX, in terms of simpler ones."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import random as extended


def expand(eqn: Any) -> Any:
    """The jaxpr that replaces an equation."""
    avals = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in eqn.invars]
    return jax.make_jaxpr(functools.partial(RULES[eqn.primitive.name], **eqn.params))(*avals)


def _arg(reduce: Callable, x: Array, *, axes: tuple[int], index_dtype: Any) -> Array:
    """The first extreme, or the first NaN."""
    (axis,) = axes
    found = (x == reduce(x, axis, keepdims=True)) | (x != x)
    places = lax.broadcasted_iota(np.int32, x.shape, axis)
    return jnp.where(found, places, x.shape[axis]).min(axis).astype(index_dtype)


def _sort(*operands: Array, dimension: int, num_keys: int, **_: Any) -> list[Array]:
    """Each element goes to the place given by how many precede it. That suits a short axis."""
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


def _pad(x: Array, fill: Array, *, padding_config: Any) -> Array:
    def filler(like: Array, axis: int, size: int) -> Array:
        return jnp.full((*like.shape[:axis], size, *like.shape[axis + 1 :]), fill)

    for axis, (low, high, between) in enumerate(padding_config):
        if between and (size := x.shape[axis]):
            column = jnp.expand_dims(x, axis + 1)
            spaced = jnp.concatenate([column, filler(column, axis + 1, between)], axis + 1)
            x = lax.collapse(spaced, axis, axis + 2)
            x = lax.slice_in_dim(x, 0, (size - 1) * (between + 1) + 1, axis=axis)
        x = jnp.concatenate([filler(x, axis, max(low, 0)), x, filler(x, axis, max(high, 0))], axis)
        x = lax.slice_in_dim(x, max(-low, 0), x.shape[axis] + min(high, 0), axis=axis)
    return x


def _tile(x: Array, *, reps: tuple[int, ...]) -> Array:
    spread = [size for pair in zip(reps, x.shape, strict=True) for size in pair]
    tiled = lax.broadcast_in_dim(x, spread, range(1, len(spread), 2))
    return tiled.reshape([count * size for count, size in zip(reps, x.shape, strict=True)])


def _iota_words(*, shape: tuple[int, ...], **_: Any) -> tuple[Array, Array]:
    low = lax.iota(np.uint32, int(np.prod(shape))).reshape(shape)
    return jnp.zeros_like(low), low


def _each(function: Callable, rank: int) -> Callable:
    return _each(jax.vmap(function), rank - 1) if rank else function


def _wrap(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _bits(keys: Array, *, bit_width: int, shape: tuple[int, ...], **_: Any) -> Array:
    draw = _each(lambda key: _THREEFRY.random_bits(key, bit_width, shape), keys.ndim)
    return draw(jax.random.key_data(keys))


def _split(keys: Array, *, shape: tuple[int, ...], **_: Any) -> Array:
    split = _each(lambda key: _THREEFRY.split(key, shape), keys.ndim)
    return _wrap(split(jax.random.key_data(keys)))


def _fold_in(keys: Array, data: Array) -> Array:
    shape = jnp.broadcast_shapes(keys.shape, data.shape)
    words = jnp.broadcast_to(jax.random.key_data(keys), (*shape, 2))
    return _wrap(_each(_THREEFRY.fold_in, len(shape))(words, jnp.broadcast_to(data, shape)))


_THREEFRY: Any = extended.threefry_prng_impl

RULES: dict[str, Callable] = {
    "argmax": functools.partial(_arg, jnp.max),
    "argmin": functools.partial(_arg, jnp.min),
    "empty": lambda *, shape, dtype, **_: jnp.zeros(shape, dtype),
    "iota_2x32_shape": _iota_words,
    "pad": _pad,
    "sort": _sort,
    "tile": _tile,
    "random_bits": _bits,
    "random_fold_in": _fold_in,
    "random_seed": lambda seeds, **_: _wrap(_each(_THREEFRY.seed, seeds.ndim)(seeds)),
    "random_split": _split,
}
