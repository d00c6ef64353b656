"""An `Agent` is told what a plain loop tells it, and in the same order."""

import dataclasses
import math
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from tests.agents import common, diarist
from tests.agents.common import EPISODES, RECORD, SEED, close
from tests.learning.test_own_learners import CURIOUS, RULES, curious
from tests.marks import case, slow
from tests.reference import agents, plain
from tests.runs import uneven_game


def longer_than_promised(key, agent, step, state, visit, episode):
    """Up to 48, and many rewards arrive together."""
    return jnp.where((episode + agent) % 5 == 0, step, 48 - (episode + state) % 32)


UNDERSTATED = dm.delays.from_function(longer_than_promised, d_max=2)


@pytest.mark.parametrize(
    ("horizon", "delays", "in_order", "sd"),
    [
        case(2, "uniform:low=0,high=9,loss=0.02", (False, True), 0.5, id="lossy", xla_quick=True),
        case(1, "constant:delay=5", (False, False), None, id="constant"),
        case(4, "pareto:shape=0.8,scale=2", (False, False), None, id="heavy", xla_slow=True),
        slow(3, "none", (False, False), None, id="none"),
        slow(3, "constant:delay=3,loss=0.03", (True, False), None, id="constant-lossy"),
        slow(1, "geometric:mean=4,loss=0.3,burst=5", (False, False), 0.2, id="bursty"),
        slow(2, "pareto:shape=1.5,scale=3", (True, True), None, id="heavy-in-order"),
    ],
)
def test_every_call_and_measure(horizon, delays, in_order, sd, engine):
    game, gap = uneven_game(1, horizon=horizon), "informed" if horizon > 2 else "exact"
    result, play = common.check_diarists(game, delays, in_order, engine, sd, gap=gap)
    assert np.isinf(play.delays).any() == ("loss" in delays)
    assert (result.pending[-1] > 0) == (delays != "none")
    assert result.memory_diary.dims[-2:] == ("memory_diary_axis0", "memory_diary_axis1")
    assert result.everything.dims == ("episode", "everything_axis0")


@pytest.mark.slow
def test_a_full_mailbox_grows_and_drops_no_move(engine):
    game = uneven_game(2, horizon=2)
    common.check_diarists(game, UNDERSTATED, (False, True), engine)

    # The mailbox did have to grow, since one that cannot do so is too small.
    sim = dm.simulator(game, UNDERSTATED, "epsilon-q", EPISODES, gap="none")
    _, episodes = jax.lax.scan(lambda s, _: sim.step(s), sim.init(SEED), length=EPISODES)
    assert episodes.ok[0] and not episodes.ok[-1]


@pytest.mark.slow
def test_delays_that_depend_on_the_play_in_a_game_of_three(engine):
    def good_news_is_late(key, outcome):
        return jnp.where(outcome.reward > 1, 12, outcome.action)

    game = uneven_game(3, (2, 3, 2), horizon=2)
    delays = dm.delays.from_outcome(good_news_is_late, 12)
    _, play = common.check_diarists(game, delays, (False, True, False), engine)
    close(play.delays, np.where(play.paid > 1, 12, play.actions))


@pytest.mark.slow
@pytest.mark.xla_slow
def test_a_team_of_an_agent_and_cell_learners(engine):
    game, delays = uneven_game(4, (2, 3, 2), horizon=2), "uniform:low=0,high=7"
    cells = dm.Algorithm("cells", CURIOUS, dm.release.on_arrival())
    team = dm.team(cells, diarist.agent(common.lines(game)), cells)
    trace, play = common.traced(game, delays, team, engine=engine)
    result = common.simulated(game, delays, team, engine=engine)

    functions = dict(zip(("init", "update", "act"), curious(np), strict=True))
    settings = SimpleNamespace(**CURIOUS.settings)
    member = SimpleNamespace(**functions, rule=RULES["on_arrival"][1], settings=settings)
    run = plain.replay(game, [member] * 3, play.states, play.actions, play.delays)
    history = common.follow_diarist(game, 1, play)
    run.policies[:, :, 1], run.used[:, :, 1] = history.policies, agents.earlier_visits(play.states)

    close(trace.policies, run.policies)
    close(trace.used, run.used)
    common.assert_same_diary(result, 1, history)
    assert result.memory_mood.isel(agent=[0, 2]).isnull().all()
    close(result.policy.isel(agent=1), common.at_records(history.learned))
    common.assert_same_gaps(result, run)


@pytest.mark.slow
def test_many_agents_in_a_game_without_a_table(engine):
    crowd = 70

    def reward(step, state, counts):
        return (1 + state).astype(float) * jnp.array([2.0, 3.0]) - counts.astype(float) / 10

    def transition(step, state, counts):
        return counts.astype(float) / crowd

    sizes = {"agents": crowd, "actions": 2, "states": 2, "horizon": 2}
    game = dm.games.anonymous(reward, transition, bounds=(-5, 6), initial=[0.5, 0.5], **sizes)
    given = game, "uniform:low=0,high=6,loss=0.1", diarist.agent(common.lines(game))
    trace = dm.trace(*given, EPISODES, SEED, precision="float64", engine=engine)
    result = common.simulated(*given, ["memory", "policy", "returns"], gap="none", engine=engine)

    states, actions, delays = common.moves_of(trace)
    alike = (actions[..., None] == actions[..., None, :]).sum(-1)
    paid = (1 + states[..., None]) * (2 + actions) - alike / 10
    play = agents.episodic_play(states, actions, delays, paid)
    means = np.outer([1, 2], [2, 3]) - (1 + (crowd - 1) / 2) / 10
    for m in (0, 31, 64, crowd - 1):
        description = SimpleNamespace(
            **sizes,
            agent=m,
            settings=SimpleNamespace(rate=diarist.RATE),
            legal=np.ones((2, 2, 2), bool),
            bounds=(-5, 6),
            discount=1,
            mean_rewards=np.array([means, means]),
        )
        history = agents.follow(diarist.functions(np, common.lines(game)), description, play)
        common.assert_same_diary(result, m, history)
        close(trace.policies.isel(agent=m), history.policies)
        close(result.policy.isel(agent=m), common.at_records(history.learned))
    close(result.returns, agents.means_between(paid.sum(1), RECORD))


def test_a_replay_takes_any_delays_and_rewards(engine):
    game, rng = uneven_game(5, horizon=2), np.random.default_rng(0)
    states = rng.integers(game.states, size=(EPISODES, 2))
    actions = np.zeros((EPISODES, 2, 2), int)
    for k, h, m in np.ndindex(actions.shape):
        actions[k, h, m] = rng.choice(np.flatnonzero(game.legal[h, states[k, h], m]))
    delays = rng.choice([0, 0, 1, 2, 30, 1_000, math.inf], actions.shape)
    paid = game.rewards[np.arange(2), states, actions[..., 0], actions[..., 1]]
    play = agents.episodic_play(states, actions, delays, paid)
    play = dataclasses.replace(play, observed=rng.normal(size=paid.shape))

    agent = diarist.agent(common.lines(game))
    options = {
        "measure": common.ALL_MEASURES,
        "record": RECORD,
        "precision": "float64",
        "engine": engine,
    }
    result = dm.replay(game, states, actions, delays, agent, rewards=play.observed, **options)
    histories = [common.follow_diarist(game, m, play) for m in range(2)]
    close(result.policies, common.at_records(common.played(histories)))
    common.assert_same_run(result, game, play, histories)
