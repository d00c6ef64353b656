"""Delayed Exp3 with an adaptive rate (György and Joulani 2021).

It plays exponential weights on importance-weighted losses, with η = √(log A / (n′A + T)) times
`eta_scale`. T is the running total of the rewards still awaited.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from damavl_jax.learning.cells.baselines import targets
from damavl_jax.learning.cells.learner import Cell, Feedback, Learner


class Exp3State(NamedTuple):
    losses: Array  # [A]: L, up to a constant
    mean: Array  # V


def init(cell: Cell) -> tuple[Exp3State, Array]:
    return Exp3State(jnp.zeros(cell.actions), targets.ceiling(cell)), targets.ceiling(cell)


def update(state: Exp3State, feedback: Feedback) -> Exp3State:
    target = feedback.reward + feedback.next_value
    loss = (1 - target / targets.ceiling(feedback)) / feedback.chance
    played = jax.nn.one_hot(feedback.action, feedback.actions, dtype=loss.dtype)
    # Only differences matter. Taken from an action in play, they stay small enough for float32.
    losses = state.losses - (played * state.losses).sum() + played * loss
    return Exp3State(losses, targets.moved(state.mean, target, feedback))


def act(state: Exp3State, cell: Cell) -> tuple[Array, Array]:
    count = cell.visits.astype(cell.holding.dtype) * cell.actions + cell.holding
    eta = cell.settings.eta_scale * jnp.sqrt(math.log(cell.actions) / count)
    return jax.nn.softmax(-eta * state.losses, where=cell.legal), state.mean


LEARNER = Learner(init, update, act, presets={"tuned": {"eta_scale": 4}})
