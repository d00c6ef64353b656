"""Backward induction for a Markov policy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.arrays.tables import Layout, Table
from damavl_jax.evaluation.gap import Gap, Q, Summary, reader
from damavl_jax.games.dynamics import Dynamics, Values


def induction(
    gap: Gap[Q, Summary], game: Dynamics, policies: ByStep[Array]
) -> tuple[ByStep[Q], ByStep[Summary]]:
    """Each step's Qs and their `summary`, with a first axis `[S]`, under `policies[S, M, A]`."""

    def back(following: Summary | None, step: Index, policies: Array) -> tuple[Summary, tuple]:
        states = np.arange(len(policies), dtype=np.int32)
        q, summary = of_states(gap, game, step, states, policies, following)
        return summary, (q, summary)

    _, by_step = game.steps.scan(back, after_the_last(game, policies), policies, reverse=True)
    return game.steps.unzip(by_step)


def of_states(
    gap: Gap[Q, Summary],
    game: Dynamics,
    step: Index,
    states: Numbers,
    policies: Array,
    following: Summary | None,
) -> tuple[Q, Summary]:
    """Those of some states of a step. `following` has the summaries of all the next step's."""
    table = None
    if following is not None:
        table = Table.create((count_states(following),), following, Layout())

    def of_state(state: Array, policy: Array) -> tuple[Q, Summary]:
        q = gap.expect(game, step, state, policy, reader(table, step))
        return q, gap.summary(q, game.legal(step, state))

    return lax.map(lambda pair: of_state(*pair), (states, policies))


def after_the_last(game: Dynamics, policies: ByStep[Array]) -> Any:
    """What follows the last step.

    A scan needs a first carry of the right shapes. Only gaps whose summary is `Values` are scanned.
    """
    if not game.steps.scanned:
        return None
    zeros = jnp.zeros_like(policies[0, ..., 0])
    return Values(value=zeros, best=zeros)


def count_states(by_state: object) -> int:
    """The length of the first axis of a pytree's arrays."""
    return len(jax.tree.leaves(by_state)[0])


def of_first_states(gap: Gap[Q, Summary], game: Dynamics, policies: ByStep[Array]) -> Q:
    """Their Q, as `Gap.of_episode` takes it."""
    first = game.steps.first(induction(gap, game, policies)[0])
    return jax.tree.map(lambda x: x[: len(game.initial)], first)


def uniform_policies(game: Dynamics, dtype: str) -> ByStep[Array]:
    """`[S, M, A]` for each step: uniform over the legal actions."""

    def of_step(step: Index) -> Array:
        legal = game.steps.over_states(game.legal, step).astype(dtype)
        return legal / legal.sum(-1, keepdims=True)

    return game.steps.map(of_step)
