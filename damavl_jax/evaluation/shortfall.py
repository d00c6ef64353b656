"""The regret of an agent that is alone: the sum of V*(s) − Q*(s, a) over all that it has played."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import rows
from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.rows import Index
from damavl_jax.evaluation.stationary import Stationary
from damavl_jax.evaluation.sums import SumOverRun
from damavl_jax.games import steps
from damavl_jax.games.dynamics import Dynamics
from damavl_jax.games.game import Game
from damavl_jax.learning.moves import Move, Visit


def shortfalls(game: Game) -> np.ndarray:
    """`[H, S, A]`: V* − Q* in learning units, by backward induction in float64."""
    table, values = steps.with_tables(game), np.zeros(game.states)
    if game.discount is not None:  # Its one step is followed by the best that it can do for ever.
        uniform = Stationary(game).evaluate(game.legal[0].astype(float))
        values = (game.discount * (uniform.state_value + uniform.state_gain))[:, 0]
    found = np.zeros((game.horizon, game.states, *game.actions))
    for step in reversed(range(game.horizon)):
        later = (table.probabilities[step] * values[table.successors[step]]).sum(-1)
        q, legal = table.rewards[step, ..., 0] + later, table.legal[step, :, 0]
        values = np.where(legal, q, -np.inf).max(-1)
        found[step] = np.where(legal, values[:, None] - q, 0)
    return found / steps.units(game).scale


@dataclasses.dataclass(frozen=True)
class Shortfall(SumOverRun):
    game: Dynamics
    table: Array  # as from `shortfalls`
    saved_as = "regret"

    def zero(self) -> Array:
        return jnp.zeros(1, self.table.dtype)

    def term(self, visits: ByStep[Visit], moves: ByStep[Move]) -> Array:
        def of_step(step: Index, visit: Visit, move: Move) -> Array:
            return rows.look_up(self.table, self.game.label(*visit.cell), move.action, step=step)

        each = self.game.steps.stacked(self.game.steps.map(of_step, visits, moves))
        return each.sum(0)
