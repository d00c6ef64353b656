"""The online agent."""

import itertools
import json
import math
import pickle
from collections import defaultdict
from pathlib import Path

import jax
import numpy as np
import optax
import pytest

import damavl_jax as dm
from damavl_jax.games import steps
from damavl_jax.online import kernels
from tests import marks
from tests.runs import uneven_game

ALGORITHMS = ["damavl", "naive", "skip", "skip-age"]
FIELDS = ("used", "skipped", "holding", "upper", "lower")


def assert_reproduces(game, run, algorithm, **options):
    """Replay `run`. Each reward comes at a random moment of the episode in which it is due."""
    states, actions, delays = (np.asarray(run[name]) for name in ("states", "actions", "delays"))
    units, rng = steps.units(game), np.random.default_rng(0)
    sizes = {"agents": game.agents, "states": game.states, "episodes": len(states)}
    for m in range(game.agents):
        ends = units.offset[m], units.offset[m] + units.scale[m]
        agent = dm.OnlineAgent(
            max(game.actions), game.horizon, algorithm, reward_range=ends, **sizes, **options
        )
        due, seen = defaultdict(list), []
        for k, h in itertools.product(range(len(states)), range(game.horizon)):
            s = states[k, h]
            _, ticket = agent.act(s, game.legal[h, s, m], action=actions[k, h, m])
            seen.append(agent.inspect(h, s))
            if delays[k, h, m] < math.inf:
                moment = rng.integers(0 if delays[k, h, m] else h, game.horizon)
                reward = np.clip(game.rewards[h, s, *actions[k, h], m], *ends)
                due[k + delays[k, h, m], moment].append((ticket, reward))
            elif rng.random() < 0.5:
                agent.abandon(ticket)
            if h == game.horizon - 1 and k % 2:
                agent.end_episode()
            for index in rng.permutation(len(due[k, h])):
                agent.receive(*due[k, h][index])
            if h == game.horizon - 1:
                agent.end_episode()
        for field, name in zip((*FIELDS, "policy"), (*FIELDS, "policies"), strict=True):
            wanted = np.asarray(run[name])[:, :, m]
            got = np.reshape([getattr(cell, field) for cell in seen], wanted.shape)
            np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("algorithm", "preset"),
    [*itertools.product(ALGORITHMS, ["paper", "tuned"]), ("skip", "vlearning")],
)
def test_agents_reproduce_the_simulators_trace(algorithm, preset):
    game, delays = uneven_game(1), dm.delays.uniform(0, 9, loss=0.03)
    # A small bonus lets the values move. The tuned preset's large η amplifies rounding sooner.
    settings = {"d_max": 9} | ({} if preset == "tuned" else {"bonus_scale": 1e-4})
    options, episodes = {"preset": preset, "settings": settings}, 60 if preset == "tuned" else 250
    run = dm.trace(game, delays, algorithm, episodes, precision="float64", **options)
    assert np.isinf(run.delays).any() and run.skipped.any() == algorithm.startswith("skip")
    assert_reproduces(game, run, algorithm, **options)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_agents_reproduce_the_stored_cases(algorithm):
    case = dict(np.load(Path(__file__).parents[1] / "cases" / f"{algorithm}-paper.npz"))
    settings = {name: case[name] for name in ("d_max", "c", "delta", "bonus_scale")}
    game = dm.Game(case["rewards"], case["transitions"], case["initial"])
    assert_reproduces(game, case, algorithm, settings=settings)


def bandit(algorithm="damavl", **options):
    return dm.OnlineAgent(3, 1, algorithm, **{"seed": 0} | options)


def pull(agent, legal=None):
    action, ticket = agent.act(("any", "state"), legal)
    agent.end_episode()
    return action, ticket


def test_it_learns_the_best_legal_action():
    agent, actions = bandit(), []
    for _ in range(600):
        action, ticket = pull(agent, [False, True, True])
        agent.receive(ticket, [1.0, 0.1, 0.9][action])
        actions.append(action)
    assert set(actions) == {1, 2} and actions[-200:].count(2) > 180


def test_actions_follow_the_policy_and_the_seed():
    first, second, other = (
        [pull(agent)[0] for _ in range(600)] for agent in (bandit(), bandit(), bandit(seed=None))
    )
    assert first == second != other
    assert np.abs(np.bincount(first) - 200).max() < 4.5 * math.sqrt(600 * 2 / 9)


def test_a_schedule_sets_the_rate():
    agent = bandit(settings={"eta": optax.constant_schedule(0.0)})
    for _ in range(5):
        agent.receive(pull(agent)[1], 0.0)
    np.testing.assert_allclose(agent.inspect(0, ("any", "state")).policy, 1 / 3)


@pytest.mark.parametrize("algorithm", ["damavl", "naive"])
def test_a_reward_is_not_used_in_the_episode_of_its_arrival(algorithm):
    agent = dm.OnlineAgent(3, 3, algorithm)
    used, tickets = [], []
    for episode in range(3):
        agent.act("a")
        if episode == 1:
            agent.receive(tickets[0], 1.0)
        tickets.append(agent.act("b")[1])
        used.append(agent.inspect(1, "b").used)
        agent.end_episode()
    assert used == [0, 0, 1]


def test_an_early_end_is_worth_rewards_of_zero():
    agent = dm.OnlineAgent(3, 3, reward_range=(-1, 3), settings={"bonus_scale": 0})
    for _ in range(2):
        agent.receive(pull(agent)[1], 2.0)
    cell = agent.inspect(0, ("any", "state"))
    assert cell.upper == cell.lower == pytest.approx(3 / 4 + 2 * 1 / 4)
    assert agent.inspect(1, ("any", "state")) is None

    agent = dm.OnlineAgent(3, 3, reward_range=(1, 2))
    with pytest.raises(dm.InputError, match="includes 0"):
        pull(agent)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_bad_calls_change_nothing(algorithm):
    agent = bandit(algorithm)
    spent, open_ticket, foreign = pull(agent)[1], pull(agent)[1], pull(bandit())[1]
    agent.receive(spent, 0.5)
    before = pickle.dumps(agent)
    for call, message in [
        (lambda: agent.receive(spent, 0.5), "already"),
        (lambda: agent.abandon(spent), "already"),
        (lambda: agent.receive(foreign._replace(episode=2), 0.5), "another agent"),
        (lambda: agent.receive(open_ticket._replace(episode=9), 0.5), "never issued"),
        (lambda: agent.receive(open_ticket._replace(episode=1, step=1), 0.5), "never issued"),
        (lambda: agent.receive(7, 0.5), "not a ticket"),
        (lambda: agent.receive((0, open_ticket), 0.5), "not a ticket"),
        (lambda: agent.receive(open_ticket, math.nan), "finite"),
        (lambda: agent.receive(open_ticket, None), "must be a number"),
        (lambda: agent.receive(open_ticket, 1.001), "outside reward_range"),
        (lambda: agent.receive(open_ticket, -1), "outside reward_range"),
        (lambda: agent.act(np.zeros(2)), "hashable"),
        (lambda: agent.act((1, math.nan)), "NaN"),
        (lambda: agent.act(0, [0, 1]), "mask of 3"),
        (lambda: agent.act(0, [0, 1, 2]), "mask of 3"),
        (lambda: agent.act(0, [0, 0, 0]), "no action"),
        (lambda: agent.act(0, [0, 1, 1], action=0), "not legal"),
        (lambda: agent.act(0, action=3), "at most 2"),
    ]:
        with pytest.raises(dm.InputError, match=message):
            call()
        assert pickle.dumps(agent) == before
    agent.receive(json.loads(json.dumps(open_ticket)), 1)
    agent.act(("any", "state"))
    assert agent.inspect(0, ("any", "state")).used == 2
    with pytest.raises(dm.InputError, match="end_episode"):
        agent.act(0)


@pytest.mark.parametrize(
    "options",
    [
        {"actions": 0},
        {"horizon": 1.5},
        {"algorithm": "sarsa"},
        {"preset": "best"},
        {"settings": {"dmax": 1}},
        {"reward_range": 1},
        {"reward_range": (1, 1)},
        {"reward_range": (0, math.inf)},
        {"seed": -1},
    ],
)
def test_bad_options(options):
    with pytest.raises(dm.InputError, match=next(iter(options)).removesuffix("s")):
        dm.OnlineAgent(**{"actions": 2, "horizon": 2} | options)


@pytest.mark.parametrize("algorithm", ["skip", "skip-age"])
def test_a_late_reward_for_a_skipped_visit_is_ignored_once(algorithm):
    agent = bandit(algorithm)
    late = pull(agent)[1]
    for _ in range(20):
        agent.receive(pull(agent)[1], 0.5)
    assert agent.inspect(0, ("any", "state")).skipped == 1
    twin = pickle.loads(pickle.dumps(agent))
    agent.receive(late, 1.0)
    assert pull(agent) == pull(twin)
    np.testing.assert_equal(*(each.inspect(0, ("any", "state")) for each in (agent, twin)))
    with pytest.raises(dm.InputError, match="already"):
        agent.receive(late, 1.0)


@pytest.mark.parametrize(
    ("algorithm", "lose", "bytes_per_episode"),
    [
        *(
            marks.case(algorithm, None, 0.1, slow=algorithm in ("naive", "skip-age"))
            for algorithm in ALGORITHMS
        ),
        ("skip", lambda agent, ticket: None, 1),
        ("damavl", dm.OnlineAgent.abandon, 1),
        marks.slow("naive", dm.OnlineAgent.abandon, 2),  # It keeps T since its u-th visit.
    ],
)
def test_memory_does_not_grow(algorithm, lose, bytes_per_episode):
    agent, sizes = bandit(algorithm), []
    for _ in range(2):
        for episode in range(1_000):
            _, ticket = pull(agent)
            if lose and episode % 5 == 0:
                lose(agent, ticket)
            else:
                agent.receive(ticket, 0.5)
        sizes.append(len(pickle.dumps(agent)))
    assert sizes[1] - sizes[0] < 1_000 * bytes_per_episode


def test_agents_share_compiled_code_and_leave_jax_alone():
    def compiled(**options):
        agent = bandit("skip", **options)
        for _ in range(9):
            pull(agent)
        return [f._cache_size() for f in (kernels._decide, kernels._include, kernels._overdue)]

    assert compiled() == compiled(settings={"d_max": 7}, reward_range=(-5, 5), agents=4)
    assert not jax.config.jax_enable_x64
