"""An `Agent`'s memory, and its functions compiled to change that memory in place.

Agents that compute the same share their compiled code. A call costs about as much per array as a
table's update does in all, so the numbers of a move travel packed in one array.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import draws
from damavl_jax.learning import status
from damavl_jax.learning.agents import in_place
from damavl_jax.learning.agents.agent import AgentMemory
from damavl_jax.learning.agents.calls import Letter, OneAgent
from damavl_jax.online.inbox import OnlineMove
from damavl_jax.online.tickets import Ticket
from damavl_jax.user_code import tracing


class LiveMemory:
    """Each change donates the old memory to the new one, so nothing else may refer to it."""

    _memory: AgentMemory

    def __init__(self, one: OneAgent) -> None:
        with tracing.on_the_host():
            self._one = jax.tree.map(jnp.array, one)
        if one.inspected.checked:
            self._compile()
        self._start()

    def decide(self, ticket: Ticket, state: int, legal: np.ndarray) -> tuple[int, int, np.ndarray]:
        """The `Status` flags, the action that the simulator would draw, and the policy."""
        words = np.concatenate([[ticket.episode, ticket.step, state], legal], dtype=np.int32)
        with tracing.on_the_host():
            result = np.array(_decide(self._one, self._memory, words))
        return int(result[0]), int(result[1]), result[2:]

    def learn(
        self, episode: int, made: Sequence[OnlineMove], arrived: Sequence[OnlineMove]
    ) -> None:
        """Do all that follows an episode: observe its moves, use those that arrived, and plan."""
        one, agent = self._one, self._one.inspected.agent
        agents = one.inspected.sizes.agents
        with tracing.on_the_host():
            for move in made if agent.observe else ():
                self._memory = _observe(one, self._memory, _packed(move, agents))
            for move in arrived:
                self._memory = _update(one, self._memory, _packed(move, agents), np.int32(episode))
            if agent.plan:
                self._memory = _plan(one, self._memory, np.int32(episode))

    def __getstate__(self) -> Any:
        """A copy holds NumPy's arrays, since JAX would restore its own as float32."""
        return jax.tree.map(np.array, (self._one, self._memory))

    def __setstate__(self, state: Any) -> None:
        with tracing.on_the_host():
            self._one, self._memory = jax.tree.map(jnp.array, state)

    def _start(self) -> None:
        self._memory = None  # A large one need not be held twice.
        with tracing.on_the_host():
            self._memory = _init(self._one)
        self.learn(0, made=(), arrived=())

    def _compile(self) -> None:
        """Now, so that a later edit of the user's arrays cannot slip in under this hash."""
        move = OnlineMove(Ticket("", episode=1, step=0), state=0, action=0, chance=1.0)
        self._start()
        self.decide(move.ticket, 0, np.ones(self._one.inspected.sizes.actions, bool))
        self.learn(1, made=[move], arrived=[move])


def _changes_memory(function: Callable) -> Callable:
    """`jit` for a function whose second argument is the memory, which it may overwrite."""
    return jax.jit(function, donate_argnums=1)


@jax.jit
def _init(one: OneAgent) -> AgentMemory:
    return one.init()


@jax.jit
def _decide(one: OneAgent, memory: AgentMemory, words: Array) -> Array:
    (episode, step, state), legal = words[:3], words[3:] == 1
    policy = one.act(memory, step, state, episode)
    luck = draws.of_step(one.seed, episode, step, one.inspected.sizes.agents)
    action = draws.action(policy, luck.actions[one.facts.agent])
    return jnp.append(jnp.array([status.of_policy(policy, legal), action], policy.dtype), policy)


@_changes_memory
def _observe(one: OneAgent, memory: AgentMemory, words: Array) -> AgentMemory:
    letter = _unpacked(words)
    return in_place.apply(lambda old: one.observe(old, letter), memory)


@_changes_memory
def _update(one: OneAgent, memory: AgentMemory, words: Array, episode: Array) -> AgentMemory:
    letter = _unpacked(words)
    return in_place.apply(lambda old: one.update(old, letter, episode), memory)


@_changes_memory
def _plan(one: OneAgent, memory: AgentMemory, episode: Array) -> AgentMemory:
    return in_place.apply(lambda old: one.plan(old, episode), memory)


def _packed(move: OnlineMove, agents: int) -> np.ndarray:
    """What is not known yet is 0. No function that is called so early can read it."""
    when = move.ticket.episode, move.ticket.step, move.delay or 0
    played = move.state, move.action, move.next_state, move.last
    joint = (np.zeros(agents) if x is None else x for x in (move.joint_actions, move.joint_rewards))
    return np.concatenate([when, played, (move.chance, move.reward), *joint], dtype=float)


def _unpacked(words: Array) -> Letter:
    episode, step, delay, state, action, next_state, last = words[:7].astype(np.int32)
    chance, reward = words[7:9]
    joint_actions, joint_rewards = jnp.split(words[9:], 2)
    return Letter(
        step=step,
        state=state,
        action=action,
        chance=chance,
        next_state=next_state,
        restarted=last == 1,
        episode=episode,
        payoff=reward,
        delay=delay,
        joint_actions=joint_actions.astype(np.int32),
        joint_payoffs=joint_rewards,
    )
