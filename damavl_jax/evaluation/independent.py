"""The exact gap of an output policy whose agents draw alone, as those of Naive-MAVL do.

Each agent then weighs its visits in its own order of use, and the agents combine by product. So G
is each agent's own average of the chances of its sequences (`tree.py`). The cells keep that average
for the evaluator, through the hook in `learning/cells/own_average.py`, and it needs no history.
"""

from jax import Array

from damavl_jax.arrays.loops import ByStep
from damavl_jax.evaluation import output
from damavl_jax.evaluation.exact import Sequences
from damavl_jax.evaluation.observer import Observation
from damavl_jax.evaluation.stream import GapStream, GapTables
from damavl_jax.learning.moves import Move, Visit


class IndependentGapStream(GapStream[Sequences, Sequences]):
    def init(self) -> GapTables:
        tables = super().init()
        no_histories = self.game.steps.select(lambda _: None, tables.histories)
        return tables._replace(root=None, histories=no_histories)

    def first_averages(self) -> ByStep[Array]:
        """`[S, M, entries]` for each step: the chances of the sequences under uniform play."""
        return self.game.steps.select(lambda mean: mean.chances, self.before_any_visit.means)

    def with_sequences(
        self, tally: GapTables, visits: ByStep[Visit], moves: ByStep[Move]
    ) -> tuple[GapTables, ByStep[Move]]:
        """The moves with the chances of their sequences, as the numbers `to_average`."""
        steps = self.game.steps
        worths = steps.select(_mean, moves)
        next_values, qs = self.expect(tally.next_values, visits, moves, worths)
        moves = steps.select(lambda move, q: move._replace(to_average=q.chances), moves, qs)
        return tally._replace(next_values=next_values), moves

    def observe(
        self, tally: GapTables, visits: ByStep[Visit], moves: ByStep[Move]
    ) -> Observation[GapTables]:
        steps = self.game.steps
        sums = output.record(tally.sums, steps.first(visits), _mean(steps.first(moves)))
        return Observation(tally=tally._replace(sums=sums))


def _mean(move: Move) -> Sequences:
    return Sequences(value=None, chances=move.average)
