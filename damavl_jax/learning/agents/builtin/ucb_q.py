"""Optimistic Q-learning (Jin, Allen-Zhu, Bubeck and Jordan 2018), by the textbook's rule.

It is the cell learner `q-learning`, but it reads the next step's value when the reward arrives.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.learning.agents.agent import ArrivedMove, BuiltInAgent, Me
from damavl_jax.learning.agents.builtin import common


class UcbMemory(NamedTuple):
    q: Array  # [H, S, A], in learning units
    uses: Array  # [H, S, A]


def init(me: Me) -> UcbMemory:
    shape = me.horizon, me.states, me.actions
    return UcbMemory(q=jnp.full(shape, float(me.horizon)), uses=jnp.zeros(shape, np.int32))


def update(memory: UcbMemory, move: ArrivedMove, me: Me) -> UcbMemory:
    q, played, following = (
        memory.q,
        (move.step, move.state, move.action),
        common.where_next(move, me),
    )
    uses = memory.uses.at[played].add(1)
    t = uses[played].astype(q.dtype)
    value = jnp.minimum(common.best(q[following], me.legal[following]), me.horizon)
    target = common.in_learning_units(move.reward, me) + move.discount * value + common.bonus(t, me)
    rate = (me.horizon + 1) / (me.horizon + t)
    return UcbMemory(q=q.at[played].add(rate * (target - q[played])), uses=uses)


def act(memory: UcbMemory, step: Array, state: Array, me: Me) -> Array:
    return common.greedy(memory.q[step, state], me.legal[step, state])


AGENT = BuiltInAgent(
    init, update, act, presets={"tuned": common.tuned_bonus}, name="ucb-q", needs_horizon=True
)
