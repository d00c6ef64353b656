"""Exact counts up to 2⁶⁰ in two int32 words, since int64 needs a global JAX setting."""

from typing import NamedTuple

import numpy as np
from jax import Array
from jax.typing import DTypeLike

BITS = 30
_HALF = BITS // 2


class Wide(NamedTuple):
    """The number high · 2³⁰ + low."""

    high: Array
    low: Array

    def plus(self, amount: Array) -> "Wide":
        """The sum with 0 ≤ amount < 2³⁰."""
        low = self.low + amount
        return Wide(self.high + (low >> BITS), low & ((1 << BITS) - 1))

    def exceeds(self, other: "Wide") -> Array:
        return (self.high > other.high) | ((self.high == other.high) & (self.low > other.low))

    def to_float(self, dtype: DTypeLike) -> Array:
        return self.high.astype(dtype) * float(1 << BITS) + self.low.astype(dtype)

    def to_int64(self) -> np.ndarray:
        """On the host."""
        return (np.asarray(self.high, np.int64) << BITS) + np.asarray(self.low)


def square(number: Array) -> Wide:
    """The square of 0 ≤ number < 2³⁰."""
    upper, lower = number >> _HALF, number & ((1 << _HALF) - 1)
    cross = upper * lower
    partial = Wide(upper * upper + (cross >> (_HALF - 1)), lower * lower)
    return partial.plus((cross & ((1 << (_HALF - 1)) - 1)) << (_HALF + 1))
