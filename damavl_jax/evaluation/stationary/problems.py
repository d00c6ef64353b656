"""The Markov decision problem that each agent faces, once the others' policies are fixed.

Here the agent is the first axis of every array.
"""

import abc
import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from damavl_jax.games import means

DENSE_STATES = 320
"""Up to this many states, transition matrices are dense."""

_DENSE_ENTRIES = 2**22


class Problems(abc.ABC):
    """One problem for each agent."""

    rewards: np.ndarray  # [M, S, A]

    @abc.abstractmethod
    def later(self, values: np.ndarray) -> np.ndarray:
        """`[M, S, A]`: the expectation of `values[M, S]` at the next state."""

    def chains(self, own: np.ndarray) -> np.ndarray | sparse.csr_array | None:
        """Each agent's transition matrix, if it alone changes to its policy in `own[M, S, A]`.

        They are dense `[M, S, S]`, or the blocks on the diagonal of one sparse matrix. None means
        that they are too large to list.
        """
        return None

    def likeliest_moves(self, own: np.ndarray) -> sparse.csr_array | None:
        """The largest entry in each row of the sparse `chains`, if that is easily found."""
        return None


@dataclasses.dataclass(frozen=True)
class ByMatrix(Problems):
    rewards: np.ndarray
    chances: sparse.csr_array  # from (agent, state, action) to (agent, next state)

    def later(self, values: np.ndarray) -> np.ndarray:
        return (self.chances @ values.ravel()).reshape(self.rewards.shape)

    def chains(self, own: np.ndarray) -> np.ndarray | sparse.csr_array:
        agents, states, actions = own.shape
        played = np.flatnonzero(own)
        weights = own.ravel()[played], (played // actions, played)
        blocks = sparse.csr_array(weights, shape=(agents * states, own.size)) @ self.chances
        if not _are_small(agents, states):
            return blocks
        entries, dense = blocks.tocoo(), np.zeros((agents * states, states))
        dense[entries.row, entries.col % states] = entries.data
        return dense.reshape(agents, states, states)


@dataclasses.dataclass(frozen=True)
class ByProducts(Problems):
    """Those of a game that can only give expectations."""

    rewards: np.ndarray
    expect: Callable[[np.ndarray], np.ndarray]

    def later(self, values: np.ndarray) -> np.ndarray:
        return self.expect(values)


class ByLastActions(Problems):
    """Those of a game with memory, against `policy[S, M, A]`.

    A state is its oldest joint action, which is one of J, and the rest, which is one of K. The
    next state is that rest and the new joint action.
    """

    def __init__(self, payoffs: np.ndarray, policy: np.ndarray) -> None:
        self._policy, self._actions = policy, payoffs.shape[:-1]
        self._joint_actions = payoffs[..., 0].size
        self._rests = len(policy) // self._joint_actions
        self._others = [  # [K, J, O] each: by the state, the chances of the others' actions
            means.of_others(policy, self._actions, agent)
            .reshape(self._joint_actions, self._rests, -1)
            .swapaxes(0, 1)
            for agent in range(len(self._actions))
        ]
        by_newest = payoffs.reshape(self._joint_actions, -1).T
        self.rewards = self.later(np.tile(by_newest, self._rests))

    def later(self, values: np.ndarray) -> np.ndarray:
        states, agents, widest = self._policy.shape
        expected = np.zeros((agents, self._joint_actions, self._rests, widest))
        for agent, count in enumerate(self._actions):
            after = math.prod(self._actions[agent + 1 :])
            own_last = values[agent].reshape(-1, count, after).swapaxes(1, 2)
            found = self._others[agent] @ own_last.reshape(self._rests, -1, count)
            expected[agent, ..., :count] = found.swapaxes(0, 1)
        return expected.reshape(agents, states, widest)

    def chains(self, own: np.ndarray) -> np.ndarray | sparse.csr_array | None:
        agents, states, _ = own.shape
        profiles = self._profiles(own)
        if np.count_nonzero(profiles) == profiles[..., 0].size:  # All play for certain.
            return self.likeliest_moves(own)
        if not _are_small(agents, states):
            return None
        dense, each = (
            np.zeros((agents, states, self._rests, self._joint_actions)),
            np.arange(states),
        )
        for agent, profile in enumerate(profiles):
            dense[agent, each, each % self._rests] = means.of_others(profile, self._actions)
        return dense.reshape(agents, states, states)

    def likeliest_moves(self, own: np.ndarray) -> sparse.csr_array:
        agents, states, _ = own.shape
        profiles, size = self._profiles(own), agents * states
        joint = np.ravel_multi_index(tuple(np.moveaxis(profiles.argmax(-1), -1, 0)), self._actions)
        following = np.arange(states) % self._rests * self._joint_actions + joint
        columns = states * np.arange(agents)[:, None] + following
        entries = profiles.max(-1).prod(-1).ravel(), columns.ravel(), np.arange(size + 1)
        return sparse.csr_array(entries, shape=(size, size))

    def _profiles(self, own: np.ndarray) -> np.ndarray:
        """`[M, S, M, A]`: for each agent, the policies of all if it alone changes to `own`."""
        profiles, agents = np.repeat(self._policy[None], len(own), 0), np.arange(len(own))
        profiles[agents, :, agents] = own
        return profiles


def _are_small(agents: int, states: int) -> bool:
    return states <= DENSE_STATES and agents * states**2 <= _DENSE_ENTRIES
