"""An agent's tables at one step, and their form in a checkpoint."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from damavl_jax.arrays import wide
from damavl_jax.arrays.tables import Row, Table
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.learning.cells import unreceived
from damavl_jax.learning.cells.calls import InspectedLearner
from damavl_jax.learning.cells.own_average import Beside
from damavl_jax.learning.cells.rules.contract import Rule
from damavl_jax.learning.cells.rules.immediate import Immediate
from damavl_jax.learning.moves import Counts


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CellTables:
    """They have a row for each state."""

    latest: Table  # as of each cell's latest visit: its `Counts` if `delayed`, and its value
    queue: object  # the release rule's own: the learner's state, and the visits that wait
    unreceived: Table | None  # if C is observed
    delayed: bool = dataclasses.field(metadata={"static": True})

    @staticmethod
    def rule_for(inspected: InspectedLearner, delayed: bool) -> Rule:
        return inspected.algorithm.release if delayed else Immediate()

    def rule(self, inspected: InspectedLearner) -> Rule:
        return self.rule_for(inspected, self.delayed)

    def save(self, inspected: InspectedLearner, visits: np.ndarray, episode: int) -> SavedTrees:
        """Tables of NumPy arrays, as a checkpoint holds them."""
        counts, value = self.latest.rows()
        used = counts.used if counts else visits
        saved = self.rule(inspected).save(self.queue, visits, used, episode)
        if not isinstance(saved["learner"], Beside):
            saved = _with_learners(saved, lambda own: Beside(own=own, sequences=None))
        saved["value"] = value
        if counts:
            saved |= counts._asdict() | {"holding": counts.holding.to_int64()}
        if self.unreceived:
            saved |= unreceived.save(self.unreceived, episode)
        return saved

    def load(
        self, inspected: InspectedLearner, saved: SavedTrees, visits: np.ndarray, averages: bool
    ) -> None:
        """Fill fresh tables of NumPy arrays with what `save` gave."""
        counts = None
        if self.delayed:
            counts = Counts(
                holding=wide.Wide(*np.divmod(saved["holding"], 1 << wide.BITS)),
                used=saved["used"],
                holding_at_used=saved["holding_at_used"],
                skipped=saved["skipped"],
            )
        self.latest.fill(Row(bookkeeping=counts, data=saved["value"]))
        of_rule = saved if averages else _with_learners(saved, lambda both: both.own)
        self.rule(inspected).load(self.queue, of_rule, visits, saved.get("used", visits))
        if self.unreceived:
            unreceived.load(self.unreceived, saved)


def _with_learners(saved: SavedTrees, change: Callable) -> SavedTrees:
    """Change all that is the learner's. A checkpoint always has it `Beside` an own average."""
    saved = saved | {"learner": change(saved["learner"])}
    for name in saved.keys() & {"snapshots", "pending"}:
        saved[name] = saved[name] | {"content": change(saved[name]["content"])}
    return saved
