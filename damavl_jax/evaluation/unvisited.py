"""What every state is worth before any visit, which depends on the game alone.

A run usually works this out as it starts. But a game of formulas can have so many states that this
takes far longer than the run. Then the host does it once for all seeds, in short calls, between
which Python sees a Ctrl-C.
"""

import functools
from typing import Any, Generic, NamedTuple

import jax
import numpy as np
from jax import Array

from damavl_jax.arrays.loops import ByStep
from damavl_jax.evaluation import backward
from damavl_jax.evaluation.gap import Gap, Q, Summary
from damavl_jax.games.dynamics import Dynamics
from damavl_jax.games.formulas.dynamics import Formulas
from damavl_jax.user_code import tracing

WORK_IN_A_CALL = 2**26
"""About how many numbers one call works on. Any less work is left to the runs."""


class Unvisited(NamedTuple, Generic[Q, Summary]):
    """Each has a first axis `[S]`."""

    means: ByStep[Q]  # G
    summaries: ByStep[Summary]


def in_a_run(gap: Gap[Q, Summary], game: Dynamics, dtype: str) -> Unvisited[Q, Summary]:
    return Unvisited(*backward.induction(gap, game, _played(gap, game, dtype)))


def if_costly(gap: Gap[Q, Summary], game: Dynamics, dtype: str) -> Unvisited[Q, Summary] | None:
    """The same as NumPy arrays, or None if a run can well afford it.

    A table is never costly, since a run reads it only once for this.
    """
    if not isinstance(game, Formulas):
        return None
    steps, work = game.steps, _work_of_a_state(game)
    if sum(map(steps.width, range(steps.horizon))) * work <= WORK_IN_A_CALL:
        return None
    with tracing.on_the_host(dtype), jax.disable_jit(False), jax.ensure_compile_time_eval():
        return _in_pieces(gap, game, dtype, max(1, WORK_IN_A_CALL // work))


def _played(gap: Gap, game: Dynamics, dtype: str) -> ByStep[Array]:
    return game.steps.select(gap.before_any_visit, backward.uniform_policies(game, dtype))


def _work_of_a_state(game: Formulas) -> int:
    """Each action of each agent is tried, and gives all rewards and the next states' chances."""
    agents, next_states = len(game.actions), max(game.steps.widths) * game.rules.moves
    return game.work + agents * max(game.actions) * (agents + next_states)


def _in_pieces(gap: Gap, game: Dynamics, dtype: str, at_a_time: int) -> Unvisited:
    """`backward.induction`, with a call for so many states."""
    steps, (gap, game) = game.steps, jax.device_put((gap, game))
    played = jax.device_get(jax.jit(functools.partial(_played, dtype=dtype))(gap, game))
    # A new function, since JAX would remember its trace of a user's old arrays.
    anew = functools.partial(backward.of_states)
    of_states = jax.jit(anew, static_argnums=() if steps.scanned else 2)

    def of_step(step: int, following: object) -> tuple:
        count, pieces = steps.width(step), []
        traced_step = np.int32(step) if steps.scanned else step
        for start in range(0, count, at_a_time):
            states = (start + np.arange(min(at_a_time, count), dtype=np.int32)) % count
            piece = of_states(gap, game, traced_step, states, played[step][states], following)
            pieces.append(jax.device_get(piece))
        return jax.tree.map(lambda *x: np.concatenate(x)[:count], *pieces)

    following = backward.after_the_last(game, played)
    by_step: Any = []
    for step in reversed(range(steps.horizon)):
        by_step.insert(0, of_step(step, following))
        following = jax.device_put(by_step[0][1])
    if steps.scanned:
        by_step = jax.tree.map(lambda *x: np.stack(x), *by_step)
    return Unvisited(*steps.unzip(by_step))
