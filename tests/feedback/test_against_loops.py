"""Noise, dependent delays, full information and regret agree with plain loops."""

import collections
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from tests.feedback import nosy
from tests.marks import case
from tests.reference import feedback, plain
from tests.reference.learner import learning_rewards
from tests.runs import uneven_game

EPISODES, SEED = 120, 5
DOUBLE = {"precision": "float64"}


def play(trace):
    return [trace[name].values for name in ("states", "actions", "delays")]


def told(game, trace, sd):
    (states, actions, _), table = play(trace), learning_rewards(game)
    return {
        "reward": feedback.noisy(game, states, actions, SEED, sd),
        "rewards": feedback.against_actions(game, states, actions, table),
        "expected_rewards": feedback.against_policies(game, states, trace.policies.values, table),
    }


def close(got, wanted):
    np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("horizon", "rules", "sd"),
    [
        case(3, ["in_order", "on_arrival", "skipping"], 0.7, xla_slow=True),
        (2, ["skipping"] * 3, None),
        (1, ["on_arrival"] * 3, 0.1),
    ],
)
def test_a_learner_is_told_what_a_plain_loop_tells_it(horizon, rules, sd, engine):
    game, noise = uneven_game(1, (2, 3, 3), 3, horizon), f"gaussian:sd={sd}" if sd else "bernoulli"
    options = DOUBLE | {"noise": noise, "engine": engine}
    trace = dm.trace(game, nosy.DELAYS, nosy.team(*rules), EPISODES, SEED, **options)
    (states, actions, delays), news = play(trace), told(game, trace, sd)
    offset, scale = feedback.units(game)
    close(trace.rewards, observed := offset + scale * news["reward"])

    visits = collections.Counter()
    for k, h, m in np.ndindex(actions.shape):
        visits[h, states[k, h], m] += 1
        outcome = SimpleNamespace(
            agent=m, step=h, state=states[k, h], visit=visits[h, states[k, h], m], episode=k + 1,
            action=actions[k, h, m], actions=actions[k, h], reward=observed[k, h, m],
        )  # fmt: skip
        assert delays[k, h, m] == nosy.wait(np, outcome)

    run = plain.replay(game, nosy.plain_team(*rules), states, actions, delays, news)
    close(trace.policies, run.policies)
    assert trace.skipped.any() == ("skipping" in rules)
    assert trace.feedback == "full information"


@pytest.mark.parametrize("rule", ["on_arrival", "skipping"])
def test_an_online_agent_is_told_the_same(rule):
    game, team = uneven_game(1, (2, 3, 3), 3, 2), nosy.team(*[rule] * 3)
    trace = dm.trace(game, nosy.DELAYS, team, EPISODES, SEED, noise="bernoulli", **DOUBLE)
    (states, actions, delays), news, post = play(trace), told(game, trace, None), []
    agent = dm.OnlineAgent(3, 2, team.members[2], agent=2)
    for k, h in np.ndindex(states.shape):
        _, ticket = agent.act(s := int(states[k, h]), game.legal[h, s, 2], action=actions[k, h, 2])
        close(agent.inspect(h, s).policy, trace.policies[k, h, 2])
        post.append((k + delays[k, h, 2], ticket, {x: news[x][k, h, 2] for x in news}))
        if h == 1:
            agent.end_episode()
            for _, ticket, letter in (each for each in post if each[0] == k):
                with pytest.raises(dm.InputError, match=r"reads feedback\.expected_rewards"):
                    agent.receive(ticket, letter["reward"])
                agent.receive(ticket, **letter)


def test_an_environment_draws_the_same_noise_and_delays():
    pytest.importorskip("pettingzoo")
    trace = dm.trace("chicken", nosy.DELAYS, episodes=60, seed=3, noise="gaussian:sd=2", **DOUBLE)
    env, arrived = dm.parallel_env("chicken", nosy.DELAYS, noise="gaussian:sd=2"), 0
    for k, actions in enumerate(trace.actions.values[:, 0]):
        env.reset(seed=None if k else 3)
        infos = env.step(dict(zip(env.agents, actions, strict=True)))[4]
        for episode, _, reward in infos["column"]["arrivals"]:
            assert episode + trace.delays[episode - 1, 0, 1] == k + 1
            close(reward, trace.rewards[episode - 1, 0, 1])
            arrived += 1
    assert arrived > 30


def test_each_action_has_the_delays_and_the_losses_of_its_model(engine):
    models = [dm.delays.uniform(0, 5), "constant:delay=9,loss=0.3", dm.delays.uniform(20, 26)]
    trace = dm.trace("shapley", dm.delays.by_action(models), "exp3", 1_500, SEED, engine=engine)
    _, actions, delays = play(trace)
    bits = feedback.all_bits(SEED, feedback.DELAYS, actions.shape)
    wanted, lost = np.choose(actions, [bits % 6, 9, 20 + bits % 7]), np.isinf(delays)
    assert (delays == wanted)[~lost].all() and not lost[actions != 1].any()
    assert abs(lost[actions == 1].mean() - 0.3) < 0.05
    assert dm.delays.load(trace.attrs["delays"]).name == trace.attrs["delays"]


@pytest.mark.xla_slow
def test_regret(engine):
    game, options = uneven_game(3, (3, 2, 3), 3, 1), DOUBLE | {"noise": "bernoulli"}
    given = game, "uniform:low=0,high=9", "exp3", EPISODES
    result = dm.simulate(*given, [SEED], measure="regret", record="all", engine=engine, **options)
    wanted = feedback.regret(game, *play(dm.trace(*given, SEED, **options))[:2])
    close(result.regret[0], wanted)
    assert result.regret.dims == ("seed", "episode", "agent") and wanted[-1].min() > 1


def test_the_pure_layer_has_rewards_and_regret_and_unpacks_as_before():
    options = {"episodes": 50, "noise": "gaussian:sd=1"}
    sim = dm.simulator("chicken", measure="regret", **options)

    def run(seed):
        state, episodes = jax.lax.scan(lambda s, _: sim.step(s), sim.init(seed), length=50)
        return episodes, sim.measure(state)

    episodes, measures = jax.jit(run)(0)
    assert (len(episodes), len(measures)) == (10, 4)
    np.testing.assert_allclose(episodes.rewards, dm.trace("chicken", **options).rewards, atol=1e-4)
    result = dm.simulate("chicken", seeds=1, measure="regret", **options)
    np.testing.assert_allclose(measures.regret, result.regret[0, -1], atol=1e-3)


@pytest.mark.slow
def test_a_replay_takes_the_rewards_or_draws_their_noise_again():
    game, options = "chicken", DOUBLE | {"algorithm": "thompson", "seed": SEED}
    trace = dm.trace(game, nosy.DELAYS, episodes=EPISODES, noise=nosy.jitter, **options)
    means = feedback.paid(dm.games.chicken().rewards, *play(trace)[:2])
    assert 0.4 < abs(trace.rewards - means).max() <= 0.5
    for given in ({"rewards": trace.rewards}, {"noise": nosy.jitter}):
        again = dm.replay(game, *play(trace), measure="regret", **given, **options)
        xr.testing.assert_allclose(again[["policies", "rewards"]], trace[["policies", "rewards"]])
    close(again.regret, feedback.regret(dm.games.chicken(), *play(trace)[:2]))


def test_noise_has_a_stream_of_its_own_and_changes_no_gap():
    team = dm.team(*[dm.learners.fixed([[[0.7, 0.3]]])] * 2)
    given, measures = ("chicken", "uniform:low=0,high=9", team, 200, 2), ["regret", "returns"]
    plain, noisy = (dm.simulate(*given, measure=measures, noise=x) for x in (None, "bernoulli"))
    assert noisy.equals(plain)
    assert "noisy" in noisy.notes and "noisy" not in plain.notes and noisy.noise == "bernoulli"


def test_evaluate_gives_the_ce_gap():
    pure = np.eye(3)[[[0, 1], [1, 2], [2, 0], [0, 0], [1, 1], [2, 2]]][:, None, None]
    result = dm.evaluate("shapley", pure)
    # The row agent wins never, and a fixed action wins a third. Told a, it knows b is a or a + 1.
    assert (result.gap.item(), result.ce_gap.item()) == pytest.approx((1 / 3, 1 / 2))
    alone = dm.evaluate("shapley", pure[0])
    assert alone.ce_gap == alone.gap == 1
