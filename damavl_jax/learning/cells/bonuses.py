"""The widths β̄ and β̲ of V-learning's optimistic and pessimistic values."""

import jax.numpy as jnp
from jax import Array

from damavl_jax.learning.cells.learner import Cell


def delay(cell: Cell) -> tuple[Array, Array]:
    """β̄ = 12H²√((nA + Tⁿ)ι)/n + 4H²·d_max·ι/n and β̲ = 2√(H³ι/n) + 2H²·d_max·ι/n."""
    horizon, iota, used = float(cell.horizon), cell.settings.iota, _used(cell)
    share = 1 / used
    waiting = 2 * horizon**2 * cell.settings.d_max * iota * share
    spread = jnp.sqrt((used * cell.actions + cell.holding_at_used) * iota)
    return (
        12 * horizon**2 * spread * share + 2 * waiting,
        2 * jnp.sqrt(horizon**3 * iota * share) + waiting,
    )


def skipping(cell: Cell) -> tuple[Array, Array]:
    """β̄ = 24H²C√T·ι/n + 18H²√(A/n)·ι and β̲ = 2H²((4T)^¼ + 2)/n + 2√(H³ι/n)."""
    horizon, iota, share = float(cell.horizon), cell.settings.iota, 1 / _used(cell)
    root, root_share = jnp.sqrt(cell.holding), jnp.sqrt(share)
    upper = 24 * cell.settings.c * root * share + 18 * cell.actions**0.5 * root_share
    lower = 2 * horizon**2 * (jnp.sqrt(2 * root) + 2) * share
    return horizon**2 * iota * upper, lower + 2 * jnp.sqrt(horizon**3 * iota) * root_share


def original(cell: Cell) -> tuple[Array, Array]:
    """β̄ = β̲ = √(H³Aι/n), as in V-learning without delays."""
    bonus = jnp.sqrt(float(cell.horizon**3 * cell.actions) * cell.settings.iota / _used(cell))
    return bonus, bonus


def _used(cell: Cell) -> Array:
    return cell.used.astype(cell.holding.dtype)
