"""Thompson sampling with a Beta posterior for each action, from Beta(`prior`, `prior`).

A reward r counts as a win with chance r. `update` has no key, so the coin is drawn at the visit and
travels in the cell's value.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from damavl_jax.learning.cells.baselines import targets
from damavl_jax.learning.cells.learner import BuiltInLearner, Cell, Feedback
from damavl_jax.learning.settings import Range


class Posteriors(NamedTuple):
    counts: Array  # [2, A]: wins and losses
    mean: Array  # V


class ValueAndCoin(NamedTuple):
    mean: Array
    coin: Array  # uniform in [0, 1)


def init(cell: Cell) -> tuple[Posteriors, ValueAndCoin]:
    first = targets.ceiling(cell)
    return Posteriors(jnp.zeros((2, cell.actions), jnp.int32), first), ValueAndCoin(
        first, 0 * first
    )


def update(state: Posteriors, feedback: Feedback) -> Posteriors:
    target = feedback.reward + feedback.next_value.mean
    won = feedback.value.coin < target / targets.ceiling(feedback)
    played = jax.nn.one_hot(feedback.action, feedback.actions, dtype=bool)
    counts = state.counts + jnp.stack([played & won, played & ~won]).astype(jnp.int32)
    return Posteriors(counts, targets.moved(state.mean, target, feedback))


def act(state: Posteriors, cell: Cell) -> tuple[Array, ValueAndCoin]:
    dtype, (for_beliefs, for_coin) = cell.holding.dtype, jax.random.split(cell.key)
    wins, losses = cell.settings.prior + state.counts.astype(dtype)
    beliefs = jnp.where(cell.legal, jax.random.beta(for_beliefs, wins, losses, dtype=dtype), -1)
    best = (beliefs == beliefs.max()).astype(dtype)
    return best / best.sum(), ValueAndCoin(state.mean, jax.random.uniform(for_coin, dtype=dtype))


LEARNER = BuiltInLearner(
    init,
    update,
    act,
    settings={"prior": 1},
    presets={"tuned": {"prior": 4}},
    ranges={"prior": Range(1e-30, math.inf, "there is no posterior to draw from", refused=True)},
    clips=True,
)
