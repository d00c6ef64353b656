"""The reference's exact gap, against OpenSpiel's `cce_dist`."""

import numpy as np
import pytest

from damavl_jax.games.builtin.synthetic import random
from damavl_jax.games.game import Game
from tests.reference import episode_policy, play

pytest.importorskip("pyspiel")

from tests.reference.openspiel_cce import cce_gains


def pennies(**options):
    rewards = np.broadcast_to(np.stack([np.eye(2), 1 - np.eye(2)], -1), (2, 2, 2, 2, 2))
    return Game(rewards, random(states=2, seed=1).transitions, **options)


def sampled(game, algorithm, episodes):
    rng = np.random.default_rng(1)
    return play(
        game, algorithm, lambda *_: rng.integers(3), episodes, rng, d_max=2, c=2, bonus_scale=0.001
    )


def test_exact_is_the_cce_gap_where_informed_is_not():
    run = sampled(pennies(), "damavl", 30)
    value, exact, informed = episode_policy(run, 30)
    assert (exact < informed - 1e-3).all()
    np.testing.assert_allclose(cce_gains(run), exact - value, rtol=0, atol=1e-12)


@pytest.mark.parametrize("k", [1, 7, 20])
@pytest.mark.parametrize("algorithm", ["naive", "skip"])
def test_with_legal_actions_and_an_initial_distribution(algorithm, k):
    legal = np.ones((2, 2, 2, 2), bool)
    legal[1, 1, 0, 0] = False
    run = sampled(pennies(initial=[0.3, 0.7], legal=legal), algorithm, 20)
    value, exact, _ = episode_policy(run, k, shared=True)
    np.testing.assert_allclose(cce_gains(run, k), exact - value, rtol=0, atol=1e-12)
