"""What a run needs of a game: to take a step, and to give expectations under a policy."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jax import Array

from damavl_jax.arrays.loops import Steps
from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.arrays.trees import Tree
from damavl_jax.games import joint


class Sizes(NamedTuple):
    """The paper's M, H, S and A."""

    agents: int
    horizon: int
    states: int
    actions: int  # the most of any agent

    @classmethod
    def of(cls, game: Any) -> "Sizes":
        return cls(game.agents, game.horizon, game.states, max(game.actions))


class Units(NamedTuple):
    """A *payoff* is the game's own number: offset + scale · (the *reward* in learning units)."""

    offset: Numbers  # [M]
    scale: Numbers  # [M]

    @classmethod
    def spanning(cls, low: np.ndarray, high: np.ndarray) -> "Units":
        """Agents whose rewards lie in [0, 1] keep them. The others' range is mapped onto it."""
        inside = (low >= 0) & (high <= 1)
        return cls(np.where(inside, 0.0, low), np.where(inside | (high == low), 1.0, high - low))

    def for_learning(self, payoffs: Numbers) -> Numbers:
        return (payoffs - self.offset) / self.scale


class Values(NamedTuple):
    """What a state is worth to each agent, `[M]` each."""

    value: Any  # if it follows the policy
    best: Any  # if it deviates as well as it can


class ActionValues(NamedTuple):
    """What a state is worth before the deviator has chosen its action there."""

    value: Numbers  # [M]: if it follows the policy
    deviations: Numbers  # [M, A]: if it takes each action, and then deviates as well as it can


class Faults(NamedTuple):
    """What a user's functions got wrong at a step."""

    rewards: Numbers  # [M]: whether each is NaN or out of bounds
    transition: Numbers  # whether its numbers are no distribution


class Transition(NamedTuple):
    """The game's answer to a joint action."""

    next_state: Array
    rewards: Array  # [M], in learning units
    payoffs: Array  # [M]: the game's own numbers, which cannot be rebuilt exactly from `rewards`
    faults: Faults | None = None
    # Whether play ended, so that `next_state` is a fresh first state. It is None unless the game
    # continues, has a table, and can reach a state that pays nothing and can never be left.
    restarted: Array | None = None


NextValues: TypeAlias = Callable[[Array | None], Any]
"""The `Values` of an array of the next step's states, or for None those of all, `[S, M]`.

It is also a pytree, such as a `jax.tree_util.Partial`.
"""


class Dynamics(abc.ABC):
    """A game as pure functions of JAX. An implementation is a pytree of its constants.

    Steps count from 0. A step numbers its states from 0, and may leave out those that it cannot
    reach, so `label` gives the game's own number. The states that an episode can start in have
    the lowest numbers of step 0.

    A continuing game has a `discount` and one step, which leads back into its own states.
    """

    steps: Steps
    actions: tuple[int, ...]  # A_1, ..., A_M
    initial: Any  # the chance of each first state
    discount: Any = None  # [M], or None if the game is episodic
    restarts: bool = False  # whether a `Transition` says if play has `restarted`

    @property
    def code(self) -> str:
        """The hash of a user's functions, if it calls any.

        Then `step` reports their `Faults`, and elsewhere a fault gives NaN.
        """
        return ""

    @abc.abstractmethod
    def first_state(self, bits: Array) -> Array:
        """A state of step 0, drawn with 32 random bits."""

    def at_the_start(self, by_state: Tree) -> Tree:
        """The expectation over the first state, of arrays with a first axis of step 0's states."""
        return jax.tree.map(lambda x: joint.weigh(self.initial, x[: len(self.initial)]), by_state)

    @abc.abstractmethod
    def legal(self, step: Index, state: Index) -> Array:
        """`[M, A]`: which actions each agent may take."""

    @abc.abstractmethod
    def step(self, step: Index, state: Index, actions: Array, bits: Array) -> Transition:
        """What comes of `actions[M]`. The next state is drawn with 32 random bits."""

    @abc.abstractmethod
    def expect(
        self, step: Index, state: Index, policies: Array, following: NextValues | None
    ) -> ActionValues:
        """The expected reward plus next value, if the agents play `policies[M, A]` independently.

        Without `following`, as after the last step, it is the expected reward alone.
        """

    def deviate(
        self, step: Index, state: Index, actions: Array, following: NextValues | None
    ) -> ActionValues:
        """As `expect`, if the agents play `actions[M]` for certain."""
        certain = jax.nn.one_hot(actions, max(self.actions), dtype=self.initial.dtype)
        return self.expect(step, state, certain, following)

    @abc.abstractmethod
    def alternatives(self, step: Index, state: Index, actions: Array) -> Array:
        """`[M, A]`: each agent's reward for each action, against the others' `actions[M]`.

        It is 0 for an illegal action.
        """

    @abc.abstractmethod
    def sparse(self, step: Index) -> bool:
        """Whether `expect` asks for some next states' values, and not for all."""

    @abc.abstractmethod
    def label(self, step: Index, state: Index) -> Array:
        """The game's own number of a state, or −1 for one that only pads its step."""

    @abc.abstractmethod
    def cells(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each of `steps.sections`, the step and the label of every state. On the host."""

    @property
    @abc.abstractmethod
    def work(self) -> int:
        """About how many numbers `expect` reads."""
