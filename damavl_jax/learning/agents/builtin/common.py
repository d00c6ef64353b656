"""What several built-in agents do alike."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.learning.agents.agent import ArrivedMove, Me


def best(q: Array, legal: Array) -> Array:
    """The highest value of a legal action. The last axis of both arrays is the action."""
    return jnp.where(legal, q, -jnp.inf).max(-1)


def greedy(q: Array, legal: Array, explore: Array | float = 0) -> Array:
    """Uniform play with the chance `explore`. The best legal actions share the rest equally."""
    top = best(q, legal)
    chosen = legal & (q == top)
    others = explore / _count(legal, q) + 0 * top  # A Q that is not finite must stop the run.
    return jnp.where(
        chosen, others + (1 - explore) / _count(chosen, q), jnp.where(legal, others, 0)
    )


def _count(actions: Array, like: Array) -> Array:
    return actions.sum(dtype=np.int32).astype(like.dtype)


def where_next(move: ArrivedMove, me: Me) -> tuple[Array, Array]:
    """The step and the state that a move led to. In a continuing game the step stays 0."""
    return jnp.minimum(move.step + 1, me.horizon - 1), move.next_state


def in_learning_units(reward: Array, me: Me) -> Array:
    """Rewards that lie in [0, 1] stay as they are. Any other range is mapped onto that."""
    low, high = me.bounds
    inside = (low >= 0) & (high <= 1)
    return jnp.where(inside, reward, (reward - low) / jnp.where(high > low, high - low, 1))


def bonus(uses: Array, me: Me) -> Array:
    """c√(H³ι/t) after t uses of an action, with c = `bonus_scale`."""
    return me.settings.bonus_scale * jnp.sqrt(float(me.horizon**3) * me.settings.iota / uses)


def tuned_bonus(horizon: int) -> dict[str, float]:
    """The preset `tuned`, under which the bonus is √(ι/t)."""
    return {"bonus_scale": horizon**-1.5}
