"""The gamma function and its kin, and Bessel functions. All are worked out in float64."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.native.rewrites.common import elementwise, polynomial
from damavl_jax.native.rewrites.elementary import cospi, sinpi

_SHIFT = 10
"""The asymptotic series are good to the last bit from here."""


def _even_bernoulli(count: int) -> dict[int, float]:
    """B₂, B₄ and so on, by their index."""
    numbers = [Fraction(1)]
    for n in range(1, 2 * count + 1):
        numbers.append(
            -sum(math.comb(n + 1, k) * b for k, b in enumerate(numbers)) / Fraction(n + 1)
        )
    return {n: float(numbers[n]) for n in range(2, 2 * count + 1, 2)}


_BERNOULLI = _even_bernoulli(8)


def _zeta_less_one(s: int) -> float:
    """ζ(s) − 1, by the Euler–Maclaurin formula."""
    end = 2.0 * _SHIFT
    tail = [
        b / math.factorial(n) * math.perm(s + n - 2, n - 1) / end ** (n - 1)
        for n, b in _BERNOULLI.items()
    ]
    return sum(k**-s for k in range(2, 2 * _SHIFT)) + end**-s * (end / (s - 1) + 0.5 + sum(tail))


_NEAR_TWO = [1 - np.euler_gamma, *((-1) ** k * _zeta_less_one(k) / k for k in range(2, 28))]
"""log Γ(2 + e)/e in powers of e, to the last bit for |e| ≤ ½."""


@functools.cache
def _under_xla(function: Callable, *arguments: float) -> float:
    """A value at a pole or at infinity, on which versions of JAX differ."""
    with jax.ensure_compile_time_eval():
        return float(function(*map(np.float32, arguments)))


def _in_doubles(function: Callable) -> Callable:
    def rule(*operands: Array) -> Array:
        return function(*(x.astype(np.float64) for x in operands)).astype(operands[-1].dtype)

    return elementwise(rule)


def _lgamma(x: Array) -> Array:
    """The series about 2, or Stirling's. Below 0, Γ(x)·Γ(−x) = −π/(x·sin πx)."""
    z = abs(x)
    small, whole, inverse = z < _SHIFT, jnp.rint(z), 1 / z
    e, above = z - whole, jnp.ones_like(z)
    for k in range(2, _SHIFT):
        above *= jnp.where(small & (k < whole), k + e, 1)
    divisor = jnp.where(whole == 0, z * (1 + z), jnp.where(whole == 1, z, 1 / above))
    divisor = jnp.where(x < 0, divisor / z * math.pi / abs(sinpi(z)), divisor)
    series = polynomial(inverse * inverse, [b / (n * (n - 1)) for n, b in _BERNOULLI.items()])
    stirling = (z - 0.5) * (lax.log(z) - 1) + ((math.log(2 * math.pi) - 1) / 2 + series * inverse)
    result = jnp.where(small, e * polynomial(e, _NEAR_TWO), stirling) - lax.log(divisor)
    return jnp.where(z == np.inf, np.inf, jnp.where(x < 0, -result, result))


def _digamma(x: Array) -> Array:
    """The derivative of Stirling's series, with ψ(x) = ψ(1 − x) − π·cot πx below 0."""
    z = jnp.where(x < 0, 1 - x, x)
    small, product, slope = z < _SHIFT, z, jnp.ones_like(z)
    for k in range(1, _SHIFT):  # so that slope/product is the sum of 1/(z + k)
        product, slope = product * (z + k), slope * (z + k) + product
    far = jnp.where(small, z + _SHIFT, z)
    inverse = 1 / far
    series = polynomial(inverse * inverse, [b / n for n, b in _BERNOULLI.items()])
    result = (
        lax.log(far) - inverse * (0.5 + inverse * series) - jnp.where(small, slope / product, 0)
    )
    sine = sinpi(x)
    reflected = jnp.where(sine == 0, np.nan, result - math.pi * cospi(x) / sine)
    at_zero = jnp.where(jnp.signbit(x), -1, 1) * _under_xla(lax.digamma, 0.0)
    return jnp.where(x == 0, at_zero, jnp.where(x < 0, reflected, result))


def _zeta(s: Array, q: Array) -> Array:
    """Hurwitz's Σ (q + k)⁻ˢ, by the Euler–Maclaurin formula after as many terms as XLA takes."""
    total = lax.fori_loop(0, _SHIFT, lambda k, total: total + (q + k) ** -s, jnp.zeros_like(q))
    end, tail = q + _SHIFT, jnp.zeros_like(q)
    last, inverse = end**-s, 1 / end
    for n, b in reversed(_even_bernoulli(12).items()):
        tail = b / math.factorial(n) + tail * ((s + n - 1) * inverse) * ((s + n) * inverse)
    rest = end ** (1 - s) / (s - 1) + last * (0.5 + s * inverse * tail)
    total = jnp.where(abs(last) < abs(total) * np.finfo(float).eps ** 2, total, total + rest)
    total = jnp.where((q == np.inf) & (s > 1), _under_xla(lax.zeta, 2.0, np.inf), total)
    total = jnp.where((s < 1) | ((q <= 0) & (s != jnp.floor(s))), np.nan, total)
    at_pole = jnp.where(jnp.floor(s / 2) * 2 == s, np.inf, np.nan)
    return jnp.where(s == 1, np.inf, jnp.where((q <= 0) & (q == jnp.floor(q)), at_pole, total))


def _polygamma(n: Array, x: Array) -> Array:
    sign = jnp.where(jnp.floor(n / 2) * 2 == n, -1, 1)
    result = jnp.where(n == 0, _digamma(x), sign * lax.exp(_lgamma(n + 1)) * _zeta(n + 1, x))
    return jnp.where((n < 0) | (n != jnp.floor(n)), np.nan, result)


def _scaled_bessel(order: int, x: Array) -> Array:
    """e^−|x|·Iₙ(x) for n = 0 or 1: the power series up to 20, and the asymptotic one beyond."""
    z = abs(x)
    powers = [1 / (math.factorial(k) * math.factorial(k + order)) for k in range(36)]
    factors = [((2 * k - 1) ** 2 - 4 * order**2) / (8 * k) for k in range(1, 24)]
    near = polynomial(z * z / 4, powers) * lax.exp(-z) * (z / 2) ** order
    far = (
        polynomial(1 / z, np.cumprod([1, *factors]).tolist()) / lax.sqrt(z) / math.sqrt(2 * math.pi)
    )
    size = jnp.where(z < 20, near, far)
    return jnp.copysign(size, x) if order else size


RULES: dict[str, Callable] = {
    "bessel_i0e": _in_doubles(functools.partial(_scaled_bessel, 0)),
    "bessel_i1e": _in_doubles(functools.partial(_scaled_bessel, 1)),
    "digamma": _in_doubles(_digamma),
    "lgamma": _in_doubles(_lgamma),
    "polygamma": _in_doubles(_polygamma),
    "zeta": _in_doubles(_zeta),
}
