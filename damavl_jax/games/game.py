"""The Markov game."""

import copy
import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from damavl_jax.errors import InputError, whole
from damavl_jax.games import checks


class Game:
    """A finite Markov game, made from tables of rewards and transitions.

    An episode has H steps. At each step, all M agents see which of the S states the game is in, and
    choose their actions at the same time. Agent m has `A_m` actions, and A is the largest of these
    numbers. `dm.games` has built-in games and other ways to make one.

    Args:
        rewards: Each agent's reward for each step, state and joint action, with the shape
            `[H, S, A_1, ..., A_M, M]`. They may lie in any range.
        transitions: The probability of each next state, with the shape `[H, S, A_1, ..., A_M, S]`.
        initial: The number of the first state, or the probabilities `[S]` of the first state.
        legal: Booleans `[H, S, M, A]` that mark the actions that each agent may play. By default
            all are legal. The rewards and transitions of illegal joint actions are ignored.
        horizon: The number of steps, for a game that is the same at every step. The step axis of
            the arrays may then have length 1. By default it is the length of that axis.
        name: The game's label in results and figures.
        agent_names, state_names: A label for each agent, and one for each state.
        action_names: For each agent, a list with a label for each of its actions.

    Attributes:
        horizon: The number of steps in an episode. It is 1 in a continuing game.
        discount: Each agent's discount factor in a continuing game, and otherwise None.
        rewards, legal: Read-only arrays with the shapes above.
        initial: The probabilities `[S]` of the first state.
        successors, probabilities: The transitions in the sparse form of `from_successors`.
    """

    rewards: np.ndarray
    successors: np.ndarray
    probabilities: np.ndarray
    initial: np.ndarray
    legal: np.ndarray
    discount: np.ndarray | None = None
    table_discount: np.ndarray | None = None  # [M]: what an sGameSolver table's delta row says
    cut_off: bool = False  # whether some moves of the last step lead to invented states

    def __init__(
        self,
        rewards: ArrayLike,
        transitions: ArrayLike,
        initial: ArrayLike = 0,
        legal: ArrayLike | None = None,
        *,
        horizon: int | None = None,
        name: str = "game",
        agent_names: Sequence[str] | None = None,
        state_names: Sequence[str] | None = None,
        action_names: Sequence[Sequence[str]] | None = None,
    ) -> None:
        table = checks.reward_table(rewards)
        dense = checks.numeric("transitions", transitions)
        checks.shape("transitions", dense, (*table.shape[:-1], table.shape[1]), "[H,S,A_1,…,A_M,S]")
        successors = np.broadcast_to(np.arange(table.shape[1], dtype=np.int32), dense.shape)
        self._store(table, successors, dense, initial, legal, horizon)
        self._label(name, agent_names, state_names, action_names)

    @classmethod
    def from_successors(
        cls,
        rewards: ArrayLike,
        successors: ArrayLike,
        probabilities: ArrayLike,
        initial: ArrayLike = 0,
        legal: ArrayLike | None = None,
        *,
        horizon: int | None = None,
        **labels: Any,
    ) -> Self:
        """Make a game from sparse transitions, which list only the possible next states.

        Args:
            rewards: As for `Game`.
            successors: The numbers of up to N next states for each step, state and joint action,
                with the shape `[H, S, A_1, ..., A_M, N]`.
            probabilities: The probability of each of those states, with the same shape. Give 0 to
                the entries that you do not need.
            initial, legal, horizon: As for `Game`.
            labels: `name`, `agent_names`, `state_names` and `action_names`, as for `Game`.

        Returns:
            A `Game`.
        """
        table = checks.reward_table(rewards)
        chances = checks.numeric("probabilities", probabilities)
        wanted = (*table.shape[:-1], max(1, chances.shape[-1] if chances.ndim else 1))
        checks.shape("probabilities", chances, wanted, "[H,S,A_1,…,A_M,N]")
        game = cls.__new__(cls)
        game._store(table, checks.successors(successors, wanted), chances, initial, legal, horizon)
        game._label(**labels)
        return game

    def _store(
        self,
        rewards: np.ndarray,
        successors: np.ndarray,
        probabilities: np.ndarray,
        initial: ArrayLike,
        legal: ArrayLike | None,
        horizon: int | None,
    ) -> None:
        steps = len(rewards)
        self.horizon = steps if horizon is None else whole("horizon", horizon, 1, 10_000)
        if steps not in (1, self.horizon):
            raise InputError(f"the game has {steps} steps, so horizon cannot be {self.horizon}.")
        mask = checks.legal_mask(legal, steps, rewards.shape[1], rewards.shape[2:-1])
        playable = joint_legal(mask, rewards.shape[2:-1])[..., None]
        rewards = np.where(playable, rewards, 0.0)
        checks.finite_rewards(rewards)
        stay_first = np.arange(probabilities.shape[-1]) == 0
        probabilities = checks.distributions(
            "transitions", np.where(playable, probabilities, stay_first)
        )
        successors = np.where(playable, successors, 0)
        arrays = [rewards, *_drop_impossible(successors, probabilities), mask]
        self.stationary = all((array == array[:1]).all() for array in arrays)
        self.rewards, self.successors, self.probabilities, self.legal = (
            np.broadcast_to(a[:1].copy() if self.stationary else a, (self.horizon, *a.shape[1:]))
            for a in arrays
        )
        self.initial = checks.initial_distribution(initial, self.states)

    def _label(
        self,
        name: str = "game",
        agent_names: Sequence[str] | None = None,
        state_names: Sequence[str] | None = None,
        action_names: Sequence[Sequence[str]] | None = None,
    ) -> None:
        self.name = str(name)
        self.agent_names = checks.names("agent_names", agent_names, self.agents)
        self.state_names = checks.names("state_names", state_names, self.states)
        lists = [None] * self.agents if action_names is None else list(action_names)
        if len(lists) != self.agents:
            raise InputError(f"action_names needs {self.agents} lists, one per agent.")
        made: dict[tuple[int, int], tuple[str, ...]] = {}  # Many agents share one list.
        for agent, (given, count) in enumerate(
            pairs := list(zip(lists, self.actions, strict=True))
        ):
            if (id(given), count) not in made:
                made[id(given), count] = checks.names(f"action_names[{agent}]", given, count)
        self.action_names = tuple(made[id(given), count] for given, count in pairs)

    @property
    def states(self) -> int:
        """The number of states."""
        return self.rewards.shape[1]

    @property
    def agents(self) -> int:
        """The number of agents."""
        return self.rewards.shape[-1]

    @property
    def actions(self) -> tuple[int, ...]:
        """A tuple with each agent's number of actions."""
        return self.rewards.shape[2:-1]

    @property
    def transitions(self) -> np.ndarray:
        """The transitions as a dense array, which is built anew each time that you read it."""
        successors, chances = self._once(self.successors), self._once(self.probabilities)
        dense = np.zeros((*chances.shape[:-1], self.states))
        np.add.at(dense, (*np.indices(chances.shape, sparse=True)[:-1], successors), chances)
        return np.broadcast_to(dense, (self.horizon, *dense.shape[1:]))

    @cached_property
    def fingerprint(self) -> str:
        """A hash that identifies the game. It does not depend on the labels."""
        digest = hashlib.sha256(repr((self.horizon, self.probabilities.shape)).encode())
        for array in (self.rewards, self.successors, self.probabilities, self.legal):
            digest.update(np.ascontiguousarray(self._once(array)).tobytes())
        digest.update(self.initial.tobytes())
        if self.discount is not None:
            digest.update(b"discount" + self.discount.tobytes())
        return digest.hexdigest()[:16]

    def retimed(self, horizon: int, discount: np.ndarray | None) -> Self:
        """Copy the game with its first step repeated, without checking that this makes sense.

        Prefer `dm.games.load(game, horizon)` or `dm.games.continuing`, which do check.

        Args:
            horizon: The number of steps of the copy.
            discount: An array with each agent's discount factor, or None for a game that ends.

        Returns:
            A `Game`.
        """
        other = copy.copy(self)
        vars(other).pop("fingerprint", None)
        other.horizon, other.discount = whole("horizon", horizon, 1, 10_000), discount
        other.rewards, other.successors, other.probabilities, other.legal = (
            np.broadcast_to(array[:1], (other.horizon, *array.shape[1:]))
            for array in (self.rewards, self.successors, self.probabilities, self.legal)
        )
        return other

    def _timing(self) -> str:
        if self.discount is None:
            return f"horizon={self.horizon}"
        factors = self.discount.tolist()
        return f"discount={factors[0] if len(set(factors)) == 1 else factors}"

    def _once(self, array: np.ndarray) -> np.ndarray:
        return array[:1] if self.stationary else array

    def __repr__(self) -> str:
        return (
            f"Game({self.name!r}, agents={self.agents}, states={self.states}, "
            f"actions={self.actions}, {self._timing()})"
        )


def joint_legal(legal: np.ndarray, actions: Sequence[int]) -> np.ndarray:
    """Which joint actions are legal: `[..., M, A]` to `[..., A_1, ..., A_M]`."""
    lead = legal.shape[:-2]
    joint = np.ones((*lead, *actions), bool)
    for agent, count in enumerate(actions):
        axes = [count if other == agent else 1 for other in range(len(actions))]
        joint &= legal[..., agent, :count].reshape(*lead, *axes)
    return joint


def _drop_impossible(
    successors: np.ndarray, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move possible successors to the front and cut the rest. Padding repeats the first."""
    possible = probabilities > 0
    if possible.all():
        return successors.astype(np.int32), probabilities
    order = np.argsort(~possible, axis=-1, kind="stable")[..., : possible.sum(-1).max()]
    kept = np.take_along_axis(successors, order, -1)
    chances = np.take_along_axis(probabilities, order, -1)
    return np.where(chances > 0, kept, kept[..., :1]).astype(np.int32), chances
