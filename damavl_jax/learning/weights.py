"""Exponential weights: the rates η and γ, the loss of a visit, and the policy."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.ops import count_up, fold, smallest, total
from damavl_jax.learning.settings import Recipe, Settings

_FACTORS = 4
"""This many counts below 2³¹ can be multiplied in float32."""


def rates(
    visit: Array, holding: Array, actions: int, settings: Settings, recipe: Recipe
) -> tuple[Array, Array]:
    """ηⁿ = γⁿ = √(ι/(nA + Tⁿ)), unless a schedule of the count n − 1 replaces either."""
    scale = visit.astype(holding.dtype) * actions + settings.holding_weight * holding
    rate = materialize(jnp.sqrt(settings.rate_numerator / scale))
    eta, gamma = (
        rate if schedule is None else jnp.full_like(rate, jnp.vectorize(schedule)(visit - 1))
        for schedule in (recipe.eta, recipe.gamma)
    )
    return settings.eta_scale * eta, settings.gamma_scale * gamma


def weight_ratio(used: Array, visit: Array, horizon: int) -> Array:
    """w_u/w_n = Π_{j<H} (u + j)/(n + j). The weights themselves overflow."""

    def ratio(offsets: list[Array] | range) -> Array:
        above, below = (math.prod(count + j for j in offsets) for count in (used, visit))
        return jnp.divide(above, below)

    blocks, rest = divmod(horizon, _FACTORS)
    parts = [ratio(range(horizon - rest, horizon))] if rest else []
    if blocks:
        first = count_up(blocks, used.ndim + 1).astype(used.dtype) * _FACTORS
        used, visit = used[None], visit[None]
        parts.append(fold(jnp.multiply, ratio([first + j for j in range(_FACTORS)])))
    return functools.reduce(jnp.multiply, parts)


def policy(
    mean_loss: Array, used: Array, visit: Array, eta: Array, legal: Array | None, horizon: int
) -> Array:
    """π ∝ exp(−ηⁿ·L/w_n) over the legal actions, which lie along the first axis.

    L is kept as its mean under the weights w_1, ..., w_u, whose sum is w_u/α_u.
    """
    used, visit = used.astype(eta.dtype), visit.astype(eta.dtype)
    sharpness = eta * (horizon + used) / (horizon + 1) * weight_ratio(used, visit, horizon)
    allowed = mean_loss if legal is None else jnp.where(legal, mean_loss, jnp.inf)
    least = materialize(smallest(allowed))
    weights = jnp.exp(materialize(sharpness)[None] * (least[None] - mean_loss))
    weights = materialize(weights if legal is None else jnp.where(legal, weights, 0))
    return materialize(weights * materialize(1 / total(weights))[None])


def choose(probabilities: Array, draw: Array) -> Array:
    """The action at which the cumulative probability passes `draw`; never one of chance 0."""
    cumulative = [probabilities[0]]
    for chance in probabilities[1:]:
        cumulative.append(cumulative[-1] + chance)
    mass = cumulative.pop()
    action = jnp.zeros(mass.shape, np.int32)
    for below in cumulative:
        action += ((below <= draw) & (below < mass)).astype(np.int32)
    return materialize(action)


def loss(
    shortfall: Array, action: Array, chance: Array, gamma: Array, horizon: int, actions: int
) -> Array:
    """The estimate `[A, ...]`: shortfall/H/(p + γ) for the action played, and 0 for the rest."""
    estimate = materialize(shortfall / (horizon * (chance + gamma)))
    return jnp.where(count_up(actions, action.ndim + 1) == action[None], estimate[None], 0)
