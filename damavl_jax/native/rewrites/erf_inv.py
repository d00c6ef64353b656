"""The inverse error function, behind every normal draw, as polynomials that work on vectors.

With w = −log(1 − y²), erf⁻¹(y)/y is smooth in w near the middle, and in √w in the tails.
"""

import functools
import math
import statistics
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.native.rewrites.common import multiply_add, polynomial

_RANGES: dict[int, list[tuple[float, float]]] = {
    4: [(0, 5), (2.2, 4)],
    8: [(0, 6.25), (2.5, 4), (4, 6.01)],
}
"""By the bytes of a float: the first polynomial's range of w, and the others' of √w."""

_TERMS = {4: 12, 8: 25}


def _ratio(w: float) -> float:
    """erf⁻¹(y)/y, by a step of Newton's method from the normal quantile."""
    y = math.sqrt(-math.expm1(-w))
    tail = math.exp(-w) / (1 + y)
    x = -statistics.NormalDist().inv_cdf(tail / 2) / math.sqrt(2)
    error = math.erf(x) - y if y < 0.5 else tail - math.erfc(x)
    return (x - error * math.exp(x * x) * math.sqrt(math.pi) / 2) / y


@functools.cache
def _fit(low: float, high: float, power: int, terms: int) -> list[float]:
    """Chebyshev's interpolant of `_ratio(v**power)`, with low ≤ v ≤ high mapped to [−1, 1]."""

    def cosine(k: int, node: int) -> float:
        return math.cos(math.pi * (k * (2 * node + 1) % (4 * terms)) / (2 * terms))

    nodes = [(high + low + (high - low) * cosine(1, node)) / 2 for node in range(terms)]
    values = [_ratio(v**power) for v in nodes]
    mean = math.fsum(values) / terms
    sums = [
        math.fsum((y - mean) * cosine(k, i) for i, y in enumerate(values)) for k in range(1, terms)
    ]
    return np.polynomial.chebyshev.cheb2poly([mean, *(2 * x / terms for x in sums)]).tolist()


def _erf_inv(y: Array) -> Array:
    """The polynomials are summed in float64, which keeps a float32 within one rounding or so."""
    wide = y.astype(np.float64)
    w = -lax.log(((1 - wide) * (1 + wide)).astype(y.dtype)).astype(np.float64)
    root, ratio = lax.sqrt(w), w
    for low, high in _RANGES[y.dtype.itemsize]:
        t = multiply_add(root if low else w, 2 / (high - low), (low + high) / (low - high))
        part = polynomial(t, _fit(low, high, 2 if low else 1, _TERMS[y.dtype.itemsize]))
        ratio = jnp.where(root >= low, part, ratio) if low else part
    return (wide * jnp.where(abs(y) == 1, np.inf, ratio)).astype(y.dtype)


RULES: dict[str, Callable] = {"erf_inv": _erf_inv}
