"""Backward induction for a Markov policy."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.rows import Index
from damavl_jax.arrays.tables import Layout, Table
from damavl_jax.evaluation.gap import Gap, Q, Summary, reader
from damavl_jax.games.dynamics import Dynamics, Values


def induction(
    gap: Gap[Q, Summary], game: Dynamics, policies: ByStep[Array]
) -> tuple[ByStep[Q], ByStep[Summary]]:
    """Each step's Qs and their `summary`, with a first axis `[S]`, under `policies[S, M, A]`."""

    def back(following: Summary | None, step: Index, policies: Array) -> tuple[Summary, tuple]:
        table = None
        if following is not None:
            table = Table.create((count_states(following),), following, Layout())

        def of_state(state: Array, policy: Array) -> tuple[Q, Summary]:
            q = gap.expect(game, step, state, policy, reader(table, step))
            return q, gap.summary(q, game.legal(step, state))

        states = np.arange(len(policies), dtype=np.int32)
        q, summary = lax.map(lambda pair: of_state(*pair), (states, policies))
        return summary, (q, summary)

    # A scan needs a first carry of the right shapes. Only gaps whose summary is `Values` have one.
    steps, last = game.steps, None
    if steps.scanned:
        zeros = jnp.zeros_like(policies[0, ..., 0])
        last = cast(Summary, Values(value=zeros, best=zeros))
    return steps.unzip(steps.scan(back, last, policies, reverse=True)[1])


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
