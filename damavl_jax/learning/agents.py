"""All M agents. Each is an `Agent` by itself, and those with one algorithm are mapped together."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays import mapping
from damavl_jax.arrays.loops import ByStep, Steps
from damavl_jax.arrays.rows import Index
from damavl_jax.delays.model import NEVER
from damavl_jax.games.dynamics import Dynamics
from damavl_jax.learning.agent import Agent, Cells, Decision, Learned, WithSequences
from damavl_jax.learning.fitted import FittedLearner, Place, Played
from damavl_jax.learning.settings import Settings
from damavl_jax.learning.visits import Counts, Storage, Visit

_FEW_STRETCHES = 8


class Group(NamedTuple):
    """The agents that follow one algorithm with the same settings."""

    learner: FittedLearner
    agents: tuple[int, ...]

    def part(self, tree: Any, axis: int = 0) -> Any:
        """Its own entries of arrays that have an axis of all agents."""

        def own(array: Array) -> Array:
            if array.shape[axis] == len(self.agents):
                return array
            return _take(array, np.array(self.agents), axis)

        return jax.tree.map(own, tree)

    def place(self, step: Index, label: Array, legal: Array, agent: Array, seed: Array) -> Place:
        """Of one agent's cell. `label` is the game's own number of the state."""
        sizes, step = self.learner.sizes, jnp.asarray(step, np.int32)
        number = (step * sizes.states + label) * sizes.agents + agent
        return Place(step, label, legal, agent, number, seed)


def by_agent(groups: Sequence[Group], parts: Sequence[Any]) -> Any:
    """A pytree for each group as one over all agents. The first axis is the agent."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([group.agents for group in groups]))
    return jax.tree.map(lambda *x: _take(jnp.concatenate(x), order, 0), *parts)


def _take(array: Array, agents: np.ndarray, axis: int) -> Array:
    """A few stretches of neighbours are sliced, which XLA can fuse with other work."""
    stretches = np.split(agents, np.flatnonzero(np.diff(agents) != 1) + 1)
    if len(stretches) > _FEW_STRETCHES:
        return jnp.take(array, agents.astype(np.int32), axis, mode="clip")
    ends = ((int(x[0]), int(x[-1]) + 1) for x in stretches)
    return jnp.concatenate([lax.slice_in_dim(array, *x, axis=axis) for x in ends], axis)


class Decisions(NamedTuple):
    """Every agent's `Decision` at a visit."""

    policies: Array  # [M, A]
    counts: Counts  # [M] each
    sequences: Array | None
    faults: Array | None  # [M]
    values: tuple  # by group, since each learner has a pytree of its own
    memos: tuple


class Outcome(NamedTuple):
    """What came of the decisions at a visit, with a first axis `[M]`."""

    actions: Array
    chances: Array  # π̂ of those actions
    rewards: Array  # their means
    payoffs: Array  # as observed, in the game's own units
    delays: Any = None  # in episodes; NEVER if lost
    noisy: Any = None  # the rewards as observed, if there is noise
    alternatives: Any = None  # [M, A], if wanted: each action's reward against the others' actions
    expected: Any = None  # [M, A], if wanted: the same against their policies
    faults: Any = None  # `Status` flags, for a game of a user's functions

    @property
    def observed(self) -> Array:
        return self.rewards if self.noisy is None else self.noisy

    def arrivals(self, episode: Array) -> Array:
        """The episode from which each reward can be used: k + 1 + its delay."""
        return jnp.minimum(episode + 1 + jnp.maximum(self.delays, 0), NEVER)


class Move(NamedTuple):
    """All that happened at one step of an episode."""

    state: Array
    number: Array  # of the visit
    decisions: Decisions
    outcome: Outcome

    def visit(self, step: Index, episode: Array) -> Visit:
        return Visit(step, self.state, self.number, episode)


AllCells = tuple[ByStep, ...]
"""For each group, its `Cells`, with a first axis of its agents."""


class Agents:
    def __init__(
        self, groups: Sequence[Group], settings: Sequence[Settings], steps: Steps, seed: Array
    ) -> None:
        self._groups, self._steps, self._seed = groups, steps, seed
        self._agents = [Agent(x.learner, own) for x, own in zip(groups, settings, strict=True)]

    def init(
        self,
        game: Dynamics,
        storage: Callable[[Index], Storage],
        sequences: ByStep | None,
        observe_c: bool,
    ) -> AllCells:
        """Their tables before the first episode. `sequences` are `[S, M, ...]` for each step."""
        steps = self._steps

        def of_group(group: Group, agent: Agent) -> ByStep:
            def of_step(number: Array, step: Index, legal: Array, sequences: Any) -> Cells:
                labels = jnp.maximum(steps.over_states(game.label, step), 0)
                places = jax.vmap(lambda x, y: group.place(step, x, y, number, self._seed))
                return agent.init(storage(step), places(labels, legal), sequences, observe_c)

            def of_agent(number: Array, own: tuple) -> ByStep:
                return steps.map(functools.partial(of_step, number), *own)

            numbers: Any = np.array(group.agents, np.int32)
            return jax.vmap(of_agent, (0, axis))(numbers, group.part((allowed, sequences), axis))

        allowed = steps.map(functools.partial(steps.over_states, game.legal))
        axis = 1 + steps.scanned  # of the agents
        return tuple(map(of_group, self._groups, self._agents))

    def release(self, cells: AllCells, visit: Visit) -> list[Learned]:
        """For each group, what its agents know at this cell once they have used all they may."""

        def of_group(group: Group, agent: Agent, by_step: ByStep) -> Learned:
            own = self._steps.tables_of(by_step, visit.step)

            def release(agent: Agent, own: Cells, visit: Visit) -> Learned:
                return mapping.in_blocks(len(group.agents), lambda x: agent.release(x, visit))(own)

            # A loop over the released visits is long if all runs must wait for the longest.
            own_counts = own.delayed and own.latest.shared is None
            if own_counts and group.learner.algorithm.release.drains:
                return mapping.heavy(release)(agent, own, visit)
            return release(agent, own, visit)

        return list(map(of_group, self._groups, self._agents, cells))

    def decide(self, learned: list[Learned], visit: Visit, game: Dynamics) -> Decisions:
        """Each agent's policy and value, from what `release` gave."""
        label, legal = game.label(*visit.cell), game.legal(*visit.cell)

        def of_group(group: Group, agent: Agent, own: Learned) -> Decision:
            def of_agent(own: Learned, legal: Array, number: Array) -> Decision:
                place = group.place(visit.step, label, legal, number, self._seed)
                return agent.decide(own, visit, place)

            numbers = np.array(group.agents, np.int32)
            decision = mapping.in_blocks(len(numbers), of_agent)(own, group.part(legal), numbers)
            if decision.faults is None and any(x.learner.checked for x in self._groups):
                return decision._replace(faults=jnp.zeros(len(group.agents), np.int32))
            return decision

        made = list(map(of_group, self._groups, self._agents, learned))
        alike = by_agent(self._groups, [decision[:4] for decision in made])
        own = tuple(x.value for x in made), tuple(x.memo for x in made)
        return Decisions._make([*alike, *own])

    def hold(
        self,
        cells: AllCells,
        episode: Array,
        moves: ByStep,
        next_values: ByStep,
        sequences: ByStep | None,
    ) -> tuple[AllCells, Array]:
        """Put every visit of an episode into its cell's queue, until its reward arrives.

        Args:
            next_values: for each step, the `values` of the decisions at the next one.
            sequences: for each step `[M, ...]`, as in `WithSequences`.

        Returns:
            The new tables, and each agent's `Status` flags.
        """
        steps, axis = self._steps, int(self._steps.scanned)

        def of_step(agent: Agent, step: Index, old: Cells, where: tuple, own: tuple) -> Any:
            decision, outcome, next_value, sequences = own
            if mapping.for_xla() and not steps.scanned and steps.width(step) > 1:
                # No action is negative. Given one index for all agents, XLA transposes the table.
                where = where[0] + jnp.minimum(outcome.actions, 0), where[1]
            taken = outcome.actions, outcome.chances, decision.policy, outcome.observed
            more = outcome.delays, episode, outcome.alternatives, outcome.expected
            experience = WithSequences(Played(*taken, decision.value, next_value, *more), sequences)
            visit = Visit(step, where[0], where[1], episode)
            return agent.hold(old, visit, decision, experience, outcome.arrivals(episode))

        def of_group(index: int, group: Group, agent: Agent) -> tuple[ByStep, Array]:
            def part(move: Move, next_values: tuple, sequences: Array | None) -> tuple:
                alike, outcome = group.part((move.decisions[:4], move.outcome), axis)
                own = move.decisions.values[index], move.decisions.memos[index]
                rest = next_values[index], group.part(sequences, axis)
                return Decision._make([*alike, *own]), outcome, *rest

            def of_agent(old: ByStep, own: ByStep) -> tuple[ByStep, Array]:
                new, flags = steps.update(functools.partial(of_step, agent), old, visited, own)
                return new, lax.reduce_or(steps.stacked(flags), (0,))

            own = steps.select(part, moves, next_values, sequences)
            each = mapping.in_blocks(len(group.agents), of_agent, (0, axis), updates=True)
            return each(cells[index], own)

        visited = steps.select(lambda move: (move.state, move.number), moves)
        held = map(of_group, range(len(cells)), self._groups, self._agents)
        new, flags = zip(*held, strict=True)
        return new, by_agent(self._groups, flags)
