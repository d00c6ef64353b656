"""What every rule does at a step without delays: use each visit at the next one."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays.tables import Table
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.learning.cells.learner import LearnerState
from damavl_jax.learning.cells.rules.contract import (
    Kept,
    Latest,
    Memo,
    Released,
    Rule,
    Turn,
    Updater,
)
from damavl_jax.learning.moves import Move, Visit
from damavl_jax.learning.storage import Storage


class Immediate(Rule[Table]):
    """Its queue is just the learner's state."""

    name = "immediate"

    def init(self, states: LearnerState, blank: Kept, learner: Updater, storage: Storage) -> Table:
        return storage.table(states)

    def release(self, queue: Table, visit: Visit, latest: Latest, learner: Updater) -> Released:
        state = learner.for_acting(queue.read(*visit.cell))
        return Released(state=state, counts=latest.counts._replace(used=visit.number - 1))

    def hold(
        self, queue: Table, visit: Visit, move: Move, memo: Memo, learner: Updater
    ) -> tuple[Table, Array]:
        state = learner.update(queue.read(*visit.cell), move, Turn.in_order(visit, move))
        return queue.write(*visit.cell, row=state), jnp.int32(0)

    def save(self, queue: Table, visits: np.ndarray, used: np.ndarray, episode: int) -> SavedTrees:
        return {"learner": queue.rows()}

    def load(self, queue: Table, saved: SavedTrees, visits: np.ndarray, used: np.ndarray) -> None:
        queue.fill(saved["learner"])
