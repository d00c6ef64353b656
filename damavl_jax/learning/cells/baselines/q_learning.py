"""Optimistic Q-learning (Jin, Allen-Zhu, Bubeck and Jordan 2018), for each agent alone.

Q starts at H. At the t-th use of an action, Q ← Q + α_t(r + V′ + c√(H³ι/t) − Q), with
α_t = (H + 1)/(H + t) and c = `bonus_scale`. V = min(H, max Q), and play is greedy.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.learning.cells.learner import Cell, Feedback, Learner


class QState(NamedTuple):
    q: Array  # [A]
    uses: Array  # [A]


def init(cell: Cell) -> tuple[QState, Array]:
    ceiling = jnp.full_like(cell.holding, cell.horizon)
    return QState(jnp.full(cell.actions, ceiling), jnp.zeros(cell.actions, np.int32)), ceiling


def update(state: QState, feedback: Feedback) -> QState:
    horizon, settings = feedback.horizon, feedback.settings
    played = np.arange(feedback.actions, dtype=np.int32) == feedback.action
    uses = state.uses + played.astype(np.int32)
    t = uses[feedback.action].astype(state.q.dtype)
    bonus = settings.bonus_scale * jnp.sqrt(float(horizon**3) * settings.iota / t)
    step = (horizon + 1) / (horizon + t) * (feedback.reward + feedback.next_value + bonus - state.q)
    return QState(jnp.where(played, state.q + step, state.q), uses)


def act(state: QState, cell: Cell) -> tuple[Array, Array]:
    q = jnp.where(cell.legal, state.q, -jnp.inf)
    best = (q == q.max()).astype(q.dtype)
    return best / best.sum(), jnp.minimum(q.max(), cell.horizon)


LEARNER = Learner(init, update, act, presets={"tuned": {"bonus_scale": 0.1}})
