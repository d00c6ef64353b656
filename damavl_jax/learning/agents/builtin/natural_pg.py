"""Natural policy gradient for a softmax policy, with a critic that learns by temporal differences.

Q(s, a) moves towards r + discount · V(s′) at `rate`, with V = π · Q. Every `period` episodes,
step_size · (Q − V) is added to all logits, which is the natural gradient.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.learning.agents.agent import ArrivedMove, BuiltInAgent, Me
from damavl_jax.learning.agents.builtin.common import where_next
from damavl_jax.learning.settings import Range


class ActorCritic(NamedTuple):
    logits: Array  # [H, S, A]
    q: Array  # [H, S, A]


def init(me: Me) -> ActorCritic:
    zeros = jnp.zeros((me.horizon, me.states, me.actions))
    return ActorCritic(logits=zeros, q=zeros)


def act(memory: ActorCritic, step: Array, state: Array, me: Me) -> Array:
    return jax.nn.softmax(memory.logits[step, state], where=me.legal[step, state])


def update(memory: ActorCritic, move: ArrivedMove, me: Me) -> ActorCritic:
    q, played, following = memory.q, (move.step, move.state, move.action), where_next(move, me)
    target = move.reward + move.discount * (act(memory, *following, me) * q[following]).sum()
    return memory._replace(q=q.at[played].add(me.settings.rate * (target - q[played])))


def plan(memory: ActorCritic, me: Me) -> ActorCritic:
    def improved(logits: Array) -> Array:
        values = (jax.nn.softmax(logits, where=me.legal) * memory.q).sum(-1, keepdims=True)
        return logits + me.settings.step_size * (memory.q - values)

    due = me.episode % me.settings.period.astype(np.int32) == 0
    return memory._replace(logits=lax.cond(due, improved, lambda logits: logits, memory.logits))


AGENT = BuiltInAgent(
    init,
    update,
    act,
    plan=plan,
    settings={"rate": 0.1, "step_size": 0.1, "period": 10},
    presets={"tuned": {"rate": 0.3, "step_size": 0.03}},
    name="natural-pg",
    ranges={
        "rate": Range(0, 1, "an update overshoots its target, or moves away from it"),
        "step_size": Range(0, math.inf, "it learns to do badly"),
        "period": Range(1, 1e9, "it never steps", refused=True, whole=True),
    },
)
