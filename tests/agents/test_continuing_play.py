"""Agents in continuing games agree with plain loops, and their gaps with plain linear algebra."""

import numpy as np
import pytest

import damavl_jax as dm
from tests.agents import common, diarist
from tests.agents.common import EPISODES, FRESH_STARTS, RECORD, SEED, close
from tests.marks import case, slow
from tests.reference import agents, feedback, markov


@pytest.mark.parametrize(
    ("discount", "delays", "in_order", "sd"),
    [
        case([0.999, 0.5], "uniform:low=0,high=9,loss=0.03", (False, True), None, xla_quick=True),
        slow(0.0, "constant:delay=4", (False, False), 0.3),
    ],
    ids=["two-discounts", "myopic"],
)
def test_play_starts_afresh_where_the_game_ends(discount, delays, in_order, sd, engine):
    game = common.mortal_game(discount)
    result, play = common.check_diarists(
        game, delays, in_order, engine, sd, fresh_starts=FRESH_STARTS
    )
    assert set(play.next_states.flat) == set(range(game.states)) - {common.END}
    assert "episode_gap" not in result and "output_gap" not in result


@pytest.mark.slow
def test_a_replay_repeats_a_trace(engine):
    game = common.mortal_game([0.8, 0.95])
    agent = diarist.agent(common.lines(game))
    _, play = common.traced(game, "pareto:shape=1,scale=2", agent, FRESH_STARTS, engine=engine)
    options = {"measure": common.ALL_MEASURES, "record": RECORD, "precision": "float64"}
    moves = play.states, play.actions, play.delays
    result = dm.replay(game, *moves, agent, seed=SEED, engine=engine, **options)
    histories = [common.follow_diarist(game, m, play) for m in range(2)]
    close(result.policies, common.at_records(common.played(histories)))
    common.assert_same_run(result, game, play, histories)


def test_an_agent_against_tit_for_tat(engine):
    game = dm.games.continuing(dm.games.with_memory(dm.games.prisoners_dilemma()), 0.9)
    copying = np.eye(2)[[0, 0, 1, 1]]  # The state is 2 × the first's action + the second's.
    team = dm.team(diarist.agent(common.lines(game)), dm.learners.fixed(copying))
    trace, play = common.traced(game, "geometric:mean=3", team, engine=engine)
    result = common.simulated(game, "geometric:mean=3", team, engine=engine)

    first, second = play.actions[:, 0].T
    assert (second[1:] == first[:-1]).all() and 0 < first.mean() < 1
    assert (play.next_states[:, 0] == 2 * first + second).all()
    history = common.follow_diarist(game, 0, play)
    common.assert_same_diary(result, 0, history)
    close(trace.policies.isel(agent=0), history.policies)
    close(result.returns, agents.means_between(play.paid[:, 0], RECORD))
    for k in RECORD:
        policy = np.stack([history.learned[k - 1], copying[None]], axis=2)
        values, gains = markov.values_and_gains(game, policy)
        at = result.sel(episode=k)
        close(at.policy, policy)
        close(at.value, values)
        close(at.gain, gains)
        close(at.nash_gap, gains.max())


@pytest.mark.slow
def test_without_a_gap_there_are_no_values(engine):
    given = "chicken", None, "epsilon-q", EPISODES, 1
    result = dm.simulate(*given, discount=0.9, gap="none", measure="returns", engine=engine)
    assert not {"nash_gap", "value", "gain"} & set(result) and "returns" in result


@pytest.mark.slow
def test_a_continuing_game_without_a_table_plays_as_its_table_says(engine):
    market = dm.games.pricing(prices=3)
    profits, transitions = np.zeros((1, 9, 3, 3, 2)), np.zeros((1, 9, 3, 3, 9))
    for first, second in np.ndindex(3, 3):
        prices = market.prices[[first, second]]
        appeal = np.exp((2 - prices) / 0.25)
        profits[0, :, first, second] = (prices - 1) * appeal / (1 + appeal.sum())
        transitions[0, :, first, second, 3 * first + second] = 1
    table = dm.games.continuing(dm.Game(profits, transitions, np.full(9, 1 / 9)), 0.95)

    given = market, "uniform:low=0,high=6", diarist.agent(common.lines(table))
    trace = dm.trace(*given, EPISODES + 1, SEED, precision="float64", engine=engine)
    states, actions, delays = common.moves_of(trace)
    paid = feedback.paid(profits, states, actions)
    play = agents.continuing_play(states, actions, delays, paid, table.discount)
    histories = [common.follow_diarist(table, m, play) for m in range(2)]
    result = common.simulated(*given, common.ALL_MEASURES, engine=engine)
    common.assert_same_run(result, table, play, histories)
