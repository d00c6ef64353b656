"""A group of agents that each have one memory, and a mailbox for their moves.

After an episode, each agent observes its moves, posts them, updates on those that have arrived, and
plans. All this is written for one agent, and mapped over the group.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import chex
import jax
import jax.numpy as jnp
import numpy as np
from chex import ArrayTree
from jax import Array

from damavl_jax.arrays import mapping
from damavl_jax.arrays.loops import ByStep, fold
from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.arrays.tables import Table
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.delays.mailbox import Mailbox
from damavl_jax.learning.agents import in_place
from damavl_jax.learning.agents.agent import AgentMemory
from damavl_jax.learning.agents.calls import Facts, InspectedAgent, Letter, OneAgent
from damavl_jax.learning.moves import Bounds, Counts, Decision, Move, Visit
from damavl_jax.learning.players import Group, Players, Progress, RunContext, SavedPlayers
from damavl_jax.learning.settings import Settings
from damavl_jax.learning.status import Status, flag

Result = TypeVar("Result")


class AgentState(NamedTuple):
    memory: AgentMemory  # the user's own
    box: ArrayTree  # the mailbox's own


@dataclasses.dataclass(frozen=True)
class AgentPlayers(Players[AgentState, None]):
    index: int  # of the group
    group: Group
    inspected: InspectedAgent
    settings: Settings
    facts: Facts
    mailbox: Mailbox
    context: RunContext

    def init(self) -> AgentState:
        kept = self.inspected.learned_from
        # A game that never starts afresh leaves that field out of its letters.
        restarts = self.context.game.restarts
        blank = kept.pick(kept.blank if restarts else kept.blank._replace(restarted=None))

        def init_alone(one: OneAgent) -> AgentState:
            memory = self._planned(one, one.init(), jnp.int32(0))
            return AgentState(memory=memory, box=self.mailbox.init(blank))

        return self._each(init_alone)

    def act(self, memory: AgentState, visit: Visit) -> tuple[Decision, None]:
        label = self.context.game.label(*visit.cell)

        def decide(one: OneAgent, memory: AgentMemory) -> Decision:
            # For the output policy, an agent counts every earlier visit as used.
            counts = Counts.zeros(self.inspected.dtype)._replace(used=visit.number - 1)
            return Decision(policy=one.act(memory, visit.step, label, visit.episode), counts=counts)

        decision = self._each(decide, memory.memory)
        chex.assert_shape(decision.policy, (len(self.group.agents), self.inspected.sizes.actions))
        return decision, None

    def learn(
        self, memory: AgentState, visits: ByStep[Visit], moves: ByStep[Move], notes: ByStep[None]
    ) -> tuple[AgentState, Array]:
        steps, kept = self.context.game.steps, self.inspected.learned_from
        episode = steps.first(visits).episode
        letters = steps.stacked(steps.map(self._letters, visits, moves))  # [H, agents]

        def learn_alone(one: OneAgent, old: AgentState, own: Letter) -> tuple[AgentState, Array]:
            def observe(memory: AgentMemory, letter: Letter) -> AgentMemory:
                return in_place.apply(lambda x: one.observe(x, letter), memory)

            def update(
                memory: AgentMemory, stored: ArrayTree, arrived: Array | bool
            ) -> AgentMemory:
                letter = kept.restore(stored)
                return in_place.apply(lambda x: one.update(x, letter, episode), memory, arrived)

            memory = old.memory
            if self.inspected.agent.observe:
                memory = fold(observe, memory, own, steps.horizon)
            box, memory, full = self.mailbox.exchange(
                old.box, episode, kept.pick(own), own.delay, update, memory
            )
            new = AgentState(memory=self._planned(one, memory, episode), box=box)
            return new, flag(full, Status.PENDING_FULL)

        by_agent = jax.tree.map(lambda x: x.swapaxes(0, 1), letters)
        return self._each(learn_alone, memory, by_agent, updates=True)

    def _letters(self, step: Index, visit: Visit, move: Move) -> Letter:
        """Those of the group's agents at one step. The `move` is that of all agents."""
        own, reads = self.group.part(move), self.inspected.reads
        assert own.payoff is not None and visit.next_state is not None

        def for_each(shared: Numbers) -> Array:
            return jnp.broadcast_to(jnp.asarray(shared), (len(own.action), *np.shape(shared)))

        return Letter(
            step=for_each(jnp.asarray(step, np.int32)),
            state=for_each(self.context.game.label(*visit.cell)),
            action=own.action,
            chance=own.chance,
            next_state=for_each(visit.next_state),
            restarted=None if visit.restarted is None else for_each(visit.restarted),
            episode=for_each(visit.episode),
            payoff=own.payoff,
            delay=own.delay,
            joint_actions=for_each(move.action) if "joint_actions" in reads else None,
            joint_payoffs=for_each(move.paid) if "joint_rewards" in reads else None,
        )

    def _planned(self, one: OneAgent, memory: AgentMemory, episode: Array) -> AgentMemory:
        if not self.inspected.agent.plan:
            return memory
        return in_place.apply(lambda x: one.plan(x, episode), memory)

    def policies(self, memory: AgentState, episode: Array) -> ByStep[Array]:
        game = self.context.game

        def of_state(step: Index, state: Array) -> Array:
            label = game.label(step, state)
            policy = self._learned(memory, episode, step, jnp.maximum(label, 0))
            # A state that only pads its step is no state of the game, and has every action.
            return jnp.where(label < 0, 1 / policy.shape[-1], policy)

        return game.steps.map(functools.partial(game.steps.over_states, of_state))

    def policies_at(self, memory: AgentState, episode: Array, places: Array) -> Array:
        """`[N, agents, A]`, for `places[N, 2]` of a step and the game's own number of a state."""
        each = jax.vmap(lambda place: self._learned(memory, episode, place[0], place[1]))(places)
        return self.group.without_doubles(each, axis=1)

    def _learned(self, memory: AgentState, episode: Array, step: Index, state: Array) -> Array:
        return self._each(lambda one, own: one.learned(own, step, state, episode), memory.memory)

    def bounds(self, notes: None) -> Bounds:
        return Bounds(upper=self._unknown(), lower=self._unknown())

    def progress(self, memory: AgentState, visit_counts: ByStep[Table], episode: Array) -> Progress:
        def undelivered(_: OneAgent, box: ArrayTree) -> Array:
            return self.mailbox.undelivered(box, episode, self.inspected.dtype)

        pending = self._each(undelivered, memory.box)
        return Progress(
            certificate=self._unknown(),
            total_delay=self._unknown(),
            pending=pending,
            skipped=jnp.zeros_like(pending),
            most_unreceived=jnp.full(len(pending), -1, np.int32),
        )

    def save(
        self, memory: AgentState, visit_counts: list[np.ndarray], episode: int
    ) -> SavedPlayers:
        own = {
            "memory": jax.tree.leaves(memory.memory),
            "mailbox": self.mailbox.save(memory.box, episode),
        }
        trees = {self._name: self.group.without_doubles(own, axis=1)}
        return SavedPlayers(trees=trees, most_used=visit_counts)

    def load(
        self, fresh: AgentState, saved: SavedTrees, visit_counts: list[np.ndarray]
    ) -> AgentState:
        own = self.group.with_doubles(saved[self._name], axis=1)
        memory = jax.tree.unflatten(jax.tree.structure(fresh.memory), own["memory"])
        return AgentState(memory=memory, box=self.mailbox.load(fresh.box, own["mailbox"]))

    @property
    def _name(self) -> str:
        return f"agents.{self.index}"

    def _unknown(self) -> Array:
        return jnp.full(len(self.group.agents), np.nan, self.inspected.dtype)

    def _each(self, function: Callable[..., Result], *own: object, updates: bool = False) -> Result:
        """`function(agent, *its own)` for each agent of the group."""

        def of_agent(facts: Facts, *own: object) -> Result:
            seed, settings = self.context.seed, self.settings
            one = OneAgent(inspected=self.inspected, settings=settings, facts=facts, seed=seed)
            return function(one, *own)

        return mapping.in_blocks(len(self.group.agents), of_agent, updates=updates)(
            self.facts, *own
        )
