"""Ratios of the paper's weights w_n = C(H + n − 1, H). The weights themselves overflow."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.user_code import hashing

_LONGEST_PRODUCT = 64
_FIRST_FACTORS = 16  # From there on, five terms of Stirling's series are exact in float64.


def weight_ratio(used: Array, visit: Array, horizon: int) -> Array:
    """w_n/w_n′ = Π_{j<H} (n + j)/(n′ + j), at a cost that does not grow with H."""
    # Stored sweeps know a user's learner by a hash of the product, which is the same number.
    if horizon <= _LONGEST_PRODUCT or hashing.under_way():
        return _product(used, visit, horizon)
    first = _FIRST_FACTORS
    rest = _log_product(used + first, visit - used, horizon - first)
    return _product(used, visit, first) * jnp.exp(rest)


def _product(used: Array, visit: Array, horizon: int) -> Array:
    """Four factors at a time cannot overflow."""
    offsets = np.arange(horizon + -horizon % 4).reshape(-1, 4)
    above, below = (
        jnp.where(offsets < horizon, count + offsets.astype(count.dtype), 1).prod(1)
        for count in (used, visit)
    )
    return (above / below).prod()


def _log_product(low: Array, unused: Array, horizon: int) -> Array:
    """log Π_{j<H} (low + j)/(low + unused + j), which is a sum of four logarithms of Γ.

    Those are large and nearly cancel. So their Stirling formulas are combined first, into three
    terms that each have about the size of the result.
    """
    high = low + unused
    leading = (
        (low - 0.5) * jnp.log1p(unused / low * (horizon / (high + horizon)))
        - horizon * jnp.log1p(unused / (low + horizon))
        - unused * jnp.log1p(horizon / high)
    )
    later = _stirling(low + horizon) - _stirling(high + horizon)
    return leading + later - (_stirling(low) - _stirling(high))


def _stirling(x: Array) -> Array:
    """What log Γ(x) has beyond Stirling's formula."""
    t = 1 / (x * x)
    return (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t * (1 / 1680 - t / 1188)))) / x
