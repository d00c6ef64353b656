"""Optimistic Hedge with a weighted prediction (after Fujimoto, Abe and Ariu 2025).

It has full information, and plays softmax(rate · (the sum of the reward vectors received + weight
times the latest)). `tilt` is added to the first action's logit, for a start off the centre.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from damavl_jax.learning.cells.baselines import targets
from damavl_jax.learning.cells.learner import BuiltInLearner, Cell, Feedback
from damavl_jax.learning.settings import Range


class HedgeState(NamedTuple):
    total: Array  # [A], up to a constant
    latest: Array  # [A]
    mean: Array  # V


def init(cell: Cell) -> tuple[HedgeState, Array]:
    zeros = jnp.zeros(cell.actions)
    return HedgeState(zeros, zeros, targets.ceiling(cell)), targets.ceiling(cell)


def update(state: HedgeState, feedback: Feedback) -> HedgeState:
    played = jax.nn.one_hot(feedback.action, feedback.actions, dtype=state.mean.dtype)
    # V′ is seen for the action played alone, so its shortfall is weighted by importance.
    shortfall = (targets.ceiling(feedback) - 1 - feedback.next_value) / feedback.chance
    latest = feedback.expected_rewards - played * shortfall
    total = state.total - (played * state.total).sum() + latest
    target = feedback.reward + feedback.next_value
    return HedgeState(total, latest, targets.moved(state.mean, target, feedback))


def act(state: HedgeState, cell: Cell) -> tuple[Array, Array]:
    settings, first = cell.settings, jax.nn.one_hot(0, cell.actions, dtype=state.mean.dtype)
    logits = settings.rate * (state.total + settings.weight * state.latest) + settings.tilt * first
    return jax.nn.softmax(logits, where=cell.legal), state.mean


LEARNER = BuiltInLearner(
    init,
    update,
    act,
    settings={"rate": 0.02, "weight": 1, "tilt": 0},
    presets={"tuned": {"weight": 8}},
    ranges={
        "rate": Range(0, math.inf, "it learns to play its worst action"),
        "weight": Range(0, math.inf, "it predicts the opposite of the latest rewards"),
    },
)
