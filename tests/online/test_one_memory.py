"""The online agent, playing an `Agent`."""

import copy
import dataclasses
import itertools
import math
from collections import defaultdict

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.games import steps
from damavl_jax.learning.algorithms import ALGORITHMS
from damavl_jax.online import memory
from damavl_jax.user_code import tracing
from tests.online.games import game_that_ends
from tests.runs import uneven_game

GAME, DELAYS = uneven_game(1), dm.delays.uniform(0, 6, loss=0.02)


def stirred(number, me, *fields):
    """Each field, each key and the order of the calls all leave their mark."""
    fields = *fields, me.episode, me.agent, me.discount, *me.bounds, jax.random.uniform(me.key)
    terms = (jnp.asarray(x, number.dtype) / (i + 1) for i, x in enumerate(fields))
    return 0.9 * number + jnp.sin(sum(terms))


def made(move):
    played = move.step, move.state, move.action, move.chance, *move.joint_actions
    return *played, move.next_state, move.discount, move.episode


def act(number, step, state, me):
    logits = jnp.sin(stirred(number, me, step, state) + jnp.arange(me.actions, dtype=number.dtype))
    return jax.nn.softmax(logits, where=me.legal[step, state])


READS_ALL = dm.Agent(
    lambda me: stirred(jnp.zeros(()), me),
    lambda x, move, me: stirred(x, me, *made(move), move.reward, move.delay, *move.joint_rewards),
    act,
    observe=lambda x, move, me: stirred(x, me, *made(move)),
    plan=stirred,
)


def in_order(agent):
    return dm.Algorithm("waiting", agent, dm.release.in_order())


def assert_reproduces(game, algorithm, episodes=40, **options):
    """Replay a trace. Each reward comes at a random moment of the episode in which it is due."""
    run = dm.trace(game, DELAYS, algorithm, episodes, seed=7, precision="float64", **options)
    states, actions, rewards, delays = (
        run[name].values for name in ("states", "actions", "rewards", "delays")
    )
    assert np.isinf(delays).any()
    rng, horizon, continues = np.random.default_rng(0), game.horizon, game.discount is not None
    options |= {"agents": game.agents, "states": game.states, "episodes": episodes, "seed": 7}
    for m in range(game.agents):
        own = {"agent": m, "legal": game.legal[:, :, m], "reward_range": steps.bounds(game)[:, m]}
        own["discount"] = game.discount[m] if continues else None
        agent = dm.OnlineAgent(max(game.actions), horizon, algorithm, **own, **options)
        due = defaultdict(list)
        for k, h in itertools.product(range(episodes), range(horizon)):
            action, ticket = agent.act(states[k, h])
            seen = agent.inspect(h, states[k, h])
            np.testing.assert_allclose(seen.policy, run.policies.values[k, h, m], rtol=0, atol=1e-9)
            assert action == actions[k, h, m] and seen.used == run.used.values[k, h, m]
            if delays[k, h, m] < math.inf:
                moment = rng.integers(0 if delays[k, h, m] else h, horizon)
                due[k + delays[k, h, m], moment].append((ticket, rewards[k, h]))
            elif rng.random() < 0.5:
                agent.abandon(ticket)
            restarted = continues and k + 1 < episodes and states[k + 1, 0] < 2
            if h == horizon - 1 and k % 2:
                agent.end_episode(restarted=restarted, joint_actions=actions[k])
            for index in rng.permutation(len(due[k, h])):
                ticket, paid = due[k, h][index]
                agent.receive(ticket, paid[m], joint_rewards=paid)
            if h == horizon - 1:
                agent.end_episode(restarted=restarted, joint_actions=actions[k])


@pytest.mark.parametrize(
    "algorithm", [READS_ALL, in_order(READS_ALL)], ids=["on-arrival", "in-order"]
)
def test_an_agent_that_reads_everything_reproduces_its_trace(algorithm):
    assert_reproduces(GAME, algorithm)


def test_it_reproduces_a_continuing_game_that_starts_afresh():
    assert_reproduces(game_that_ends(), READS_ALL, episodes=80)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["epsilon-q", "ucb-q", "ucbvi", "natural-pg", "minimax-q"])
def test_built_in_agents_reproduce_their_traces(name):
    assert_reproduces(GAME, name, preset="tuned")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["epsilon-q", "natural-pg", "minimax-q"])
def test_built_in_agents_reproduce_a_continuing_game_in_order(name):
    assert_reproduces(game_that_ends(), in_order(ALGORITHMS[name].learner), episodes=80)


def q_learner(algorithm="epsilon-q", **options):
    """It is greedy, and each Q starts at 0.5 and then is its latest target."""
    settings = {"rate": 1, "explore": 0, "start": 0.5}
    defaults = {"actions": 2, "horizon": 1, "states": 2, "seed": 0, "settings": settings}
    return dm.OnlineAgent(algorithm=algorithm, **defaults | options)


def policy_at(agent, state):
    agent.act(state)
    return agent.inspect(0, state).policy.tolist()


@pytest.mark.parametrize(("restarted", "policy"), [(False, [1, 0]), (True, [0, 1])])
def test_a_period_is_learned_from_before_the_next_action(restarted, policy):
    agent = q_learner(discount=0.9)
    agent.receive(agent.act(0, action=0)[1], 0.25)
    if restarted:
        agent.end_episode(restarted=True)
    assert policy_at(agent, 0) == policy


def test_nothing_follows_an_early_end():
    agent = q_learner(horizon=2)
    agent.receive(agent.act(0, action=0)[1], 0.25)
    agent.end_episode()
    assert policy_at(agent, 0) == [0, 1]

    agent = dm.OnlineAgent(2, 2, "ucb-q", reward_range=(-1, 1))
    agent.act(0)
    with pytest.raises(dm.InputError, match=r"reads me\.bounds.*early end"):
        agent.end_episode()


@pytest.mark.parametrize(("waits", "policy"), [(False, [1, 0]), (True, [0.5, 0.5])])
def test_an_abandoned_reward_is_ignored_and_nothing_is_kept_for_it(waits, policy):
    algorithm = in_order(ALGORITHMS["epsilon-q"].learner) if waits else "epsilon-q"
    agent = q_learner(algorithm, discount=0.9)
    lost = agent.act(0, action=1)[1]
    agent.receive(agent.act(0, action=0)[1], 0.5)
    agent.abandon(lost)
    agent.receive(lost, 1)
    agent.receive(agent.act(1)[1], 0.5)
    assert policy_at(agent, 0) == policy
    assert not agent._player._inbox._line and len(agent._player._inbox._awaited) == (not waits)


def test_a_fixed_policy_plays_a_continuing_game():
    agent = dm.OnlineAgent(2, 1, dm.learners.fixed([[0, 1], [1, 0]]), states=2, discount=0.5)
    assert [agent.act(state)[0] for state in (0, 1, 1, 0)] == [1, 0, 0, 1]


def test_a_copy_goes_its_own_way_in_float64():
    agent = q_learner(discount=0.0)
    agent.receive(agent.act(0, action=0)[1], 0.5 + 1e-12)
    ticket = agent.act(1, action=1)[1]
    twin = copy.deepcopy(agent)
    agent.receive(ticket, 1)
    twin.receive(ticket, 0)
    assert (policy_at(agent, 1), policy_at(twin, 1)) == ([0, 1], [1, 0])
    assert policy_at(twin, 0) == [1, 0] and not jax.config.jax_enable_x64


def test_the_memory_changes_in_place_and_nothing_is_compiled_again():
    def play(**options):
        agent, places = dm.OnlineAgent(2, 1, "ucb-q", states=50_000, **options), set()
        for state in range(4):
            agent.receive(agent.act(state)[1], 1)
            agent.end_episode()
            places |= {leaf.unsafe_buffer_pointer() for leaf in agent._player._memory._memory}
        assert len(places) == 2
        return agent._player._memory, [f._cache_size() for f in (memory._decide, memory._update)]

    (live, first), (_, second) = play(), play(settings={"bonus_scale": 2}, reward_range=(-5, 5))
    assert first == second
    with tracing.on_the_host():
        lowered = memory._update.lower(live._one, live._memory, np.zeros(11), np.int32(1))
        lines = lowered.compile().as_text().splitlines()
    large = [line for line in lines if "[1,50000,2]" in line]
    assert large and not [line for line in large if " copy(" in line]


def test_a_memory_may_hold_what_the_agent_is_told():
    keeper = dm.Agent(
        lambda me: (me.bounds, me.bounds),
        lambda pair, move, me: (me.bounds, pair[0]),
        lambda pair, step, state, me: pair[1] * me.bounds,
    )
    agent = dm.OnlineAgent(2, 1, keeper, discount=0.5)
    for _ in range(3):
        action, ticket = agent.act(0)
        agent.receive(ticket, 1)
        assert action == 1


def test_an_agent_keeps_the_arrays_that_it_was_made_with():
    table, agents = np.zeros(2), []
    reader = dm.Agent(lambda me: (), lambda x, *_: x, lambda *_: jnp.asarray(table))
    for policy in [1, 0], [0, 1]:
        table[:] = policy
        agents.append(dm.OnlineAgent(2, 1, reader))
    assert [agent.act(0)[0] for agent in agents] == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"warm": 1}}, r"me\.mean_rewards.*Set warm=0"),
        (
            {"algorithm": dataclasses.replace(READS_ALL, init=lambda me: me.mean_rewards.sum())},
            r"me\.mean_rewards.*has no game",
        ),
        ({"algorithm": "damavl", "discount": 0.9}, "'damavl' needs a horizon"),
        ({"algorithm": "ucbvi", "discount": 0.9}, "'ucbvi' needs a horizon"),
        ({"algorithm": "minimax-q"}, "for two agents"),
        ({"states": 10**8, "actions": 10**6}, "memory of 'epsilon-q' would take"),
        ({"discount": 1}, "below 1"),
        ({"discount": 0.9, "horizon": 2}, "horizon must be 1"),
        ({"agent": 1}, "with agents=1"),
        ({"seed": 2**32}, "seed must be at most"),
        ({"legal": [1, 1]}, r"\[H,S,A\]"),
        ({"legal": [[1, 2]]}, "booleans"),
        ({"legal": [[0, 0]]}, "no action at step 0, state 0"),
    ],
)
def test_what_cannot_be_played_is_refused(options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.OnlineAgent(**{"actions": 2, "horizon": 1, "algorithm": "epsilon-q"} | options)


def test_bad_calls_change_nothing():
    options = {"agents": 2, "states": 5, "discount": 0.9, "seed": 1, "legal": np.ones((5, 3))}
    agent = dm.OnlineAgent(3, 1, READS_ALL, **options)
    _, ticket = agent.act(0, action=1)
    twin = copy.deepcopy(agent)
    for call, message in [
        (lambda: agent.act("start"), "must be a number"),
        (lambda: agent.act(5), "at most 4"),
        (lambda: agent.act(0, [1, 0, 1]), "the agent's table"),
        (lambda: agent.act(0), r"reads move\.joint_actions"),
        (agent.end_episode, r"reads move\.joint_actions"),
        (lambda: agent.end_episode(joint_actions=[1]), r"\[steps,M\]"),
        (lambda: agent.end_episode(joint_actions=[1, 3]), "at most 2"),
        (lambda: agent.end_episode(restarted=True, joint_actions=[0, 1]), "took action 1"),
        (lambda: agent.end_episode(restarted={"0": False}), "True or False"),
        (lambda: agent.receive(ticket, 1), r"reads move\.joint_rewards"),
        (lambda: agent.receive(ticket, 1, joint_rewards=[1, math.nan]), "finite"),
        (lambda: agent.receive(ticket, 2, joint_rewards=[2, 0]), "outside reward_range"),
    ]:
        with pytest.raises(dm.InputError, match=message):
            call()
    for each in agent, twin:
        each.end_episode(joint_actions=[1, 2])
        each.receive(ticket, 1, joint_rewards=[1, 0])
    assert policy_at(agent, 3) == policy_at(twin, 3)


def test_an_agent_needs_numbered_states_and_more_than_one_mask():
    with pytest.raises(dm.InputError, match="states=2 must be at most 1"):
        q_learner().act(2)
    with pytest.raises(dm.InputError, match=r"reads me\.legal.*legal=\[H,S,A\]"):
        q_learner().act(0, [True, False])


def test_bad_probabilities_name_their_place():
    table = np.array([[0.5, 0.5], [0.5, 0.6], [np.nan, 1]])
    reader = dm.Agent(lambda me: (), lambda x, *_: x, lambda x, h, s, me: jnp.asarray(table)[s])
    agent = dm.OnlineAgent(2, 1, reader, states=3, discount=0.5)
    agent.act(0)
    for state, legal, cause in [(0, [1, 0], "illegal"), (1, None, "sum to 1"), (2, None, "NaN")]:
        with pytest.raises(dm.InputError, match=f"step 0, state {state}, episode 2: .*{cause}"):
            agent.act(state, legal)
    assert agent.act(0)[1].episode == 2


def test_a_cell_learner_takes_its_masks_from_the_table():
    agent = dm.OnlineAgent(2, 1, states=2, legal=[[1, 1], [0, 1]])
    assert policy_at(agent, 1) == [0, 1]
