"""The built-in agents, and the regret of one agent, agree with plain loops."""

import json

import numpy as np
import pytest

import damavl_jax as dm
from tests.agents import common
from tests.agents.common import FRESH_STARTS, RECORD, close
from tests.marks import case, slow
from tests.reference import agents, builtin_agents, markov
from tests.runs import uneven_game

DELAYS = "uniform:low=0,high=8,loss=0.1"
PLAIN = {
    "epsilon-q": builtin_agents.EpsilonQ(),
    "ucb-q": builtin_agents.UcbQ(),
    "ucbvi": builtin_agents.Ucbvi(),
    "minimax-q": builtin_agents.MinimaxQ(),
    "natural-pg": builtin_agents.NaturalPg(),
}


def narrow_game():
    """One agent, whose rewards lie well inside [0, 1] and so are not rescaled."""
    rng = np.random.default_rng(0)
    rewards, transitions = rng.uniform(0.2, 0.7, (3, 3, 3, 1)), rng.dirichlet(np.ones(3), (3, 3, 3))
    return dm.Game(rewards, transitions, initial=[0.5, 0.3, 0.2])


GAMES = {
    "pair": lambda: uneven_game(6),
    "alone": lambda: uneven_game(6, actions=(3,), horizon=4),
    "narrow": narrow_game,
    "continuing-pair": lambda: common.mortal_game([0.9, 0.6]),
    "continuing-alone": lambda: common.mortal_game(0.95, actions=(3,)),
}
# The settings of one name share their programs, so further ones cost little.
SETTINGS = {
    "epsilon-q": [
        {"rate": 0.3, "explore": 0.8, "decay": 0.03, "start": 2},
        {"rate": 0.2, "explore": 0.3, "warm": 1},
    ],
    "ucb-q": [{"bonus_scale": 0.02}, {"bonus_scale": 0.3}],
    "ucbvi": [
        {"bonus_scale": 0.02, "pooled": pooled, "lazy": lazy}
        for pooled in (0, 1)
        for lazy in (0, 1)
    ],
    "minimax-q": [{}, {"rate": 0.7, "power": 0.3, "start": -0.5, "explore": 0.5}],
    "natural-pg": [{"rate": 0.3, "step_size": 0.4, "period": period} for period in (1, 7)],
}


def run_beside_plain_loop(game, name, settings, engine):
    options = {"settings": settings, "engine": engine}
    trace, play = common.traced(game, DELAYS, name, FRESH_STARTS, **options)
    measure = common.MEASURES + ["regret"] * (game.agents == 1)
    result = common.simulated(game, DELAYS, name, measure, **options)
    settings = json.loads(result.settings) | settings
    descriptions = [agents.describe(game, m, **settings) for m in range(game.agents)]
    histories = [agents.follow(PLAIN[name], me, play) for me in descriptions]
    return trace, play, result, descriptions, histories


@pytest.mark.parametrize(
    ("name", "game"),
    [
        case("epsilon-q", "continuing-alone"),
        slow("epsilon-q", "pair"),
        case("ucb-q", "alone"),
        slow("ucb-q", "narrow"),
        case("ucbvi", "alone", xla_slow=True),
        slow("ucbvi", "narrow"),
        case("natural-pg", "continuing-pair"),
        slow("natural-pg", "pair"),
    ],
)
def test_a_built_in_agent_follows_its_rule(name, game, engine):
    game = GAMES[game]()
    for settings in SETTINGS[name]:
        trace, play, result, _, histories = run_beside_plain_loop(game, name, settings, engine)
        for m, history in enumerate(histories):
            legal = game.legal[:, :, m]
            for leaf in {"q", "uses", "logits"} & history.memories[0].keys():
                got = result["memory" if name == "epsilon-q" else f"memory_{leaf}"].isel(agent=m)
                wanted = common.at_records([memory[leaf] for memory in history.memories])
                close(got.values[:, legal], wanted[:, legal], f"{leaf} with {settings}")
        close(trace.policies, common.played(histories), str(settings))
        common.assert_same_measures(result, game, play, histories)
        if game.agents == 1:
            regret = markov.regret(game, play.states, play.actions)
            close(result.regret.isel(agent=0), common.at_records(regret))
            assert regret[-1] > 1


def assert_optimal(strategy, payoffs, value):
    """It is a distribution that makes sure of the value, in which equal rows have equal chances."""
    assert strategy.min() >= 0
    close(strategy.sum(), 1)
    if payoffs.size:
        close((strategy @ payoffs).min(), value)
    for first, second in np.ndindex(len(payoffs), len(payoffs)):
        if (payoffs[first] == payoffs[second]).all():
            close(strategy[first], strategy[second])


@pytest.mark.parametrize("game", [case("continuing-pair"), slow("pair")])
def test_minimax_q_has_the_values_of_linear_programs_and_plays_optimally(game, engine):
    game, plain = GAMES[game](), PLAIN["minimax-q"]
    for settings in SETTINGS["minimax-q"]:
        run = run_beside_plain_loop(game, "minimax-q", settings, engine)
        trace, play, result, descriptions, histories = run
        explore = settings.get("explore", 0.2)
        for me, history in zip(descriptions, histories, strict=True):
            for leaf in ("joint_uses", "joint_q", "value"):
                wanted = common.at_records([memory[leaf] for memory in history.memories])
                close(result[f"memory_{leaf}"].isel(agent=me.agent), wanted, leaf)

            learned = result.policy.isel(agent=me.agent).values
            for i, h, s in np.ndindex(learned.shape[:3]):
                memory, strategy = history.memories[RECORD[i] - 1], learned[i, h, s, me.legal[h, s]]
                assert_optimal(strategy, plain.matrix(memory, h, s, me), memory["value"][h, s])

            before = [plain.init(me), *history.memories]
            policies = trace.policies.isel(agent=me.agent).values
            for (k, h), s in np.ndenumerate(play.states):
                legal = me.legal[h, s]
                strategy = (policies[k, h, legal] - explore / legal.sum()) / (1 - explore)
                payoffs, value = plain.matrix(before[k], h, s, me), before[k]["value"][h, s]
                assert_optimal(strategy.round(13), payoffs, value)
