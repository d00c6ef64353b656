"""Tsallis-INF for delays (Zimmert and Seldin 2020), on the loss estimates L of `exp3`.

It plays the x that minimises ⟨x, L⟩ − 2√n′ Σ√xₐ + √(2T / log A) Σ xₐ log xₐ, with L multiplied by
`eta_scale`.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from damavl_jax.learning.cells.baselines import exp3
from damavl_jax.learning.cells.learner import Cell, Learner

_TURNS = 8


def act(state: exp3.Exp3State, cell: Cell) -> tuple[Array, Array]:
    root = jnp.sqrt(cell.visits.astype(cell.holding.dtype))
    entropy = jnp.sqrt(2 * cell.holding / math.log(max(cell.actions, 2)))
    return minimiser(cell.settings.eta_scale * state.losses, root, entropy, cell.legal), state.mean


def minimiser(losses: Array, root: Array, entropy: Array, legal: Array) -> Array:
    """With xₐ = exp(−2tₐ), it has root · exp(tₐ) + 2 · entropy · tₐ = Lₐ + μ for one μ.

    Newton's method finds each t from above, and the μ with log Σx = 0 from below. Both functions
    are convex, so neither overshoots.
    """
    losses = jnp.where(legal, losses - jnp.where(legal, losses, jnp.inf).min(), 0)

    def solve(mu: Array) -> tuple[Array, Array]:
        """x, and −d log x / dμ."""

        def turn(_: int, t: Array) -> Array:
            steep = root * jnp.exp(t)
            return t - (steep + 2 * entropy * t - level) / (steep + 2 * entropy)

        level = losses + mu
        above = jnp.minimum(jnp.log(level / root), (level - root) / (root + 2 * entropy))
        t = lax.fori_loop(0, _TURNS, turn, above)
        return jnp.where(legal, jnp.exp(-2 * t), 0), 2 / (root * jnp.exp(t) + 2 * entropy)

    def turn(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        x, slope = solve(carry[0])
        return carry[0] + jnp.log(x.sum()) * x.sum() / (x * slope).sum(), x / x.sum()

    return lax.fori_loop(0, _TURNS, turn, (root, losses))[1]


LEARNER = Learner(exp3.init, exp3.update, act, presets={"tuned": {"eta_scale": 8}})
