"""The one hook by which the evaluator shares a cell's queue.

If the agents of the output policy draw alone, each weighs its visits in its own order of use. The
exact gap then needs an average in that order (`evaluation/independent.py`). A second queue would
repeat all the work of the release rule. So the evaluator gives each move some numbers `to_average`,
they wait with the move's reward, and each `Decision` reports their `average` over the used visits.

The learner never sees them, and no other run has them.
"""

import dataclasses
from typing import NamedTuple

import jax
from jax import Array

from damavl_jax.arrays import means
from damavl_jax.learning.cells.calls import CellLearner
from damavl_jax.learning.cells.learner import LearnerState
from damavl_jax.learning.cells.rules.contract import Skip, Turn
from damavl_jax.learning.moves import Move


class Beside(NamedTuple):
    """Something of the learner's, beside the evaluator's. Checkpoints use these names."""

    own: LearnerState
    sequences: LearnerState


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class WithOwnAverage:
    """A `Updater` that also averages each move's `to_average`, with the paper's weights α."""

    learner: CellLearner

    @staticmethod
    def first(state: LearnerState, average: Array) -> Beside:
        return Beside(own=state, sequences=means.start(average))

    def update(self, state: Beside, move: Move, turn: Turn, skip: Skip | None = None) -> Beside:
        horizon = self.learner.inspected.sizes.horizon
        return Beside(
            sequences=means.include(state.sequences, move.to_average, turn.used, horizon),
            own=self.learner.update(state.own, move, turn, skip),
        )

    def for_acting(self, state: Beside) -> Beside:
        return Beside(own=self.learner.for_acting(state.own), sequences=state.sequences.value)

    def keep(self, move: Move) -> Beside:
        return Beside(own=self.learner.keep(move), sequences=move.to_average)

    def restore(self, kept: Beside) -> Move:
        return self.learner.restore(kept.own)._replace(to_average=kept.sequences)
