"""The game on which the search for hard cases hurt the naive method most."""

import numpy as np

from damavl_jax.games.game import Game

_REWARDS = {
    (0, 0, 0): (0.9, 1.0, 0.0),
    (0, 0, 1): (1.0, 0.2, 0.9),
    (0, 1, 0): (0.0, 0.0, 0.0),
    (0, 1, 1): (0.0, 0.6, 1.0),
    (1, 0, 0): (0.0, 0.8, 0.8),
    (1, 0, 1): (0.1, 0.0, 0.1),
    (1, 1, 0): (1.0, 0.1, 0.6),
    (1, 1, 1): (0.6, 0.6, 0.0),
}


def hard_cycle() -> Game:
    """Three agents with two actions each, whose best replies go round in a cycle.

    The first does best to match the second, the second to match the third, and the third to
    differ from the first. It is Jordan's three-player matching pennies with uneven stakes.
    """
    rewards = np.zeros((1, 1, 2, 2, 2, 3))
    for joint, paid in _REWARDS.items():
        rewards[0, 0][joint] = paid
    return Game(rewards, np.ones((1, 1, 2, 2, 2, 1)), name="hard_cycle")
