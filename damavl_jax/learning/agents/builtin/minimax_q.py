"""Minimax-Q (Littman 1994), for two agents.

It learns Q over both agents' actions. A state's value and policy are those of its matrix game. The
n-th use of a pair of actions moves its Q at rate / n^power. An agent is not told which of its
rival's actions are legal, so its matrix game has those that it has seen the rival play there.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.errors import InputError
from damavl_jax.learning.agents.agent import ArrivedMove, BuiltInAgent, Me
from damavl_jax.learning.agents.builtin import matrix_game
from damavl_jax.learning.agents.builtin.common import where_next
from damavl_jax.learning.settings import Range


class MinimaxMemory(NamedTuple):
    joint_q: Array  # [H, S, A, A]: by its own action, and then by its rival's
    joint_uses: Array  # [H, S, A, A]
    value: Array  # [H, S]
    policy: Array  # [H, S, A]


def init(me: Me) -> MinimaxMemory:
    if me.agents != 2:
        raise InputError(f"it is for two agents, and this game has {me.agents}.")
    shape, legal = (me.horizon, me.states, me.actions, me.actions), me.legal.astype(float)
    return MinimaxMemory(
        joint_q=jnp.full(shape, me.settings.start),
        joint_uses=jnp.zeros(shape, np.int32),
        value=jnp.full(shape[:2], me.settings.start),
        policy=legal / legal.sum(-1, keepdims=True),
    )


def update(memory: MinimaxMemory, move: ArrivedMove, me: Me) -> MinimaxMemory:
    here = move.step, move.state
    played = *here, move.action, move.joint_actions[1 - me.agent]
    uses = memory.joint_uses.at[played].add(1)
    rate = me.settings.rate / uses[played].astype(memory.value.dtype) ** me.settings.power
    target = move.reward + move.discount * memory.value[where_next(move, me)]
    q = memory.joint_q.at[played].add(rate * (target - memory.joint_q[played]))
    value, policy = matrix_game.solve(q[here], me.legal[here], (uses[here] > 0).any(0))
    return MinimaxMemory(
        joint_q=q,
        joint_uses=uses,
        value=memory.value.at[here].set(value),
        policy=memory.policy.at[here].set(policy),
    )


def learned(memory: MinimaxMemory, step: Array, state: Array, me: Me) -> Array:
    return memory.policy[step, state]


def act(memory: MinimaxMemory, step: Array, state: Array, me: Me) -> Array:
    legal, explore = me.legal[step, state].astype(memory.policy.dtype), me.settings.explore
    return explore * legal / legal.sum() + (1 - explore) * memory.policy[step, state]


AGENT = BuiltInAgent(
    init,
    update,
    act,
    learned=learned,
    settings={"rate": 1, "power": 0.6, "explore": 0.2, "start": 1},
    presets={"tuned": {"power": 1, "start": 0}},
    name="minimax-q",
    ranges={
        "rate": Range(0, 1, "an update overshoots its target, or moves away from it"),
        "power": Range(0, math.inf, "its rate grows without end"),
        "explore": Range(0, 1, "it has no probabilities", refused=True),
    },
)
