"""Elementary functions that the engine has no instruction for."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.native.rewrites.common import multiply_add, polynomial

_SINE = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]
"""sin(πr)/r in powers of r², to the last bit for |r| ≤ ½."""


def _log2(x: Array) -> Array:
    """n + log₂(m) with √½ ≤ m < √2. It is exact at powers of 2, which doubling tricks rely on."""
    limits, word = np.finfo(x.dtype), np.dtype(f"i{x.dtype.itemsize}")
    root_half = np.array(0.5**0.5, x.dtype).view(word)
    above = lax.bitcast_convert_type(x, word) - root_half
    m = lax.bitcast_convert_type((above & (2**limits.nmant - 1)) + root_half, x.dtype)
    ordinary = (x >= limits.tiny) & (x < np.inf)
    n = jnp.where(ordinary, (above >> limits.nmant).astype(np.int32), 0).astype(x.dtype)
    return multiply_add(lax.log(jnp.where(ordinary, m, x)), 1 / math.log(2), n)


def _half_turns(x: Array) -> tuple[Array, Array]:
    """r with |r| ≤ ½, and whether the whole number x − r is odd."""
    whole = jnp.rint(x)
    return x - whole, jnp.floor(whole * 0.5) * 2 != whole


def _sine(r: Array) -> Array:
    return r * polynomial(r * r, _SINE)


def sinpi(x: Array) -> Array:
    """sin(πx), which is exactly 0 at whole numbers."""
    r, odd = _half_turns(x)
    return jnp.where(r == 0, x * 0, _sine(jnp.where(odd, -r, r)))


def cospi(x: Array) -> Array:
    """cos(πx), which is exactly 0 halfway between whole numbers."""
    r, odd = _half_turns(x)
    size = jnp.where(r == 0, 1, _sine(0.5 - abs(r)))
    return jnp.where(odd & (size != 0), -size, size)


def _polynomial(x: Array, *coefficients: Array) -> Array:
    if x.dtype.kind == "f":
        return polynomial(x, coefficients)
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _leading_zeros(x: Array) -> Array:
    for power in range((8 * x.dtype.itemsize).bit_length() - 1):
        x |= lax.shift_right_logical(x, x.dtype.type(2**power))
    return lax.population_count(~x)


def _cumlogsumexp(x: Array, *, axis: int, reverse: bool) -> Array:
    def add(total: Array, row: Array) -> tuple[Array, Array]:
        return (total := jnp.logaddexp(total, row)), total

    rows = jnp.moveaxis(x, axis, 0)
    _, totals = lax.scan(add, jnp.full(rows.shape[1:], -np.inf, x.dtype), rows, reverse=reverse)
    return jnp.moveaxis(totals, 0, axis)


RULES: dict[str, Callable] = {
    "clz": _leading_zeros,
    "cospi": cospi,
    "cumlogsumexp": _cumlogsumexp,
    "fmuladd": multiply_add,
    "log2": _log2,
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "polynomial": _polynomial,
    "sinpi": sinpi,
}
