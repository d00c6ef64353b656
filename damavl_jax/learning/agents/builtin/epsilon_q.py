"""Q-learning with ε-greedy play (Watkins 1989).

Q ← Q + rate · (r + discount · max Q(s′) − Q), with Q as it is when the reward arrives. In episode
k it plays uniformly with the chance explore · exp(−decay · (k − 1)), and otherwise greedily.
"""

import math

import jax.numpy as jnp
from jax import Array

from damavl_jax.learning.agents.agent import ArrivedMove, BuiltInAgent, Me
from damavl_jax.learning.agents.builtin.common import best, greedy, where_next
from damavl_jax.learning.settings import Range


def init(me: Me) -> Array:
    """`[H, S, A]`. With `warm`, an action is worth its mean reward for all the time left."""
    steps_left = me.horizon - jnp.arange(me.horizon, dtype=me.discount.dtype)
    time_left = jnp.where(me.discount < 1, 1 / (1 - me.discount), steps_left)
    warm = me.mean_rewards * time_left[:, None, None]
    return jnp.where(me.settings.warm != 0, warm, me.settings.start)


def update(q: Array, move: ArrivedMove, me: Me) -> Array:
    played, following = (move.step, move.state, move.action), where_next(move, me)
    target = move.reward + move.discount * best(q[following], me.legal[following])
    return q.at[played].add(me.settings.rate * (target - q[played]))


def learned(q: Array, step: Array, state: Array, me: Me) -> Array:
    return greedy(q[step, state], me.legal[step, state])


def act(q: Array, step: Array, state: Array, me: Me) -> Array:
    earlier = (me.episode - 1).astype(q.dtype)
    chance = me.settings.explore * jnp.exp(-me.settings.decay * earlier)
    return greedy(q[step, state], me.legal[step, state], chance)


AGENT = BuiltInAgent(
    init,
    update,
    act,
    learned=learned,
    settings={"rate": 0.1, "explore": 0.1, "decay": 0, "start": 0, "warm": 0},
    presets={"tuned": {"rate": 0.3, "explore": 0.03}},
    name="epsilon-q",
    ranges={
        "rate": Range(0, 1, "an update overshoots its target, or moves away from it"),
        "explore": Range(0, 1, "it has no probabilities", refused=True),
        "decay": Range(0, math.inf, "its chance to explore grows past 1", refused=True),
        "warm": Range(0, 1, "it starts as with warm = 1"),
    },
    means_if="warm",
)
