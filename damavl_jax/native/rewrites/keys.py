"""Threefry keys and their bits."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import random as extended

from damavl_jax.native.rewrites.common import each


def _iota_words(*, shape: tuple[int, ...]) -> tuple[Array, Array]:
    low = lax.iota(np.uint32, int(np.prod(shape))).reshape(shape)
    return jnp.zeros_like(low), low


def _wrap(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _bits(keys: Array, *, bit_width: int, shape: tuple[int, ...]) -> Array:
    draw = each(lambda key: _THREEFRY.random_bits(key, bit_width, shape), keys.ndim)
    return draw(jax.random.key_data(keys))


def _split(keys: Array, *, shape: tuple[int, ...]) -> Array:
    split = each(lambda key: _THREEFRY.split(key, shape), keys.ndim)
    return _wrap(split(jax.random.key_data(keys)))


def _fold_in(keys: Array, data: Array) -> Array:
    shape = jnp.broadcast_shapes(keys.shape, data.shape)
    words = jnp.broadcast_to(jax.random.key_data(keys), (*shape, 2))
    return _wrap(each(_THREEFRY.fold_in, len(shape))(words, jnp.broadcast_to(data, shape)))


_THREEFRY: Any = extended.threefry_prng_impl

RULES: dict[str, Callable] = {
    "iota_2x32_shape": _iota_words,
    "random_bits": _bits,
    "random_fold_in": _fold_in,
    "random_seed": lambda seeds: _wrap(each(_THREEFRY.seed, seeds.ndim)(seeds)),
    "random_split": _split,
}
