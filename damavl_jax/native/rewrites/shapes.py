"""Arrays that are filled, padded or repeated."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax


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


RULES: dict[str, Callable] = {
    "empty": lambda *, shape, dtype: jnp.zeros(shape, dtype),
    "empty2": lambda *, dtype, memory_space: jnp.zeros((), dtype),
    "pad": _pad,
    "tile": _tile,
}
