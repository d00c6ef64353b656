"""The paper's learner: Algorithm 1, with its VALUE_UPDATE and POLICY_OPT.

Both subroutines first add the released visits to their sums, which is `update`, and then form V̄, V̲
and π̂ from the sums, which is `Act`. The paper's sum L = Σ w_i·ℓ_i would overflow, so the state is
the mean L/(w_1 + ... + w_n), which moves at the same rates α_i as the values.

When a visit may be used is the release rule's business. DA-MAVL is this learner under
`release.in_order()`.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import means, trees
from damavl_jax.errors import InputError, one_of
from damavl_jax.learning.cells import bonuses
from damavl_jax.learning.cells.learner import Cell, Feedback, Learner
from damavl_jax.learning.cells.weights import weight_ratio
from damavl_jax.learning.moves import Bounds
from damavl_jax.learning.settings import Settings

Bandit = Callable[[Array, Array, Cell], Array]
Bonus = Callable[[Cell], tuple[Array, Array]]

_BONUSES = {"damavl": bonuses.delay, "skip": bonuses.skipping}


class Sample(NamedTuple):
    """What a visit teaches. The learner's state is the α-weighted mean of these."""

    upper: Array  # r + V̄′
    lower: Array  # r + V̲′
    loss: Array  # [A]


def init(cell: Cell) -> tuple[means.Running, Bounds]:
    zero = jnp.zeros_like(cell.holding)
    first = Bounds(upper=zero + (cell.horizon - cell.step).astype(zero.dtype), lower=zero)
    nothing = Sample(upper=zero, lower=zero, loss=jnp.zeros(cell.actions, zero.dtype))
    return means.start(nothing), first


def update(mean: means.Running, feedback: Feedback) -> means.Running:
    """Average in both targets, and the loss (H − r − V̄′)/H/(p + γ) of the action played."""
    horizon, settings = feedback.horizon, feedback.settings
    next_upper, next_lower = feedback.next_value
    earned = Bounds(upper=feedback.reward + next_upper, lower=feedback.reward + next_lower)
    if_skipped = _target_of_zero_loss(feedback.latest_value, horizon, settings)
    target = trees.where(feedback.skipped, if_skipped, earned)
    shortfall = _target_of_zero_loss(feedback.value, horizon, settings).upper - earned.upper
    _, gamma = rates(feedback.visit, feedback.holding, feedback.actions, settings)
    loss = jnp.where(feedback.skipped, 0, shortfall / (horizon * (feedback.chance + gamma)))
    played = np.arange(feedback.actions, dtype=np.int32) == feedback.action
    sample = Sample(upper=target.upper, lower=target.lower, loss=jnp.where(played, loss, 0))
    return means.include(mean, sample, feedback.used, horizon)


@dataclasses.dataclass(frozen=True)
class Act:
    bandit: Bandit
    bonus: Bonus

    def __call__(self, mean: means.Running, cell: Cell) -> tuple[Array, Bounds]:
        eta, _ = rates(cell.visits, cell.holding, cell.actions, cell.settings)
        losses = mean.value.loss * _total_weight(cell)
        return self.bandit(losses, eta, cell), self._values(mean.value, cell)

    def _values(self, mean: Sample, cell: Cell) -> Bounds:
        """V̄ ← min(V̄, upper mean + c·β̄) and V̲ ← max(V̲, lower mean − c·β̲), once n ≥ 1."""
        replaced = cell.settings.original_bonus and self.bonus in _BONUSES.values()
        bonus = bonuses.original if replaced else self.bonus
        widths = bonus(cell._replace(used=jnp.maximum(cell.used, 1)))
        if not isinstance(widths, tuple | list) or list(map(np.shape, widths)) != [(), ()]:
            raise InputError(f"its bonus must return two numbers, not {widths!r:.60}.")
        above, below = widths
        limit = trees.where(cell.settings.monotone > 0, cell.value, init(cell)[1])
        scale = cell.settings.bonus_scale
        tighter = Bounds(
            upper=jnp.minimum(limit.upper, mean.upper + scale * above),
            lower=jnp.maximum(limit.lower, mean.lower - scale * below),
        )
        return trees.where(cell.used > 0, tighter, cell.value)


def exponential_weights(losses: Array, eta: Array, cell: Cell) -> Array:
    """π ∝ exp(−η·L/w_n′) over the legal actions."""
    return jax.nn.softmax(jnp.where(cell.legal, -eta * losses, -jnp.inf))


def rates(visit: Array, holding: Array, actions: int, settings: Settings) -> tuple[Array, Array]:
    """η = γ = √(ι/(n′A + T)) at the visit n′, unless a schedule of n′ − 1 replaces either."""
    scale = visit.astype(holding.dtype) * actions + settings.holding_weight * holding
    rate = jnp.sqrt(settings.rate_numerator / scale)
    eta, gamma = (
        rate if schedule is None else jnp.asarray(schedule(visit - 1)).astype(rate.dtype)
        for schedule in (settings.eta, settings.gamma)
    )
    return settings.eta_scale * eta, settings.gamma_scale * gamma


def _total_weight(cell: Cell) -> Array:
    """(w_1 + ... + w_n)/w_n′, which turns the mean loss into L/w_n′."""
    used, visit = (count.astype(cell.holding.dtype) for count in (cell.used, cell.visits))
    return (
        (cell.horizon + used) * (1 / (cell.horizon + 1)) * weight_ratio(used, visit, cell.horizon)
    )


def _target_of_zero_loss(own: Bounds, horizon: int, settings: Settings) -> Bounds:
    """The outcome whose loss is 0, which a skipped visit gets: r + V̄′ = H and r + V̲′ = 0.

    With `centre` = 1 it is the cell's own estimates.
    """
    centre = settings.centre
    return Bounds(upper=(1 - centre) * horizon + centre * own.upper, lower=centre * own.lower)


def v_learning(bandit: Bandit = exponential_weights, bonus: Bonus | str = "damavl") -> Learner:
    """Get the paper's V-learning, with your own bandit algorithm or bonus if you wish.

    At each step and state, V-learning keeps an optimistic and a pessimistic estimate of the value,
    and chooses its actions with an adversarial bandit algorithm. With the defaults and the rule
    `dm.release.in_order()`, it is DA-MAVL.

    Args:
        bandit: A JAX function `bandit(losses, eta, cell)` that returns the probabilities of the
            actions. `losses` has each action's weighted sum of estimated losses, scaled so that the
            current visit would have the weight 1. `eta` is the learning rate, and `cell` is as for
            `Learner`. The default is the softmax of `-eta * losses` over the legal actions.
        bonus: How far the two estimates lie from their means. `"damavl"` is the paper's bonus for
            bounded delays, and `"skip"` is its bonus for skipping. You can also give a JAX function
            `bonus(cell)` that returns the upper and the lower width. In it, `cell.used` is at
            least 1. The widths are multiplied by the setting `bonus_scale`, which for your own
            function is 1 by default under every preset.

    Returns:
        A `Learner`.
    """
    if callable(bonus):
        return Learner(init, update, Act(bandit, bonus), presets={"tuned": {"bonus_scale": 1}})
    return Learner(init, update, Act(bandit, _BONUSES[one_of("bonus", bonus, _BONUSES)]))
