"""Delays drawn independently for each agent and visit."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import draws
from damavl_jax.delays.model import LONGEST, QUANTILE, DelayModel, Site, with_options
from damavl_jax.errors import number, whole

SHORT_SPAN = 2**20
"""Up to this many outcomes, a remainder of 32 random bits favours none by over 1 in 4,096."""


def uniform(
    low: int = 0,
    high: int = 10,
    *,
    loss: float = 0.0,
    burst: float | None = None,
    per: str = "step",
    summed: bool = False,
) -> DelayModel:
    """Draw each delay independently and uniformly from a range of whole numbers.

    Args:
        low: The shortest delay, in episodes.
        high: The longest delay, which is included in the range.
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.
    """
    low = whole("low", low, 0, LONGEST)
    high = whole("high", high, low, LONGEST)
    parameters = (np.int32(low), np.uint32(high - low + 1))
    sampler = _uniform if high - low < SHORT_SPAN else _wide_uniform
    # About one reward in √span overtakes no earlier one. The margin is some seven deviations.
    name, mean = f"uniform:low={low},high={high}", 1.25 * high / (high - low + 1) ** 0.5
    bursts = int(mean + 4.5 * mean**0.5) + 1
    model = DelayModel(
        name, sampler, parameters, high, random=True, bursts=bursts, reads_visit=False
    )
    return with_options(model, loss, burst, per, summed)


def geometric(
    mean: float = 10,
    *,
    loss: float = 0.0,
    burst: float | None = None,
    per: str = "step",
    summed: bool = False,
) -> DelayModel:
    """Draw each delay independently from a geometric distribution on 0, 1, 2 and so on.

    Args:
        mean: The mean delay, in episodes.
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.
    """
    mean = number("mean", mean, 0, 1e7)
    scale = 1 / math.log1p(1 / mean) if mean else 0.0
    d_max = int(-scale * math.log1p(-QUANTILE))
    name = f"geometric:mean={mean:.12g}"
    model = DelayModel(
        name,
        _geometric,
        np.float32(scale),
        d_max,
        bounded=False,
        random=True,
        bursts=30,
        in_flight=int(mean + 5 * mean**0.5),  # The margin is seven deviations.
        reads_visit=False,
    )
    return with_options(model, loss, burst, per, summed)


def pareto(
    shape: float = 2,
    scale: float = 5,
    *,
    loss: float = 0.0,
    burst: float | None = None,
    per: str = "step",
    summed: bool = False,
) -> DelayModel:
    """Draw each delay independently from a Pareto distribution, which has a heavy tail.

    The delay is X rounded down, where P(X > x) = (scale / x)^shape for x ≥ scale.

    Args:
        shape: The exponent of the tail. A smaller one gives more very long delays.
        scale: The smallest value of X, in episodes.
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.
    """
    shape, scale = number("shape", shape, 0.1), number("scale", scale, 1e-3, 1e7)
    d_max = int(min(scale * (1 - QUANTILE) ** (-1 / shape), LONGEST))
    name = f"pareto:shape={shape:.12g},scale={scale:.12g}"
    parameters = (np.float32(1 / shape), np.float32(scale))
    model = DelayModel(
        name, _pareto, parameters, d_max, bounded=False, random=True, reads_visit=False
    )
    return with_options(model, loss, burst, per, summed)


def _uniform(parameters: tuple[Array, Array], site: Site) -> Array:
    low, span = parameters
    return low + (site.bits % span).astype(np.int32)


def _wide_uniform(parameters: tuple[Array, Array], site: Site) -> Array:
    low, span = parameters
    return low + wide_draw(span, site).astype(np.int32)


def wide_draw(span: Array | np.uint32, site: Site) -> Array:
    """A uint32 below `span`: a fraction of 64 random bits times `span`, in 32-bit words."""
    # No run reaches the episode ~k, so its bits are free for the fraction's second word.
    position = site.step * site.agents + site.agent
    first, second = site.bits, draws.bits(site.seed, draws.Stream.DELAYS, ~site.episode, position)
    rest = first * span
    carry = rest + _high_word(second, span) < rest
    return _high_word(first, span) + carry.astype(np.uint32)


def _high_word(a: Array, b: Array | np.uint32) -> Array:
    """⌊ab / 2³²⌋ for uint32, from halves of 16 bits."""
    a1, a0, b1, b0 = a >> 16, a & 0xFFFF, b >> 16, b & 0xFFFF
    middle = a1 * b0 + (a0 * b0 >> 16)
    return a1 * b1 + (middle >> 16) + ((a0 * b1 + (middle & 0xFFFF)) >> 16)


def _geometric(scale: Array, site: Site) -> Array:
    return (scale * _exponential(site)).astype(np.int32)


def _pareto(parameters: tuple[Array, Array], site: Site) -> Array:
    power, scale = parameters
    return jnp.minimum(scale * jnp.exp(power * _exponential(site)), LONGEST).astype(np.int32)


def _exponential(site: Site) -> Array:
    """Always float32, so that a seed has the same delays in either precision."""
    return -jnp.log((site.bits.astype(np.float32) + 0.5) * 2.0**-32)
