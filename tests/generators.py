"""Seeded random games and delays for the property tests.

Draws with one `Family` have equal shapes, so that they share a compilation.
"""

from typing import NamedTuple

import numpy as np

import damavl_jax as dm


class Family(NamedTuple):
    horizon: int
    states: int
    actions: tuple
    successors: int


SHORT = Family(2, 3, (2, 3), 3)
LONG = Family(4, 6, (2, 1, 3), 6)
DENSE = Family(3, 18, (3, 4), 18)
SPARSE = Family(3, 20, (3, 2), 2)


def game(family, seed):
    """A game with illegal actions, a random start, rare states and rewards in any range."""
    rng = np.random.default_rng(seed)
    horizon, states, actions, successors = family
    agents = len(actions)
    cells = (horizon, states, *actions)
    rewards = rng.random((*cells, agents))
    rewards[..., 0] = rewards[..., 0] * rng.uniform(2, 9) - 4
    chances = rng.dirichlet(np.full(successors, 0.5), cells) + 1e-3
    chances[..., -1] *= 0.05
    targets = np.argsort(rng.random((*cells, states)), -1)[..., :successors]
    legal = np.ones((horizon, states, agents, max(actions)), bool)
    widest = int(np.argmax(actions))
    legal[:, :, widest] = np.argsort(rng.random((horizon, states, max(actions))), -1) > 0
    initial = rng.dirichlet(np.full(states, 0.7)) + 1e-3
    return dm.Game.from_successors(
        rewards,
        np.sort(targets, -1),
        chances / chances.sum(-1, keepdims=True),
        initial / initial.sum(),
        legal,
    )


def delays(seed, loss):
    rng = np.random.default_rng(seed)
    low = int(rng.integers(0, 5))
    return dm.delays.uniform(low, low + int(rng.integers(0, 20)), loss=loss)
