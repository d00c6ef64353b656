"""The streaming evaluator of Algorithm 2's policy, started from episode k or from a uniform one.

At a state, that policy draws a visit i ≤ n with the weight α_nⁱ, where n is the largest used count
of any agent, and plays as the agents did then. So the state is worth G_n = Σ_i α_nⁱ·Q_i. Here Q_i
is the expectation, under the policies of visit i, of the reward plus what the next state was worth
in that episode. Each episode thus adds one Q to the G of each state that it visits, and nothing
else of the past is needed. The step before needs only a `Gap.summary` of G, such as its values.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.rows import Index
from damavl_jax.arrays.tables import Table, Use
from damavl_jax.arrays.trees import SavedTrees, Tree
from damavl_jax.evaluation import backward, output, unvisited
from damavl_jax.evaluation.gap import Gap, Q, Summary, reader
from damavl_jax.evaluation.history import InUse, MeanHistory
from damavl_jax.evaluation.observer import Observation, Observer
from damavl_jax.evaluation.unvisited import Unvisited
from damavl_jax.games.dynamics import Dynamics
from damavl_jax.learning.moves import Move, Visit
from damavl_jax.learning.storage import Storage


class GapTables(NamedTuple):
    root: MeanHistory | None  # of the first states, with all of G
    sums: Table  # as in `output`
    histories: ByStep[MeanHistory | None]  # of the later steps, with the `summary` of G
    next_values: ByStep[Table | None]  # at each step but the last, the next one's summaries now


@dataclasses.dataclass(frozen=True)
class GapStream(Observer[GapTables], Generic[Q, Summary]):
    """One kind of gap, of an output policy whose agents share their draws."""

    kind: str
    gap: Gap[Q, Summary]
    game: Dynamics
    storage: Callable[[Index], Storage]
    in_order: bool  # whether all agents release in order, and skip nothing
    known: Unvisited[Q, Summary] | None = None  # if the host has worked it out

    def observe(
        self, tally: GapTables, visits: ByStep[Visit], moves: ByStep[Move]
    ) -> Observation[GapTables]:
        steps = self.game.steps

        # What each visited state is worth now, what the visits are worth, and then their new G.
        _, in_use = steps.update(self._read, tally.histories, visits, moves)
        worths = steps.select(lambda found: found.mean, in_use)
        next_values, qs = self.expect(tally.next_values, visits, moves, worths)
        histories, flags = steps.update(self._include, tally.histories, visits, moves, in_use, qs)

        # The same for the first state, whose whole G is needed.
        visit, move, root = steps.first(visits), steps.first(moves), tally.root
        assert root
        at_root: InUse[Q] = root.read(visit, move, _whole)
        root, full = root.include(visit, move, at_root, steps.first(qs), _whole, steps.horizon)
        sums = output.record(tally.sums, visit, at_root.mean)

        tally = GapTables(root=root, sums=sums, histories=histories, next_values=next_values)
        full |= lax.reduce_or(steps.stacked(flags), (0,))
        return Observation(tally=tally, full=full, unplayed=qs)

    def expect(
        self,
        next_values: ByStep[Table | None],
        visits: ByStep[Visit],
        moves: ByStep[Move],
        worths: ByStep[Summary],
    ) -> tuple[ByStep[Table | None], ByStep[Q]]:
        """Note what each visited state is worth now, and give every visit its Q."""
        steps = self.game.steps

        def note(step: Index, table: Table | None, following: tuple) -> tuple[Table | None, None]:
            state, worth = following
            return table and table.write(step, state, row=worth), None

        def q_of(step: Index, table: Table | None, visit: Visit, move: Move) -> tuple:
            played = self.gap.of_visit(move.policy, move.action)
            return table, self.gap.expect(self.game, step, visit.state, played, reader(table, step))

        visited = steps.select(lambda visit, worth: (visit.state, worth), visits, worths)
        next_values, _ = steps.update(note, next_values, steps.following(visited))
        return next_values, steps.update(q_of, next_values, visits, moves)[1]

    def _read(
        self, step: Index, history: MeanHistory | None, visit: Visit, move: Move
    ) -> tuple[MeanHistory | None, InUse]:
        if not history:
            return None, InUse(mean=None, waiting=None)
        return history, history.read(visit, move, self._summary_at(visit))

    def _include(
        self,
        step: Index,
        history: MeanHistory | None,
        visit: Visit,
        move: Move,
        in_use: InUse,
        q: Q,
    ) -> tuple[MeanHistory | None, Array]:
        if not history:
            return None, jnp.int32(0)
        horizon = self.game.steps.horizon
        return history.include(visit, move, in_use, q, self._summary_at(visit), horizon)

    def _summary_at(self, visit: Visit) -> Callable[[Q], Summary]:
        return functools.partial(self.gap.summary, legal=self.game.legal(*visit.cell))

    def measure(self, tally: GapTables, episode: Array) -> output.PolicyValues:
        return output.measure(self.gap, self.game, tally.sums, episode)

    @functools.cached_property
    def before_any_visit(self) -> Unvisited[Q, Summary]:
        return self.known or unvisited.in_a_run(self.gap, self.game, self.storage(0).dtype)

    def init(self) -> GapTables:
        game, steps, agents = self.game, self.game.steps, len(self.game.actions)
        means, summaries = self.before_any_visit

        def history(step: Index, mean: Q, summary: Summary) -> MeanHistory | None:
            if not steps.scanned and step == 0:
                return None
            return MeanHistory.create(self.storage(step), mean, summary, agents, self.in_order)

        def next_values(step: Index, summary: Summary) -> Table | None:
            if not steps.scanned and step == steps.horizon - 1:
                return None
            storage = self.storage(step)._replace(states=backward.count_states(summary))
            return storage.table(summary, Use.ROW if game.sparse(step) else Use.RANGE)

        first = jax.tree.map(lambda x: x[: len(game.initial)], steps.first(means))
        at_first = self.storage(0)._replace(states=len(game.initial), stacked=False)
        return GapTables(
            root=MeanHistory.create(at_first, first, first, agents, self.in_order),
            sums=output.init(first, at_first),
            histories=steps.map(history, means, summaries),
            next_values=steps.map(next_values, steps.following(summaries)),
        )

    def save(self, tally: GapTables, unused: list[np.ndarray], episode: int) -> SavedTrees:
        saved = {}
        for section, (history, next_values) in enumerate(self._sections(tally)):
            own = {"next_values": next_values and next_values.rows()}
            if history:
                own |= history.save(unused[section], episode)
            saved[f"cells.{section}.gaps.{self.kind}"] = own
        root = output.save(tally.sums)
        if tally.root:
            at_first = unused[0][:, 0] if self.game.steps.scanned else unused[0]
            root |= tally.root.save(at_first[:, : tally.sums.shape[0]], episode)
        return saved | {f"roots.{self.kind}": root}

    def load(self, fresh: GapTables, saved: SavedTrees) -> GapTables:
        for section, (history, next_values) in enumerate(self._sections(fresh)):
            own = saved[f"cells.{section}.gaps.{self.kind}"]
            if history:
                history.load(own)
            if next_values:
                next_values.fill(own["next_values"])
        output.load(fresh.sums, saved[f"roots.{self.kind}"])
        if fresh.root:
            fresh.root.load(saved[f"roots.{self.kind}"])
        return fresh

    def _sections(self, tally: GapTables) -> list[tuple[MeanHistory | None, Table | None]]:
        sections = self.game.steps.sections
        return list(zip(sections(tally.histories), sections(tally.next_values), strict=True))


def _whole(mean: Tree) -> Tree:
    return mean
