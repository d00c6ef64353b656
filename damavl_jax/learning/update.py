"""What a cell does with its released visits. The simulator and the online agent share this."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.wide import Wide
from damavl_jax.learning import means, values, weights
from damavl_jax.learning.algorithms import ALGORITHMS
from damavl_jax.learning.records import Released, Sample
from damavl_jax.learning.settings import Recipe, Settings
from damavl_jax.learning.values import Bounds


class Method(NamedTuple):
    """The static description of a learner."""

    algorithm: str
    recipe: Recipe
    horizon: int
    actions: int  # A


class Decision(NamedTuple):
    holding: Wide  # Tⁿ
    bounds: Bounds
    policy: Array  # [A, M, lanes]
    gamma: Array


def decide(
    method: Method,
    settings: Settings,
    step: Array,
    number: Array,
    holding: Wide,
    bounds: Bounds,
    released: Released,
    legal: Array | None,
) -> Decision:
    """Count, update the values and form the policy at the `number`-th visit of a cell."""
    horizon, actions, dtype = method.horizon, method.actions, bounds.upper.dtype
    holding = holding.plus(number - 1 - released.used)
    held = materialize(holding.to_float(dtype))
    eta, gamma = weights.rates(number, held, actions, settings, method.recipe)

    bonus = ALGORITHMS[method.algorithm].bonus
    bonus = values.vlearning_bonus if method.recipe.vlearning_bonus else bonus
    used = jnp.maximum(released.used, 1).astype(dtype)
    counts = values.Counts(used, held, released.holding_at_used)
    width = materialize(bonus(counts, horizon, actions, settings))
    ceiling = jnp.asarray(horizon - step, dtype)
    tightened = values.tighten(bounds, released.mean.target, width, ceiling, settings)
    bounds = materialize(means.where(released.used > 0, tightened, bounds))

    policy = weights.policy(released.mean.loss, released.used, number, eta, legal, horizon)
    return Decision(holding, bounds, policy, gamma)


def skipped_sample(method: Method, settings: Settings, bounds: Bounds) -> Sample:
    """What a skipped visit teaches."""
    no_loss = jnp.zeros((method.actions, *bounds.upper.shape), bounds.upper.dtype)
    return Sample(values.neutral(bounds, method.horizon, settings), no_loss, None)


def earned_sample(
    method: Method,
    settings: Settings,
    decision: Decision,
    action: Array,
    chance: Array,
    reward: Array,
    following: Bounds,
) -> Sample:
    """What a visit teaches. `chance` is p, and `following` the next cell's values."""
    target = Bounds(reward + following.upper, reward + following.lower)
    shortfall = values.neutral(decision.bounds, method.horizon, settings).upper - target.upper
    loss = weights.loss(shortfall, action, chance, decision.gamma, method.horizon, method.actions)
    return Sample(target, loss, None)
