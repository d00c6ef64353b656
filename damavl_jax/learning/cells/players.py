"""A group of agents that have a cell for each step and state: Algorithm 1, but for its sampling.

    Algorithm 1                                   here
    Preparation: the visits that are usable       `act`, through `_release`
    VALUE_UPDATE and POLICY_OPT                   `act`, through the learner's own `act`
    saving each visit, and receiving rewards      `learn`, through `_hold`

These are written for one agent, and mapped over the group.

A cell's release rule (`rules/`) keeps the visits that wait, in place of the paper's 𝓜⁻ and 𝓜⁺. It
passes each visit to the learner's `update`, and gives `act` the sums over just those that are
released. From these sums the learner forms V̄, V̲ and π̂ (`v_learning.py`). DA-MAVL's rule calls
`update` early and holds back the result, as `rules/in_order.py` explains.
"""

import dataclasses
from typing import NamedTuple, cast

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays import mapping
from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.rows import Index
from damavl_jax.arrays.tables import Row, Table
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.learning.cells import unreceived
from damavl_jax.learning.cells.calls import CellLearner, InspectedLearner, Place, bounds_in
from damavl_jax.learning.cells.learner import Value
from damavl_jax.learning.cells.own_average import WithOwnAverage
from damavl_jax.learning.cells.rules.contract import Latest, Memo, Released, Updater
from damavl_jax.learning.cells.tables import CellTables
from damavl_jax.learning.moves import Bounds, Counts, Decision, Move, Visit
from damavl_jax.learning.players import Group, Players, Progress, RunContext, SavedPlayers
from damavl_jax.learning.settings import Settings


class CellNotes(NamedTuple):
    """What a cell worked out at a visit, and stores only after the episode."""

    value: Value  # V̄ and V̲
    memo: Memo  # the release rule's


@dataclasses.dataclass(frozen=True)
class CellPlayers(Players[ByStep[CellTables], CellNotes]):
    index: int  # of the group
    group: Group
    inspected: InspectedLearner
    settings: Settings
    context: RunContext

    def act(self, memory: ByStep[CellTables], visit: Visit) -> tuple[Decision, CellNotes]:
        game, learner = self.context.game, self._learner
        latest, released = self._release(game.steps.tables_of(memory, visit.step), visit)
        label, legal = game.label(*visit.cell), self.group.part(game.legal(*visit.cell))

        def decide(
            latest: Latest, released: Released, legal: Array, agent: Array
        ) -> tuple[Decision, CellNotes]:
            # T grows by the earlier visits that are still unused.
            unused = visit.number - 1 - released.counts.used
            counts = released.counts._replace(holding=released.counts.holding.plus(unused))

            kept, average = released.state, None
            if self._averages:  # Not in DA-MAVL. See `own_average.py`.
                kept, average = kept
            state = self.inspected.acted_on.restore(kept)
            place = self._place(visit.step, label, legal, agent)
            policy, value = learner.act(state, place, visit.number, counts, latest.value)
            decision = Decision(policy=policy, counts=counts, average=average)
            return decision, CellNotes(value=value, memo=released.memo)

        each = mapping.in_blocks(len(self.group.agents), decide)
        decision, notes = each(latest, released, legal, self._agents)
        chex.assert_shape(decision.policy, legal.shape)
        return decision, notes

    def _release(self, tables: CellTables, visit: Visit) -> tuple[Latest, Released]:
        """Each agent's cell as it was left, and once it has used all the visits that it now may."""

        def release(own: CellTables) -> tuple[Latest, Released]:
            counts, value = own.latest.read(*visit.cell)
            latest = Latest(counts=counts or Counts.zeros(self.inspected.dtype), value=value)
            return latest, own.rule(self.inspected).release(own.queue, visit, latest, self._updater)

        return mapping.in_blocks(len(self.group.agents), release)(tables)

    def learn(
        self,
        memory: ByStep[CellTables],
        visits: ByStep[Visit],
        moves: ByStep[Move],
        notes: ByStep[CellNotes],
    ) -> tuple[ByStep[CellTables], Array]:
        steps = self.context.game.steps

        # V̄′ and V̲′ are the values that the next step's cell formed in this episode, and 0 after H.
        next_values = steps.following(steps.select(lambda note: note.value, notes))

        def learn_alone(tables: CellTables, own: tuple) -> tuple[CellTables, Array]:
            tables, flags = steps.update(self._hold, tables, visits, *own)
            return tables, lax.reduce_or(steps.stacked(flags), (0,))

        axes = 0, 1 if steps.scanned else 0  # of the agents
        each = mapping.in_blocks(len(self.group.agents), learn_alone, axes, updates=True)
        return each(memory, (self.group.part(moves, axes[1]), notes, next_values))

    def _hold(
        self,
        step: Index,
        tables: CellTables,
        visit: Visit,
        move: Move,
        note: CellNotes,
        next_value: Value,
    ) -> tuple[CellTables, Array]:
        """Save one agent's (n′, a, π̂, V̄′, V̲′, r) with its cell's rule, until r may be used."""
        visit = self._for_xla(visit, move)
        move = move._replace(value=note.value, next_value=next_value, episode=visit.episode)
        rule = tables.rule(self.inspected)
        queue, flags = rule.hold(tables.queue, visit, move, note.memo, self._updater)

        row = Row(bookkeeping=move.counts if tables.delayed else None, data=note.value)
        latest, counted = tables.latest.write(*visit.cell, row=row), None
        if tables.unreceived:
            usable_from = move.usable_from(visit.episode)
            counted, full = unreceived.count(tables.unreceived, visit, usable_from)
            flags |= full
        return dataclasses.replace(tables, latest=latest, queue=queue, unreceived=counted), flags

    def _for_xla(self, visit: Visit, move: Move) -> Visit:
        """The same visit. Given one index for all agents, XLA would transpose their tables."""
        steps = self.context.game.steps
        if mapping.for_xla() and not steps.scanned and steps.width(visit.step) > 1:
            return visit._replace(state=visit.state + jnp.minimum(move.action, 0))
        return visit

    def init(self) -> ByStep[CellTables]:
        game, steps = self.context.game, self.context.game.steps

        def init_alone(agent: Array, own: tuple) -> ByStep[CellTables]:
            return steps.map(lambda step, *rest: self._first_tables(step, agent, *rest), *own)

        legal = steps.map(lambda step: steps.over_states(game.legal, step))
        averages = self.context.first_averages() if self.context.first_averages else None
        axis = 2 if steps.scanned else 1  # of the agents
        own = self.group.part((legal, averages), axis)
        return jax.vmap(init_alone, (0, axis))(self._agents, own)

    def _first_tables(
        self, step: Index, agent: Array, legal: Array, averages: Array | None
    ) -> CellTables:
        """One agent's at one step. `legal` and `averages` have a first axis of states."""
        game, storage = self.context.game, self.context.storage(step)
        labels = jnp.maximum(game.steps.over_states(game.label, step), 0)
        places = jax.vmap(lambda label, legal: self._place(step, label, legal, agent))
        states, values = jax.vmap(self._learner.init)(places(labels, legal))
        blank = self.inspected.blank_move
        if averages is not None:
            states = WithOwnAverage.first(states, averages)
            blank = blank._replace(to_average=averages[0])
        kept, counts = self._updater.keep(blank), Counts.zeros(storage.dtype)
        kept, counts = jax.tree.map(lambda x: x[None], (kept, counts))
        rule = CellTables.rule_for(self.inspected, storage.delayed)
        counting = self.context.observe_c and storage.delayed
        return CellTables(
            latest=storage.table(Row(bookkeeping=counts if storage.delayed else None, data=values)),
            queue=rule.init(states, kept, self._updater, storage),
            unreceived=unreceived.init(storage) if counting else None,
            delayed=storage.delayed,
        )

    def bounds(self, notes: CellNotes) -> Bounds:
        return bounds_in(notes.value, (len(self.group.agents),), self.inspected.dtype)

    def progress(
        self, memory: ByStep[CellTables], visit_counts: ByStep[Table], episode: Array
    ) -> Progress:
        game, agents, dtype = self.context.game, len(self.group.agents), self.inspected.dtype
        first = game.steps.tables_of(memory, 0).latest
        values = jax.vmap(lambda table: table.read(0).data, axis_size=agents)(first)
        upper, lower = bounds_in(values, (agents, *first.shape), dtype)

        def by_agent(array: Array) -> Array:
            return array.reshape(agents, -1)

        total_delay = pending = skipped = jnp.zeros(agents, dtype)
        most = jnp.ones(agents, np.int32)
        for tables, visited in zip(*map(game.steps.sections, (memory, visit_counts)), strict=True):
            if not tables.delayed:
                continue
            counts, earlier = (
                tables.latest.rows().bookkeeping,
                jnp.maximum(visited.rows().bookkeeping - 1, 0),
            )
            # T_K is the largest sum over the states, of any step.
            total_delay = jnp.maximum(total_delay, by_agent(counts.holding_at_used.sum(-1)).max(-1))
            pending += by_agent((earlier[None] - counts.used).astype(dtype)).sum(-1)
            skipped += by_agent(counts.skipped.astype(dtype)).sum(-1)
            if tables.unreceived:
                most = jnp.maximum(
                    most, by_agent(tables.unreceived.rows().bookkeeping.peak).max(-1)
                )
        return Progress(
            certificate=game.at_the_start((upper - lower).T),
            total_delay=total_delay,
            pending=pending,
            skipped=skipped,
            most_unreceived=most,
        )

    def save(
        self, memory: ByStep[CellTables], visit_counts: list[np.ndarray], episode: int
    ) -> SavedPlayers:
        trees, most_used = {}, []
        for section, tables in enumerate(self.context.game.steps.sections(memory)):
            visits = visit_counts[section]
            saved = tables.save(self.inspected, visits[:, None], episode)
            trees[self._name(section)] = self.group.without_doubles(saved, axis=1)
            most_used.append(saved["used"].max(1) if tables.delayed else visits)
        return SavedPlayers(trees=trees, most_used=most_used)

    def load(
        self, fresh: ByStep[CellTables], saved: SavedTrees, visit_counts: list[np.ndarray]
    ) -> ByStep[CellTables]:
        for section, tables in enumerate(self.context.game.steps.sections(fresh)):
            visits = visit_counts[section][:, None]
            own = self.group.with_doubles(saved[self._name(section)], axis=1)
            tables.load(self.inspected, own, visits, self._averages)
        return fresh

    def _name(self, section: int) -> str:
        return f"cells.{section}.groups.{self.index}"

    def _place(self, step: Index, label: Array, legal: Array, agent: Array) -> Place:
        """Of one agent's cell. `label` is the game's own number of the state."""
        sizes, step = self.inspected.sizes, jnp.asarray(step, np.int32)
        serial = (step * sizes.states + label) * sizes.agents + agent
        return Place(
            step=step, state=label, legal=legal, agent=agent, serial=serial, seed=self.context.seed
        )

    @property
    def _agents(self) -> Array:
        return cast(Array, np.array(self.group.agents, np.int32))

    @property
    def _averages(self) -> bool:
        return self.context.first_averages is not None

    @property
    def _learner(self) -> CellLearner:
        return CellLearner(self.inspected, self.settings)

    @property
    def _updater(self) -> Updater:
        return WithOwnAverage(self._learner) if self._averages else self._learner
