"""The regularised incomplete gamma and beta functions, which many distribution functions are.

Each element stops changing once it has converged, whatever its neighbours do.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.native.rewrites.common import elementwise

_MOST_TERMS = 100_000


def _converge(step: Callable, state: tuple[Array, ...], going: Array, watched: int = 1) -> Any:
    """Apply `step(n, state)` for n = 1, 2, … until the first `watched` parts settle."""
    eps = np.finfo(state[0].dtype).eps

    def turn(carry: tuple) -> tuple:
        n, going, old = carry
        new = step(n, old)
        moved = [abs(y - x) > eps * abs(y) for x, y in zip(old[:watched], new, strict=False)]
        kept = tuple(jnp.where(going, y, x) for x, y in zip(old, new, strict=True))
        return n + 1, going & functools.reduce(jnp.logical_or, moved) & (n < _MOST_TERMS), kept

    start = jnp.ones((), state[0].dtype), going, state
    return lax.while_loop(lambda carry: carry[1].any(), turn, start)[2][:watched]


def _limit(start: Callable, step: Callable, a: Array, going: Array, slope: bool) -> Any:
    """Where `step(a, n, state)` takes `start(a)[0]`, and with `slope` its derivative in a."""
    if not slope:
        return _converge(functools.partial(step, a), start(a), going)

    def mixed(pair: Any) -> tuple[Array, ...]:
        return tuple(part for both in zip(*pair, strict=True) for part in both)

    def both(n: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        return mixed(jax.jvp(lambda a, s: step(a, n, s), (a, state[::2]), (one, state[1::2])))

    one = jnp.ones_like(a)
    return _converge(both, mixed(jax.jvp(start, (a,), (one,))), going, 2)


def _lentz(state: tuple[Array, ...], numerator: Array, denominator: Any) -> tuple[Array, ...]:
    """A continued fraction's value and its two ratios, after one more level."""
    value, c, d = state
    floor = np.finfo(value.dtype).eps / 2
    c, d = denominator + numerator / c, denominator + numerator * d
    c, d = jnp.where(abs(c) < floor, floor, c), 1 / jnp.where(abs(d) < floor, floor, d)
    return value * (c * d), c, d


def _gamma_tail(a: Array, x: Array, slope: bool) -> tuple[Array, Array, Array]:
    """The smaller tail, or its derivative in a, as `factor · ratio` with `factor` = xᵃe⁻ˣ/Γ(a).

    Returns:
        Whether it is the upper tail, the factor and the ratio.
    """
    upper, log_x = (x >= 1) & (x > a), lax.log(x)
    exponent = a * log_x - x - lax.lgamma(a)
    going = (x > 0) & (a > 0) & (exponent >= -np.log(np.finfo(a.dtype).max))

    def term(a: Array, n: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        return state[0] + (new := state[1] * (x / (a + n))), new

    def level(a: Array, n: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        return _lentz(state, n * (a - n), x - a + (2 * n + 1))

    series = _limit(lambda a: (jnp.ones_like(a),) * 2, term, a, going & ~upper, slope)
    fraction = _limit(lambda a: (x - a + 1, x - a + 1, a * 0), level, a, going & upper, slope)
    ratio = jnp.where(upper, 1 / fraction[0], series[0] / a)
    if slope:
        relative = jnp.where(upper, -fraction[1] / fraction[0], series[1] / series[0])
        ratio *= log_x - lax.digamma(jnp.where(upper, a, a + 1)) + relative
    return upper, lax.exp(exponent), ratio


def _igamma(complement: bool, a: Array, x: Array) -> Array:
    upper, factor, ratio = _gamma_tail(a, x, slope=False)
    result = jnp.where(upper == complement, factor * ratio, 1 - factor * ratio)
    result = jnp.where((x == 0) | (a == np.inf), float(complement), result)
    result = jnp.where(((a == 0) & complement) | (x == np.inf), float(not complement), result)
    defined = (a >= 0) & (x >= 0) & ((a != x) | ((a > 0) & (a < np.inf)))
    return jnp.where(defined, result, np.nan)


def _gamma_slope(of_draw: bool, a: Array, x: Array) -> Array:
    """The derivative in a of the lower tail at x, or of a draw x whose tail is held fixed."""
    upper, factor, ratio = _gamma_tail(a, x, slope=True)
    result = jnp.where(upper, -ratio, ratio) * (-x if of_draw else factor)
    return jnp.where((a > 0) & (x >= 0), jnp.where(x == 0, 0, result), np.nan)


def _betainc(a: Array, b: Array, x: Array) -> Array:
    """The continued fraction, from the end at which it converges quickly."""
    all_at_0, all_at_1 = (a == 0) | (b == np.inf), (b == 0) | (a == np.inf)
    defined = (a >= 0) & (b >= 0) & (x >= 0) & (x <= 1) & ~(all_at_0 & all_at_1)
    lower = x < (a + 1) / (a + b + 2)
    p, q, y = jnp.where(lower, a, b), jnp.where(lower, b, a), jnp.where(lower, x, 1 - x)

    def levels(m: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        middle = p + 2 * m
        state = _lentz(state, m * (q - m) * y / ((middle - 1) * middle), 1)
        return _lentz(state, -(p + m) * (p + q + m) * y / (middle * (middle + 1)), 1)

    one = jnp.ones_like(x)
    (fraction,) = _converge(levels, _lentz((one, one, one * 0), -(p + q) * y / (p + 1), 1), defined)
    log_beta = lax.lgamma(p) + (lax.lgamma(q) - lax.lgamma(p + q))
    tail = lax.exp(lax.log(y) * p + lax.log1p(-y) * q - log_beta) / p / fraction
    result = jnp.where(lower, tail, 1 - tail)
    result = jnp.where(all_at_0, x > 0, jnp.where(all_at_1, x == 1, result))
    return jnp.where(defined, result, np.nan)


RULES: dict[str, Callable] = {
    "igamma": elementwise(functools.partial(_igamma, False)),
    "igamma_grad_a": elementwise(functools.partial(_gamma_slope, False)),
    "igammac": elementwise(functools.partial(_igamma, True)),
    "random_gamma_grad": elementwise(functools.partial(_gamma_slope, True)),
    "regularized_incomplete_beta": elementwise(_betainc),
}
