"""Playing the output policy."""

import math

import jax
import numpy as np
import pytest
from scipy import stats

import damavl_jax as dm
from damavl_jax.arrays import draws
from damavl_jax.policies import sampling
from tests import reference
from tests.marks import slow
from tests.runs import as_policy, reference_run, scrambled, uneven_game

EPISODES = 60
SAMPLES = 40_000
STANDARD_ERRORS = 4.5  # over about 200 comparisons, 1 choice of seeds in 700 fails by chance


def assert_mean_returns(policy, wanted, key, start=None):
    returns = policy.sample(SAMPLES, key, start=start).returns.values
    error = returns.std(0) / math.sqrt(SAMPLES)
    assert (np.abs(returns.mean(0) - wanted) <= STANDARD_ERRORS * error).all()


@pytest.mark.parametrize(
    "algorithm", ["damavl", slow("naive"), slow("naive-shared"), slow("skip"), slow("skip-age")]
)
def test_sampled_returns_agree_with_the_evaluator(algorithm):
    for seed in range(3):
        game = uneven_game(seed, horizon=2 if algorithm == "naive" else 3)  # Trees compile slowly.
        run = reference_run(game, algorithm.removesuffix("-shared"), EPISODES, seed)
        result = dm.replay(
            game, run.states, run.actions, run.delays, algorithm, settings={"eta_scale": 40},
            gap="exact" if algorithm == "naive" else "informed",
        )  # fmt: skip
        policy = dm.OutputPolicy(game, result)
        assert policy.output_rule == result.output_rule
        assert_mean_returns(policy, result.output_value.values[-1], seed)
        for k in (25, EPISODES):
            assert_mean_returns(policy, result.value.sel(episode=k).values, k + seed, k)


@pytest.mark.parametrize("algorithm", ["damavl", "naive", "skip"])
@pytest.mark.parametrize("seed", [0, slow(1), slow(2), slow(3)])
def test_draws_follow_the_definition(algorithm, seed):
    run = scrambled(reference_run(uneven_game(seed), algorithm, EPISODES, seed), seed)
    policy = as_policy(run)
    assert_mean_returns(policy, reference.output_policy(run, exact=False).value, seed)
    for k in (1, 30, EPISODES):
        assert_mean_returns(policy, reference.episode_policy(run, k, exact=False).value, k, k)


@pytest.mark.parametrize(("horizon", "used"), [(1, 1), (2, 7), (20, 40), (20, 10**6), (3, 10**8)])
def test_a_visit_is_drawn_with_its_weight(horizon, used):
    counts = np.full(100_000, used, np.int32)
    words = np.random.default_rng(0).integers(
        2**32, size=(2, 100_000, horizon + 1), dtype=np.uint32
    )
    visits = np.asarray(jax.jit(sampling.draw_visit)(words, counts))
    assert visits.min() >= 1 and visits.max() <= used
    for visit in np.quantile(visits, [0.001, 0.05, 0.3, 0.5, 0.8, 0.99]).astype(int).tolist():
        # w_1 + ... + w_n = C(H + n, H + 1), in exact integers.
        chance = math.comb(horizon + visit, horizon + 1) / math.comb(horizon + used, horizon + 1)
        assert stats.binomtest((visits <= visit).sum(), len(visits), chance).pvalue > 1e-4


def test_a_long_run_plays_its_late_visits():
    """Only the last tenth plays action 1, and the weights are far past float32."""
    horizon, episodes = 20, 20_000
    game = dm.Game(np.zeros((1, 1, 2, 1)), np.ones((1, 1, 2, 1)), horizon=horizon)
    earlier = np.broadcast_to(np.arange(episodes)[:, None, None], (episodes, horizon, 1))
    trace = {
        "algorithm": "damavl",
        "states": np.zeros((episodes, horizon), int),
        "used": earlier,
        "policies": np.eye(2)[(earlier >= 18_000).astype(int)],
    }
    actions = dm.OutputPolicy(game, trace).sample(8_000, start=episodes).actions.values[..., 0]
    early = math.comb(horizon + 18_000, horizon + 1) / math.comb(horizon + 19_999, horizon + 1)
    assert stats.binomtest((actions[:, 0] == 0).sum(), 8_000, early).pvalue > 1e-4
    assert (np.diff(actions) <= 0).all()  # The index never moves to a later episode.


@pytest.mark.parametrize("word", [0, 2**32 - 1])
def test_extreme_random_bits_never_pick_a_chance_of_zero(word):
    chances = np.array([[0, 0.3, 0.7, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0.1, 0, 0.9 - 1e-7, 0]])
    picked = sampling.pick(np.full(4, word, np.uint32), draws.thresholds(chances))
    assert (chances[np.arange(4), np.asarray(picked)] > 0).all()


@pytest.fixture(scope="module", params=["damavl", "naive"])
def policy(request):
    return as_policy(scrambled(reference_run(uneven_game(0), request.param, EPISODES, 0), 0))


def test_samples_are_legal_play_with_the_games_rewards(policy):
    sample, game = policy.sample(20_000), policy.game
    states, actions = sample.states.values, sample.actions.values
    legal = game.legal[np.arange(3), states]
    assert np.take_along_axis(legal, actions[..., None], -1).all()
    assert (sample.rewards[7, 1] == game.rewards[1, states[7, 1], *actions[7, 1]]).all()
    np.testing.assert_allclose(sample.returns, sample.rewards.sum("step"))


def test_a_sample_depends_on_its_key_alone(policy):
    sample = policy.sample(5_000, 3)
    for key in (3, jax.random.key(3), jax.random.PRNGKey(3)):
        assert policy.sample(10, key).identical(sample.isel(sample=slice(10)))
    assert not policy.sample(5_000, 4).identical(sample)


@pytest.mark.parametrize("policy", ["naive"], indirect=True)
def test_x64_mode_gives_the_same_sample(policy):
    with jax.enable_x64(True):
        sample = policy.sample(100, 3)
    assert sample.identical(policy.sample(100, 3))


@pytest.mark.parametrize("start", [None, 40])
def test_players_on_their_own_play_the_sample(policy, start):
    sample = policy.sample(50, 9, start=start)
    for agent, name in enumerate([0, "1"]):
        player = policy.player(name, 9, start=start)
        player.end_episode()
        for episode, states in enumerate(sample.states.values):
            steps = 1 + episode % 3
            actions = [player.act(state) for state in states[:steps]]
            assert actions == sample.actions.values[episode, :steps, agent].tolist()
            player.end_episode()


def test_a_player_refuses_a_bad_step(policy):
    player = policy.player(0, 1)
    with pytest.raises(dm.InputError, match="state must be at most 2"):
        player.act(3)
    for _ in range(3):
        player.act(0)
    with pytest.raises(dm.InputError, match="end_episode"):
        player.act(0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.sample(0), "episodes must be at least 1"),
        (lambda p: p.sample(10**12), "at most"),
        (lambda p: p.sample(1, start=EPISODES + 1), "start must be at most 60"),
        (lambda p: p.sample(1, start=0), "start must be at least 1"),
        (lambda p: p.sample(1, "key"), "key must be a number"),
        (lambda p: p.sample(1, jax.random.split(jax.random.key(0))), "one JAX key"),
        (lambda p: p.player(2, 0), "agent must be at most 1"),
        (lambda p: p.player("nobody", 0), "unknown agent"),
    ],
)
def test_bad_arguments(policy, call, message):
    with pytest.raises(dm.InputError, match=message):
        call(policy)
