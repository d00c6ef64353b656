"""The random draws that define the output policy.

The policy carries an index: an episode k counted from 1, or 0 for uniform play. At each step it
reads the used count n of the current state after episode k, draws i ≤ n with probability
w_i / (w_1 + ... + w_n), moves the index to the episode of visit i, and plays what was played
then. With n = 0 the index becomes 0 and stays there, even at later states that have data.
"""

from dataclasses import dataclass

import numpy as np

from tests.reference.cell import weight


@dataclass(frozen=True)
class Draw:
    """The draw at one step and state."""

    count: np.ndarray  # [K + 1]: n, for each index
    episodes: np.ndarray  # [N]: the episode of the i-th visit
    weights: np.ndarray  # [N]: w_i

    def forward(self, before):
        """Weights `[K + 1]` on the index before the draw, to weights on the index after it."""
        by_count = np.bincount(self.count, before, len(self.episodes) + 1)
        shares = by_count[1:] / np.cumsum(self.weights)
        after = np.zeros_like(before)
        after[0] = by_count[0]
        after[self.episodes] = self.weights * np.cumsum(shares[::-1])[::-1]
        return after

    def expect(self, values):
        """The mean of `values[K + 1, X]` over the index after the draw, for each index before."""
        weights = self.weights[:, None]
        means = np.cumsum(weights * values[self.episodes], 0) / np.cumsum(weights, 0)
        return np.concatenate([values[:1], means])[self.count]


def draw_at(run, step, state, agent=None):
    """The shared draw, or with `agent` the one that this agent makes alone.

    The shared draw takes the largest used count of any agent, and visits in happening order.
    An agent alone takes its own used count, and visits in the order in which it used them.
    """
    visited = run.states[:, step] == state
    episodes = 1 + np.flatnonzero(visited)
    if agent is None:
        used = run.used[:, step].max(-1)
    else:
        used = run.used[:, step, agent]
        episodes = episodes[np.array(run.order_of_use.get((step, state, agent), []), int) - 1]
    count = np.maximum.accumulate(np.concatenate([[0], np.where(visited, used, 0)]))
    weights = [weight(run.game.horizon, i + 1) for i in range(len(episodes))]
    return Draw(count, episodes, np.array(weights))


def policies_at(run, step, state):
    """What each index plays here, `[K + 1, M, A]`. Episodes that went elsewhere hold zeros."""
    legal = run.game.legal[step, state]
    uniform = legal / legal.sum(-1, keepdims=True)
    visited = run.states[:, step, None, None] == state
    return np.concatenate([uniform[None], run.policies[:, step] * visited])
