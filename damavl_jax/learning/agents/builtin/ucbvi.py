"""UCBVI (Azar, Osband and Munos 2017): estimate the game, and plan in it with optimism.

Q = min(the most that is left, r̂ + bonus + P̂V). With `pooled`, all steps share their counts. With
`lazy`, it plans only once some count has doubled (after Howson, Pike-Burke and Filippi 2023).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.learning.agents.agent import ArrivedMove, BuiltInAgent, Me
from damavl_jax.learning.agents.builtin import common
from damavl_jax.learning.settings import Range


class Estimates(NamedTuple):
    """The first axis is the step. Pooled counts all lie at step 0."""

    q: Array  # [H, S, A], in learning units
    uses: Array  # [H, S, A]
    mean_rewards: Array  # [H, S, A]
    transitions: Array  # [H, S, A, S]: how often each next state came
    planned_uses: Array  # `uses` as of the latest plan
    stale: Array  # whether it is time to plan


def init(me: Me) -> Estimates:
    shape = me.horizon, me.states, me.actions
    return Estimates(
        q=jnp.zeros(shape),
        uses=jnp.zeros(shape, np.int32),
        mean_rewards=jnp.zeros(shape),
        transitions=jnp.zeros((*shape, me.states), np.int32),
        planned_uses=jnp.zeros(shape, np.int32),
        stale=jnp.bool(True),
    )


def update(memory: Estimates, move: ArrivedMove, me: Me) -> Estimates:
    played = _layer(move.step, me), move.state, move.action
    all_uses = memory.uses.at[played].add(1)
    uses = all_uses[played]
    error = common.in_learning_units(move.reward, me) - memory.mean_rewards[played]
    went_on = (move.discount > 0).astype(np.int32)
    return memory._replace(
        uses=all_uses,
        mean_rewards=memory.mean_rewards.at[played].add(error / uses.astype(error.dtype)),
        transitions=memory.transitions.at[*played, move.next_state].add(went_on),
        stale=memory.stale | (me.settings.lazy == 0) | (uses // 2 >= memory.planned_uses[played]),
    )


def plan(memory: Estimates, me: Me) -> Estimates:
    dtype = memory.q.dtype

    def back(next_values: Array, step: Array) -> tuple[Array, Array]:
        layer, most = _layer(step, me), (me.horizon - step).astype(dtype)
        uses, counts = memory.uses[layer].astype(dtype), memory.transitions[layer].astype(dtype)
        total = counts.sum(-1)
        later = jnp.where(total > 0, counts @ next_values / total, most - 1)
        hoped = memory.mean_rewards[layer] + common.bonus(uses, me) + later
        q = jnp.where(uses > 0, jnp.minimum(hoped, most), most)
        return common.best(q, me.legal[step]), q

    def planned(memory: Estimates) -> Estimates:
        steps = jnp.arange(me.horizon, dtype=np.int32)
        _, q = lax.scan(back, jnp.zeros(me.states, dtype), steps, reverse=True)
        return memory._replace(q=q, planned_uses=memory.uses, stale=jnp.bool(False))

    return lax.cond(memory.stale, planned, lambda memory: memory, memory)


def act(memory: Estimates, step: Array, state: Array, me: Me) -> Array:
    return common.greedy(memory.q[step, state], me.legal[step, state])


def _layer(step: Array, me: Me) -> Array:
    return jnp.where(me.settings.pooled != 0, 0, step)


AGENT = BuiltInAgent(
    init,
    update,
    act,
    plan=plan,
    settings={"pooled": 0, "lazy": 0},
    presets={"tuned": common.tuned_bonus},
    name="ucbvi",
    ranges={
        "pooled": Range(0, 1, "it counts as with pooled = 1"),
        "lazy": Range(0, 1, "it plans as with lazy = 1"),
    },
    needs_horizon=True,
)
