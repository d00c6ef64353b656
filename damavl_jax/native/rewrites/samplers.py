"""Rejection samplers. They split and use their keys as JAX does, and so make the same draws."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from damavl_jax.native.rewrites.common import each, in_pieces, multiply_add


def _split(keys: Array, count: int) -> list[Array]:
    """`count` arrays of keys, each of the shape of `keys`."""
    parts = each(lambda key: random.split(key, count), keys.ndim)(keys)
    return [parts[..., i] for i in range(count)]


def _draw(sampler: Callable, keys: Array, like: Array) -> Array:
    """An array with the shape and type of `like`, whose leading axes are those of the keys."""
    return each(lambda key: sampler(key, like.shape[keys.ndim :], like.dtype), keys.ndim)(keys)


def _until_done(attempt: Callable, going: Array, keys: Array, values: Array) -> Array:
    """Repeat `going, keys, values = attempt(keys, values)`, and keep each element's last value."""

    def turn(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        going, keys, values = state
        again, keys, new = attempt(keys, values)
        return going & again, keys, jnp.where(going, new, values)

    return lax.while_loop(lambda state: state[0].any(), turn, (going, keys, values))[2]


def _gamma(keys: Array, shapes: Array, *, log_space: bool) -> Array:
    """Each element gets a key of its own."""
    if not shapes.size:
        return shapes
    count = math.prod(shapes.shape[keys.ndim :])
    keys = each(lambda key: random.split(key, count), keys.ndim)(keys).reshape(shapes.shape)
    return in_pieces(functools.partial(_gamma_of_each, log_space), shapes.ndim, keys, shapes)


def _gamma_of_each(log_space: bool, keys: Array, shapes: Array) -> Array:
    """Marsaglia and Tsang's method. A shape below 1 is drawn at 1 more, and then scaled down."""
    keys, scale_keys = _split(keys, 2)
    large, one = shapes >= 1, jnp.ones_like(shapes)
    d = jnp.where(large, shapes, shapes + 1) - 1 / 3
    c = (1 / 3) / lax.sqrt(d)

    def normal(keys: Array, _: Array) -> tuple[Array, Array, Array]:
        keys, used = _split(keys, 2)
        x = _draw(random.normal, used, shapes)
        return multiply_add(x, c, 1) <= 0, keys, x

    def attempt(keys: Array, _: Array) -> tuple[Array, Array, Array]:
        keys, normal_keys, uniform_keys = _split(keys, 3)
        x = _until_done(normal, jnp.ones(shapes.shape, bool), normal_keys, one)
        root, u = multiply_add(x, c, 1), _draw(random.uniform, uniform_keys, shapes)
        square, v = x * x, root * root * root
        unsqueezed = u >= multiply_add(square * square, -0.0331, 1)
        return unsqueezed & (lax.log(u) >= multiply_add(d, 1 - v + lax.log(v), square / 2)), keys, v

    v = _until_done(attempt, jnp.isfinite(d), keys, one)
    if log_space:
        log_u = -_draw(random.exponential, scale_keys, shapes)
        return lax.log(d) + lax.log(v) + jnp.where(large | (log_u == 0), 0, log_u * (1 / shapes))
    u = 1 - _draw(random.uniform, scale_keys, shapes)
    return d * v * jnp.where(large, 1, lax.pow(u, 1 / shapes))


def _count_arrivals(keys: Array, rates: Array, going: Array) -> Array:
    """Knuth's method: how many uniform numbers keep their product above e^−rate."""

    def turn(state: tuple[Array, ...]) -> tuple[Array, ...]:
        going, keys, log_product, counts = state
        keys, used = _split(keys, 2)
        log_product += lax.log(_draw(random.uniform, used, rates))
        going &= log_product > -rates
        return going, keys, log_product, jnp.where(going, counts + 1, counts)

    start: Any = going, keys, jnp.zeros_like(rates), jnp.zeros_like(rates)
    return lax.while_loop(lambda state: state[0].any(), turn, start)[3]


def _reject(keys: Array, rates: Array, going: Array) -> Array:
    """Hörmann's transformed rejection, for rates of at least 10."""
    b = multiply_add(lax.sqrt(rates), 2.53, 0.931)
    a, log_rates = multiply_add(b, 0.02483, -0.059), lax.log(rates)
    height, sure = 1.1239 + 1.1328 / (b - 3.4), 0.9277 - 3.6224 / (b - 2)

    def attempt(keys: Array, _: Array) -> tuple[Array, Array, Array]:
        keys, *used = _split(keys, 3)
        u, v = map(functools.partial(_draw, random.uniform, like=rates), used)
        margin = 0.5 - abs(u - 0.5)
        k = jnp.floor(multiply_add(2 * a / margin + b, u - 0.5, rates) + 0.43)
        log_chance = multiply_add(k, log_rates, -rates) - lax.lgamma(k + 1)
        below = lax.log(v * height / (a / (margin * margin) + b)) <= log_chance
        possible = (k >= 0) & ((margin >= 0.013) | (v <= margin))
        return ~(((margin >= 0.07) & (v <= sure)) | (possible & below)), keys, k

    return _until_done(attempt, going, keys, rates)


def _poisson(keys: Array, rates: Array, *, dtype: Any) -> Array:
    return in_pieces(functools.partial(_poisson_of_each, dtype), keys.ndim, keys, rates)


def _poisson_of_each(dtype: Any, keys: Array, rates: Array) -> Array:
    """A rate that is negative, infinite or NaN gives −1."""
    small, large = (rates >= 0) & (rates < 10), (rates >= 10) & (rates < np.inf)
    few = jnp.where(small, _count_arrivals(keys, rates, small), -1).astype(np.int32).astype(dtype)
    return jnp.where(large, _reject(keys, rates, large).astype(dtype), few)


RULES: dict[str, Callable] = {"random_gamma": _gamma, "random_poisson": _poisson}
