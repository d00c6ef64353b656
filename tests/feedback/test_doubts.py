"""Input that runs, but probably not as its user thinks, gets a warning with the cause."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.games.load import BUILT_IN
from damavl_jax.simulation.preparing import prepare
from tests.learning import mine


def bandit(*means):
    return dm.Game(np.reshape(means, (1, 1, -1, 1)), np.ones((1, 1, len(means), 1)))


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="error"):
        return prepare(*arguments, **options)


def by_counts(bounds):
    return dm.games.anonymous(lambda h, s, n: 0.2 + n / 20, agents=8, actions=2, bounds=bounds)


def test_bernoulli_noise_between_bounds_that_look_like_chances_warns():
    with pytest.warns(UserWarning, match=r"0\.2 and 0\.6, and not 0 or 1.*bounds=\(0, 1\)"):
        prepare(by_counts((0.2, 0.6)), noise="bernoulli")
    quietly(by_counts((0, 1)), noise="bernoulli")
    quietly(by_counts((0.2, 0.6)), noise="gaussian:sd=0.1")


def test_bernoulli_noise_that_has_no_effect_warns_also_in_an_environment():
    with pytest.warns(UserWarning, match="has no effect"):
        prepare(bandit(45, 55), noise="bernoulli")
    quietly(bandit(45, 50, 55), noise="bernoulli")
    quietly(bandit(0.45, 0.55), noise="bernoulli")
    pytest.importorskip("pettingzoo")
    with pytest.warns(UserWarning, match="has no effect"):
        dm.parallel_env(bandit(45, 55), noise="bernoulli")


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_built_in_game_is_warned_of(name):
    game = dm.games.load(name, 3 if name in ("pricing", "soccer") else None)
    quietly(game, algorithm="thompson", noise="bernoulli", gap="none")


def heavy_tail(key, reward):
    return reward * jax.random.exponential(key)


@pytest.mark.parametrize("noise", ["gaussian:sd=0.2", heavy_tail])
def test_rewards_that_a_learner_would_clip_warn(noise):
    with pytest.warns(UserWarning, match="outside the game's range, and thompson clips"):
        job = prepare("shapley", algorithm="exp3+thompson", noise=noise)
    assert "clips" in job.doubts[0]
    quietly("shapley", algorithm="exp3", noise=noise)


def test_noise_that_stays_in_range_does_not_warn():
    def within(key, reward):
        return jnp.clip(reward + jax.random.normal(key), -3, 5)

    quietly(bandit(-3, 0, 5), algorithm="thompson", noise=within)
    quietly(bandit(0.4, 0.6), algorithm="thompson", noise="gaussian:sd=0.01")


def test_a_log_that_a_learner_would_clip_warns():
    zeros = np.zeros((5, 1, 1), int)
    with pytest.warns(UserWarning, match="the log has rewards outside"):
        result = dm.replay(
            bandit(0.4, 0.6), zeros[..., 0], zeros, zeros, "thompson", rewards=zeros + 3, gap="none"
        )
    assert "clips" in result.notes


@pytest.mark.parametrize("prior", [0, -1, 1e-40])
def test_a_prior_with_no_posterior_is_refused_wherever_it_is_given(prior):
    for call in (
        lambda: prepare("shapley", algorithm="thompson", settings={"prior": prior}),
        lambda: prepare("shapley", algorithm=f"damavl+thompson:prior={prior}"),
        lambda: dm.OnlineAgent(2, 1, "thompson", settings={"prior": prior}),
    ):
        with pytest.raises(dm.InputError, match=r"thompson.*prior = .*no posterior.*at least"):
            call()


def test_an_odd_setting_warns_only_for_the_learner_that_states_its_range():
    with pytest.warns(UserWarning, match="rate = -1 it learns to play its worst action"):
        prepare("shapley", algorithm="optimistic-hedge", settings={"rate": -1})
    own = dm.Learner(mine.init, mine.update, mine.act, settings={"rate": 1, "prior": 1})
    quietly("shapley", algorithm=dm.team(own, own), settings={"rate": -1, "prior": 0})


def test_a_built_in_learner_whose_probabilities_become_nan_stops_the_run():
    huge = {"rate": 1e30, "weight": 1e30}
    with pytest.raises(dm.InputError, match=r"'optimistic-hedge', agent \d .*seed 0, rate.*NaN"):
        dm.simulate("shapley", None, "optimistic-hedge", 200, 1, settings=huge, gap="none")


def test_the_policy_of_a_learner_that_draws_it_is_said_to_be_one_draw():
    def perturbed(q, cell):
        return jax.nn.softmax(q + jax.random.gumbel(cell.key, q.shape)), q[0]

    def draws_only_its_value(q, cell):
        return jax.nn.softmax(q), jax.random.uniform(cell.key)

    def team(act):
        return dm.team("damavl", dm.Learner(mine.init, mine.update, act, name="mine"))

    with pytest.warns(UserWarning, match="mine draws its policy.*nash_gap can describe only one"):
        result = dm.simulate("shapley", None, team(perturbed), 20, 1, measure="nash_gap")
    assert "one draw" in result.notes
    quietly("shapley", algorithm=team(perturbed), measure="returns")
    quietly("shapley", algorithm=team(draws_only_its_value), measure="policy")


def test_a_default_gap_that_dwarfs_the_run_says_so():
    def crowd(agents):
        return dm.games.compact(lambda h, s, a: a == a[0], agents=agents, actions=4, bounds=(0, 1))

    with pytest.warns(UserWarning, match="reward function 800 times.*gap='none'"):
        prepare(crowd(200))
    quietly(crowd(200), gap="empirical")
    quietly(crowd(50))
    with pytest.warns(UserWarning, match="each of 100 records.*some 200 times.*gap='none'"):
        prepare("pricing:memory=1,prices=24", algorithm="epsilon-q", episodes=400_000)
    quietly("pricing", algorithm="epsilon-q", episodes=4_000_000)
