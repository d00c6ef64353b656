"""The optimistic and pessimistic value estimates V̄ and V̲, and their bonuses."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from damavl_jax.learning.settings import Settings


class Bounds(NamedTuple):
    upper: Array
    lower: Array


class Counts(NamedTuple):
    """What the bonuses depend on, as floats."""

    used: Array  # u, at least 1
    holding: Array  # Tⁿ
    holding_at_used: Array  # Tᵘ


Bonus = Callable[[Counts, int, int, Settings], Bounds]


def delay_bonus(counts: Counts, horizon: int, actions: int, settings: Settings) -> Bounds:
    """β̄ = 12H²√((uA + Tᵘ)ι)/u + 4H²·d_max·ι/u and β̲ = 2√(H³ι/u) + 2H²·d_max·ι/u."""
    iota, share = settings.iota, 1 / counts.used
    waiting = 2 * horizon**2 * settings.d_max * iota * share
    spread = jnp.sqrt((counts.used * actions + counts.holding_at_used) * iota)
    return Bounds(
        12.0 * horizon**2 * spread * share + 2 * waiting,
        2 * jnp.sqrt(float(horizon**3) * iota * share) + waiting,
    )


def skipping_bonus(counts: Counts, horizon: int, actions: int, settings: Settings) -> Bounds:
    """β̄ = 24H²C√Tⁿ·ι/u + 18H²√(A/u)·ι and β̲ = 2H²((4Tⁿ)^¼ + 2)/u + 2√(H³ι/u)."""
    iota, share, root = settings.iota, 1 / counts.used, jnp.sqrt(counts.holding)
    root_share = jnp.sqrt(share)
    return Bounds(
        horizon**2 * iota * (24 * settings.c * root * share + 18 * actions**0.5 * root_share),
        2 * horizon**2 * (jnp.sqrt(2 * root) + 2) * share
        + 2 * jnp.sqrt(float(horizon**3) * iota) * root_share,
    )


def vlearning_bonus(counts: Counts, horizon: int, actions: int, settings: Settings) -> Bounds:
    """β̄ = β̲ = √(H³Aι/u)."""
    bonus = jnp.sqrt(float(horizon**3 * actions) * settings.iota / counts.used)
    return Bounds(bonus, bonus)


def tighten(
    bounds: Bounds, means: Bounds, bonus: Bounds, ceiling: Array, settings: Settings
) -> Bounds:
    """V̄ ← min(V̄, upper mean + c·β̄) and V̲ ← max(V̲, lower mean − c·β̲)."""
    keep = settings.monotone > 0
    upper, lower = jnp.where(keep, bounds.upper, ceiling), jnp.where(keep, bounds.lower, 0)
    return Bounds(
        jnp.minimum(upper, means.upper + settings.bonus_scale * bonus.upper),
        jnp.maximum(lower, means.lower - settings.bonus_scale * bonus.lower),
    )


def neutral(bounds: Bounds, horizon: int, settings: Settings) -> Bounds:
    """The outcome whose loss is 0, which a skipped visit gets: r + V̄′ = H and r + V̲′ = 0.

    With `centre` = 1 it is the cell's own estimates.
    """
    centre = settings.centre
    return Bounds((1 - centre) * horizon + centre * bounds.upper, centre * bounds.lower)
