"""Calls to an agent's functions. A `Letter` becomes the move that a user sees."""

import dataclasses
import enum
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import draws
from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning import returned
from damavl_jax.learning.agents.agent import Agent, AgentMemory, ArrivedMove, MadeMove, Me
from damavl_jax.learning.algorithms import Algorithm
from damavl_jax.learning.on_demand import ON_DEMAND
from damavl_jax.learning.probe import Selection
from damavl_jax.learning.settings import Settings


class Facts(NamedTuple):
    """What an agent is told of the game. For a group, each array has a first axis of agents."""

    agent: Numbers
    bounds: Numbers  # [2]
    discount: Numbers  # None in a game with a horizon
    legal: Numbers  # [H or 1, S, A], or None if everything is legal
    mean_rewards: Numbers  # [H or 1, S, A], or None if they are not needed


class Letter(NamedTuple):
    """All that there is to say of one agent's move. Its mailbox keeps what `update` reads."""

    step: Array
    state: Array  # the game's own number
    action: Array
    chance: Array
    next_state: Array
    restarted: Array | None  # whether a continuing game then started afresh
    episode: Array
    payoff: Array  # as observed
    delay: Array
    joint_actions: Array | None
    joint_payoffs: Array | None


class Purpose(enum.IntEnum):
    """Each function has keys of its own. Renumbering them would change every run that draws."""

    INIT = 0
    ACT = 1
    OBSERVE = 2
    UPDATE = 3
    PLAN = 4


@dataclasses.dataclass(frozen=True)
class InspectedAgent:
    """What `inspection.inspect` has found out about an agent. It is a `players.Inspected`."""

    digest: str
    sizes: Sizes
    dtype: str
    reads: frozenset[str]
    checked: bool
    algorithm: Algorithm = dataclasses.field(compare=False)
    blank_memory: AgentMemory = dataclasses.field(compare=False)  # zeros that take no space
    learned_from: Selection = dataclasses.field(compare=False)  # of a `Letter`, by `update`
    draws_policy: bool = dataclasses.field(default=False, compare=False)
    identity: str = dataclasses.field(default="", compare=False)

    @property
    def agent(self) -> Agent:
        return cast(Agent, self.algorithm.learner)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class OneAgent:
    """An agent in one run. Its methods check what the user's functions return."""

    inspected: InspectedAgent = dataclasses.field(metadata={"static": True})
    settings: Settings
    facts: Facts
    seed: Array

    def init(self) -> AgentMemory:
        """The memory before it has planned."""
        memory = self.inspected.agent.init(self._me(Purpose.INIT, jnp.int32(0)))
        key = "me.key, which is new at each call"
        return returned.as_arrays(memory, self.inspected.dtype, "a memory", key)

    def act(self, memory: AgentMemory, step: Index, state: Array, episode: Array) -> Array:
        return self._policy("act", memory, step, state, episode)

    def learned(self, memory: AgentMemory, step: Index, state: Array, episode: Array) -> Array:
        name = "learned" if self.inspected.agent.learned else "act"
        return self._policy(name, memory, step, state, episode)

    def observe(self, memory: AgentMemory, letter: Letter) -> AgentMemory:
        assert self.inspected.agent.observe
        whole = self._move(letter)
        move = MadeMove._make(getattr(whole, name) for name in MadeMove._fields)
        me = self._me(Purpose.OBSERVE, letter.episode, move.step)
        return returned.like(memory, self.inspected.agent.observe(memory, move, me), "memory")

    def update(self, memory: AgentMemory, letter: Letter, episode: Array) -> AgentMemory:
        """The key is that of the move, so it is the same whenever the reward comes."""
        move = self._move(letter)
        me = self._me(Purpose.UPDATE, letter.episode, move.step)._replace(episode=episode)
        return returned.like(memory, self.inspected.agent.update(memory, move, me), "memory")

    def plan(self, memory: AgentMemory, episode: Array) -> AgentMemory:
        assert self.inspected.agent.plan
        me = self._me(Purpose.PLAN, episode)
        return returned.like(memory, self.inspected.agent.plan(memory, me), "memory")

    def _policy(
        self, name: str, memory: AgentMemory, step: Index, state: Array, episode: Array
    ) -> Array:
        step, state = self._step(step), jnp.asarray(state, np.int32)
        me = self._me(Purpose.ACT, episode, step)
        policy = getattr(self.inspected.agent, name)(memory, step, state, me)
        blank = cast(Array, np.zeros(self.inspected.sizes.actions, self.inspected.dtype))
        return returned.like(blank, policy, "probabilities", "one for each of me.actions")

    def _step(self, step: Index) -> Array:
        """The only step of a game is a constant, which no mailbox need keep."""
        return jnp.asarray(step if self.inspected.sizes.horizon > 1 else 0, np.int32)

    def _move(self, letter: Letter) -> ArrivedMove:
        reads, step = self.inspected.reads, self._step(letter.step)
        if self.facts.discount is None:
            discount = (step < self.inspected.sizes.horizon - 1).astype(self.inspected.dtype)
        elif letter.restarted is None:
            discount = self.facts.discount
        else:
            discount = jnp.where(letter.restarted, 0, self.facts.discount)
        return ArrivedMove(
            step=step,
            state=letter.state,
            action=letter.action,
            chance=letter.chance,
            next_state=letter.next_state,
            discount=discount,
            episode=letter.episode,
            reward=letter.payoff,
            delay=letter.delay,
            joint_actions=cast(Array, letter.joint_actions if "joint_actions" in reads else None),
            joint_rewards=cast(Array, letter.joint_payoffs if "joint_rewards" in reads else None),
        )

    def _me(self, purpose: Purpose, episode: Array, step: Index = 0) -> Me:
        facts, sizes, dtype = self.facts, self.inspected.sizes, self.inspected.dtype

        def for_all_steps(array: Array | None, otherwise: object) -> Array:
            shape = sizes.horizon, sizes.states, sizes.actions
            return jnp.broadcast_to(jnp.asarray(otherwise if array is None else array), shape)

        on_demand = {
            "bounds": lambda: facts.bounds,
            "legal": lambda: for_all_steps(facts.legal, True),
            "mean_rewards": lambda: for_all_steps(facts.mean_rewards, np.full((), np.nan, dtype)),
            "key": lambda: draws.of_agent(
                self.seed, purpose, episode, step * sizes.agents + facts.agent
            ),
        }
        reads = self.inspected.reads
        return Me(
            agent=facts.agent,
            agents=sizes.agents,
            horizon=sizes.horizon,
            states=sizes.states,
            actions=sizes.actions,
            settings=self.settings,
            episode=episode,
            discount=jnp.ones((), dtype) if facts.discount is None else facts.discount,
            **{name: make() if name in reads else ON_DEMAND for name, make in on_demand.items()},
        )
