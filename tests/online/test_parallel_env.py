"""The PettingZoo environment."""

import sys

import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from tests.online.games import game_that_ends
from tests.runs import uneven_game

pettingzoo_tests = pytest.importorskip("pettingzoo.test")
GAME = uneven_game(1)
ENDING = game_that_ends()


def play(env, episodes, seed=0):
    """States `[K, H]`, rewards earned `[K, H, M]`, and the delays with which they came."""
    game = env.game
    states = np.zeros((episodes, game.horizon), int)
    earned, delays = np.full((2, episodes, game.horizon, game.agents), np.inf)
    for k in range(episodes):
        observations, _ = env.reset(seed=None if k else seed)
        for h in range(game.horizon):
            for m, name in enumerate(env.agents):
                step, states[k, h] = observations[name]["observation"]
                mask = game.legal[h, states[k, h], m, : game.actions[m]]
                assert step == h and (observations[name]["action_mask"] == mask).all()
            actions = {name: env.action_space(name).sample() for name in env.agents}
            earned[k, h] = game.rewards[h, states[k, h], *actions.values()]
            observations, rewards, over, _, infos = env.step(actions)
            for m, name in enumerate(env.possible_agents):
                assert observations[name] in env.observation_space(name)
                assert over[name] == (h == game.horizon - 1) and infos[name]["episode"] == k + 1
                assert rewards[name] == sum(reward for *_, reward in infos[name]["arrivals"])
                for episode, step, reward in infos[name]["arrivals"]:
                    at = (episode - 1, step, m)
                    assert step == h and reward == earned[at] and delays[at] == np.inf
                    delays[at] = k + 1 - episode
    return states, earned, delays


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("game", "delays"),
    [
        ("paper", None),
        ("paper", "paper-lossy"),
        ("grid", "geometric:mean=2"),
        ("matching-pennies", "pareto"),
        (GAME, "uniform:low=0,high=3,loss=0.2"),
        (GAME, dm.delays.trace([[0, 1], [2, np.inf]])),
        (GAME, dm.delays.from_function(lambda key, agent, *_: agent, 1)),
        (GAME, "uniform:low=0,high=3,per=episode,summed=true"),
        (ENDING, "uniform:low=0,high=3"),
    ],
)
def test_pettingzoos_own_tests(game, delays):
    pettingzoo_tests.parallel_api_test(dm.parallel_env(game, delays))
    pettingzoo_tests.parallel_seed_test(lambda: dm.parallel_env(game, delays))


def test_rewards_come_with_the_simulators_delays():
    model = dm.delays.uniform(0, 9, loss=0.2, burst=3)
    wanted = dm.trace(GAME, model, episodes=60, seed=5, precision="float64").delays.values
    _, _, delays = play(dm.parallel_env(GAME, model), 70, seed=5)
    np.testing.assert_array_equal(delays[:60], wanted)


def test_per_episode_gives_all_steps_the_simulators_first_delay():
    model = dm.delays.uniform(0, 9, loss=0.2, burst=3, per="episode")
    wanted = dm.trace(GAME, model, episodes=60, seed=5, precision="float64").delays.values
    _, _, delays = play(dm.parallel_env(GAME, model), 70, seed=5)
    assert (wanted == wanted[:, :1]).all() and np.isinf(wanted).any()
    np.testing.assert_array_equal(delays[:60], wanted)


def test_summed_rewards_are_the_simulators_and_do_not_show_their_moves():
    rewards = np.random.default_rng(0).uniform(-2, 3, (2, 1, 2, 3, 2))
    game, model = dm.Game(rewards, np.ones((2, 1, 2, 3, 1))), "uniform:low=0,high=4,loss=0.2"
    options = {"delays": f"{model},summed=true", "noise": "bernoulli"}
    run = dm.trace(game, episodes=40, seed=3, precision="float64", **options)
    env, paid = dm.parallel_env(game, **options), np.zeros((40, 2, 2))
    for k, joint in enumerate(run.actions.values):
        env.reset(seed=None if k else 3)
        for h in range(2):
            _, rewards, _, _, infos = env.step(dict(zip(env.agents, joint[h], strict=True)))
            assert all(infos[name]["arrivals"] == [(k + 1, h, x)] for name, x in rewards.items())
            paid[k, h] = list(rewards.values())
    assert (paid == 0).any() and paid.max() > game.rewards.max()
    np.testing.assert_allclose(paid, run.rewards, rtol=0, atol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("game", "ends"), [(ENDING, True), ("pricing", False)])
def test_a_continuing_game_is_played_as_by_the_simulator(game, ends):
    model, periods = "uniform:low=0,high=5,loss=0.1", 80
    options = {"seed": 4, "precision": "float64", "settings": {"explore": 1}}
    run = dm.trace(game, model, "epsilon-q", periods, **options).isel(step=0)
    env, states, ended = dm.parallel_env(game, model), [], []
    rewards, delays = np.full((2, periods, 2), np.inf)
    observations, _ = env.reset(seed=4)
    for period, joint in enumerate(run.actions.values, 1):
        if not env.agents:
            observations, _ = env.reset()
        states.append(observations[env.agents[0]]["observation"])
        observations, _, over, cut, infos = env.step(dict(zip(env.agents, joint, strict=True)))
        ended.append(not env.agents)
        for m, name in enumerate(env.possible_agents):
            assert over[name] == ended[-1] and not cut[name] and infos[name]["episode"] == period
            for earned_in, _, reward in infos[name]["arrivals"]:
                rewards[earned_in - 1, m], delays[earned_in - 1, m] = reward, period - earned_in

    np.testing.assert_array_equal(states, [(0, state) for state in run.states.values])
    due = run.delays.values + np.arange(periods)[:, None] < periods
    np.testing.assert_array_equal(delays, np.where(due, run.delays, np.inf))
    np.testing.assert_allclose(rewards[due], run.rewards.values[due], rtol=0, atol=1e-9)
    assert any(ended) == ends
    if ends:
        assert ended[:-1] == (run.states.values[1:] < 2).tolist()


def test_a_reset_starts_a_continuing_game_afresh_and_loses_no_reward():
    env, actions = dm.parallel_env(ENDING, "constant:delay=1"), {"0": 0, "1": 1}
    env.reset(seed=0)
    assert env.step(actions)[0]["0"]["observation"][1] >= 2
    observations, infos = env.reset()
    assert observations["0"]["observation"][1] < 2 and infos["0"]["episode"] == 2
    assert [arrival[:2] for arrival in env.step(actions)[4]["0"]["arrivals"]] == [(1, 0)]


def test_delays_see_the_step_the_state_and_the_visit():
    table = np.random.default_rng(0).integers(0, 5, (2, 3, 3, 4))
    states, _, delays = play(dm.parallel_env(GAME, dm.delays.array(table)), 35)
    for k, h in np.ndindex(30, 3):
        earlier = (states[:k, h] == states[k, h]).sum()
        assert (delays[k, h] == table[:, h, states[k, h], earlier % 4]).all()


def test_states_follow_the_game():
    env, counts = dm.parallel_env(GAME), np.zeros((3, 3))
    env.reset(seed=0)
    for _ in range(3_000):
        first = env.reset()[0]["0"]["observation"][1]
        counts[first, env.step({"0": 1, "1": 2})[0]["0"]["observation"][1]] += 1
    wanted = 3_000 * GAME.initial[:, None] * GAME.transitions[0, :, 1, 2]
    assert (np.abs(counts - wanted) <= 4.5 * np.sqrt(wanted) + 1).all()


def test_an_early_reset_loses_no_reward_and_a_seed_starts_afresh():
    env, actions = dm.parallel_env(GAME, "constant:delay=1"), {"0": 0, "1": 1}

    def episode(steps, seed=None):
        env.reset(seed=seed)
        return [[a[:2] for a in env.step(actions)[4]["0"]["arrivals"]] for _ in range(steps)]

    assert episode(3, seed=0) == [[], [], []]
    assert episode(0) == []
    assert episode(1) == [[(1, 0)]]
    assert episode(1) == [[(1, 1), (1, 2), (2, 0)]]
    assert episode(2, seed=0) == [[], []]


def test_bad_steps_change_nothing():
    env, twin = (dm.parallel_env(GAME, "uniform:low=0,high=1") for _ in range(2))
    with pytest.raises(dm.InputError, match="reset"):
        env.step({"0": 0, "1": 1})
    seed = next(s for s in range(99) if env.reset(seed=s)[0]["0"]["observation"][1] == 0)
    for actions, message in [
        ({"0": 0}, "one action for each"),
        ([0, 1], "one action for each"),
        ({"0": 2, "1": 1}, "at most 1"),
        ({"0": 0, "1": 0}, "illegal"),
    ]:
        with pytest.raises(dm.InputError, match=message):
            env.step(actions)
    twin.reset(seed=seed)
    np.testing.assert_equal(env.step({"0": 0, "1": 1}), twin.step({"0": 0, "1": 1}))


def test_bad_delays_are_refused():
    with pytest.raises(dm.InputError, match="given for 3 agents"):
        dm.parallel_env(GAME, dm.delays.trace([[0, 1, 2]]))
    env = dm.parallel_env(GAME, dm.delays.from_function(lambda *_: jnp.nan, 1))
    env.reset()
    with pytest.raises(dm.InputError, match="NaN delay at episode 1"):
        env.step({"0": 0, "1": 1})


def test_without_pettingzoo_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(dm.InputError, match=r"damavl-jax\[pettingzoo\]"):
        dm.parallel_env("paper")
