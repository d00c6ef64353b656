"""A game for the tests of both the online agent and the environment."""

import numpy as np

import damavl_jax as dm


def game_that_ends():
    """It continues, with a discount for each agent. Play starts in state 0 or 1, and ends in 4.

    No move leads to a first state, so a trace shows where play started afresh.
    """
    rng = np.random.default_rng(0)
    rewards, transitions = rng.uniform(-2, 3, (1, 5, 2, 3, 2)), np.zeros((1, 5, 2, 3, 5))
    transitions[0, :2, ..., 2:4] = rng.dirichlet(np.ones(2), (2, 2, 3))
    transitions[0, 2:4, ..., 2:] = rng.dirichlet(np.ones(3), (2, 2, 3))
    rewards[0, 4], transitions[0, 4, ..., 4] = 0, 1
    return dm.games.continuing(dm.Game(rewards, transitions, [0.4, 0.6, 0, 0, 0]), [0.9, 0.7])
