"""The widths β̄ and β̲ of V-learning's optimistic and pessimistic values."""

import jax.numpy as jnp
from jax import Array

from damavl_jax.learning.protocol import Cell


def delay(cell: Cell) -> tuple[Array, Array]:
    """β̄ = 12H²√((uA + Tᵘ)ι)/u + 4H²·d_max·ι/u and β̲ = 2√(H³ι/u) + 2H²·d_max·ι/u."""
    horizon, iota, used = float(cell.horizon), cell.settings.iota, _used(cell)
    share = 1 / used
    waiting = 2 * horizon**2 * cell.settings.d_max * iota * share
    spread = jnp.sqrt((used * cell.actions + cell.holding_at_used) * iota)
    return (
        12 * horizon**2 * spread * share + 2 * waiting,
        2 * jnp.sqrt(horizon**3 * iota * share) + waiting,
    )


def skipping(cell: Cell) -> tuple[Array, Array]:
    """β̄ = 24H²C√Tⁿ·ι/u + 18H²√(A/u)·ι and β̲ = 2H²((4Tⁿ)^¼ + 2)/u + 2√(H³ι/u)."""
    horizon, iota, share = float(cell.horizon), cell.settings.iota, 1 / _used(cell)
    root, root_share = jnp.sqrt(cell.holding), jnp.sqrt(share)
    upper = 24 * cell.settings.c * root * share + 18 * cell.actions**0.5 * root_share
    lower = 2 * horizon**2 * (jnp.sqrt(2 * root) + 2) * share
    return horizon**2 * iota * upper, lower + 2 * jnp.sqrt(horizon**3 * iota) * root_share


def original(cell: Cell) -> tuple[Array, Array]:
    """β̄ = β̲ = √(H³Aι/u), as in V-learning without delays."""
    bonus = jnp.sqrt(float(cell.horizon**3 * cell.actions) * cell.settings.iota / _used(cell))
    return bonus, bonus


def _used(cell: Cell) -> Array:
    return cell.used.astype(cell.holding.dtype)
