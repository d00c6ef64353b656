"""What several built-in agents do alike."""

import jax.numpy as jnp
from jax import Array

from damavl_jax.learning.agents.agent import ArrivedMove, Me


def best(q: Array, legal: Array) -> Array:
    """The highest value of a legal action. The last axis of both arrays is the action."""
    return jnp.where(legal, q, -jnp.inf).max(-1)


def greedy(q: Array, legal: Array) -> Array:
    """The best legal actions share the chance equally."""
    return uniform(legal & (q == best(q, legal)), q)


def uniform(chosen: Array, like: Array) -> Array:
    weights = chosen.astype(like.dtype)
    return weights * (1 / weights.sum())


def exploring(policy: Array, legal: Array, chance: Array) -> Array:
    """The policy that plays uniformly with this chance, and otherwise as given."""
    return chance * uniform(legal, policy) + (1 - chance) * policy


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
