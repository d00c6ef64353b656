"""Noise, delays and traces get the game's own payoff, not one rebuilt from learning units."""

import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm

PAYOFFS = np.array([[-0.7, 0.1, 3], [11, 0.3, 7], [0.1, 1 / 3, 5]])
GAME = dm.Game(np.stack([PAYOFFS, PAYOFFS.T], -1)[None, None], np.ones((1, 1, 3, 3, 1)))


def earned(run, dtype):
    first, second = run.actions.values[:, 0].T
    return GAME.rewards[0, 0, first, second].astype(dtype)


def tenth_becomes_three(key, reward):
    return jnp.where(reward == 0.1, 3.0, reward)


LATE_IF_THREE = dm.delays.from_outcome(lambda key, x: jnp.where(x.reward == 3, 4, 0), d_max=4)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_a_test_for_equality_with_a_payoff_holds(precision, engine):
    options = {"noise": tenth_becomes_three, "precision": precision, "engine": engine}
    run = dm.trace(GAME, LATE_IF_THREE, episodes=200, **options)
    means = earned(run, precision)
    observed = np.where(means == means.dtype.type(0.1), 3, means)
    assert len(np.unique(means)) == 8
    np.testing.assert_array_equal(run.rewards[:, 0], observed)
    np.testing.assert_array_equal(run["delays"][:, 0], np.where(observed == 3, 4, 0))


def test_bernoulli_noise_gives_exactly_the_lowest_or_the_highest_payoff():
    game = dm.Game(np.reshape([-0.1, 0.05, 0.3], (1, 1, 3, 1)), np.ones((1, 1, 3, 1)))
    assert -0.1 + (0.3 - -0.1) != 0.3
    run = dm.trace(game, episodes=50, noise="bernoulli", precision="float64")
    assert np.unique(run.rewards).tolist() == [-0.1, 0.3]


def test_an_environment_gives_the_same():
    pytest.importorskip("pettingzoo")
    environment = dm.parallel_env(GAME, noise=tenth_becomes_three)
    for actions, wanted in (([0, 1], [3, 11]), ([2, 1], [1 / 3, 7])):
        environment.reset()
        rewards = environment.step(dict(zip(environment.agents, actions, strict=True)))[1]
        assert list(rewards.values()) == wanted
