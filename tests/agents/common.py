"""Games for the tests of agents, and the comparison of a run with the plain loops."""

import dataclasses

import jax.numpy as jnp
import numpy as np

import damavl_jax as dm
from tests import reference
from tests.agents import diarist
from tests.reference import agents, feedback, markov

EPISODES, SEED = 70, 3
RECORD = [1, 2, 9, 40, EPISODES]
FRESH_STARTS, END = (0, 1), 4  # states of `mortal_game`
MEASURES = ["memory", "policy", "nash_gap", "returns"]
ALL_MEASURES = [*MEASURES, diarist.measures(jnp)]


def close(got, wanted, name=""):
    assert np.shape(got) == np.shape(wanted), name
    np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-9, equal_nan=False, err_msg=name)


def mortal_game(discount, actions=(2, 3)):
    """A continuing game that can end. Only a fresh start leads to its first states."""
    rng, cells = np.random.default_rng(7), (1, 5, *actions)
    rewards = rng.uniform(-2, 3, (*cells, len(actions)))
    transitions = np.zeros((*cells, 5))
    transitions[..., 2:] = rng.dirichlet([2, 2, 1], cells)
    rewards[:, END], transitions[:, END] = 0, np.eye(5)[END]
    legal = np.ones((1, 5, len(actions), max(actions)), bool)
    legal[0, 2, -1, 0] = False
    game = dm.Game(rewards, transitions, [0.4, 0.6, 0, 0, 0], legal)
    return dm.games.continuing(game, discount)


def moves_of(trace):
    return [trace[name].values for name in ("states", "actions", "delays")]


def traced(game, delays, algorithm, fresh_starts=(), **options):
    """A trace of `EPISODES` episodes, and its play."""
    continues = game.discount is not None
    length = EPISODES + 1 if continues else EPISODES
    trace = dm.trace(game, delays, algorithm, length, SEED, precision="float64", **options)
    states, actions, delays = moves_of(trace)
    paid = feedback.paid(game.rewards, states, actions)
    if continues:
        play = agents.continuing_play(states, actions, delays, paid, game.discount, fresh_starts)
    else:
        play = agents.episodic_play(states, actions, delays, paid)
    return trace.isel(episode=slice(EPISODES)), play


def with_noise(play, game, sd):
    offset, scale = feedback.units(game)
    observed = offset + scale * feedback.noisy(game, play.states, play.actions, SEED, sd)
    return dataclasses.replace(play, observed=observed)


def simulated(game, delays, algorithm, measure=MEASURES, **options):
    options |= {"record": RECORD, "precision": "float64", "measure": measure}
    return dm.simulate(game, delays, algorithm, EPISODES, [SEED], **options).isel(seed=0)


def at_records(values):
    return np.array([values[k - 1] for k in RECORD])


def lines(game):
    return diarist.lines_for(EPISODES + 1, game.horizon)


def follow_diarist(game, agent, play, in_order=False):
    description = agents.describe(game, agent, rate=diarist.RATE)
    return agents.follow(diarist.functions(np, lines(game)), description, play, in_order)


def assert_same_diary(result, agent, history):
    for name in ("me", "lines", "diary", "mood"):
        wanted = at_records([memory[name] for memory in history.memories])
        close(result[f"memory_{name}"].isel(agent=agent), wanted, name)


def assert_same_measures(result, game, play, histories):
    """`policy`, `nash_gap`, `pending` and `returns`. A continuing game adds `value` and `gain`.

    No agent is asked for its policy in a state in which play can never be.
    """
    policies = at_records(np.stack([history.learned for history in histories], axis=3))
    values, gains = np.stack([markov.values_and_gains(game, policy) for policy in policies], 1)
    playable = game.rewards.reshape(game.horizon, game.states, -1).any((0, 2))  # all but an `END`
    close(result.policy.isel(state=playable), policies[:, :, playable], "policy")
    close(result.nash_gap, gains.max(-1), "nash_gap")
    pending = np.max([history.pending for history in histories], axis=0)
    close(result.pending, at_records(pending), "pending")
    close(result.returns, agents.means_between(play.paid.sum(1), RECORD), "returns")
    if game.discount is not None:
        close(result.value, values, "value")
        close(result.gain, gains, "gain")


def assert_same_own_measures(result, play, policies):
    for name, function in diarist.measures(np).items():
        close(result[name], agents.own_measure(function, play, policies, RECORD), name)


def played(histories):
    """`[K, H, M, A]`."""
    return np.stack([history.policies for history in histories], axis=2)


def run_of_agents(game, play, policies):
    """The run that the reference evaluator needs, when every earlier visit counts as used."""
    used = np.repeat(agents.earlier_visits(play.states)[..., None], game.agents, axis=-1)
    moves = play.states, play.actions, play.delays
    return reference.Run(game, "damavl", *moves, policies, used, *[None] * 5, {})


def assert_same_gaps(result, run):
    exact = result.gap_kind == "exact"
    policies = {"episode_gap": reference.episode_policy, "output_gap": reference.output_policy}
    for name, policy in policies.items():
        for k in RECORD:
            wanted = policy(run, k, shared=True, exact=exact)
            best = wanted.best_exact if exact else wanted.best_informed
            close(result[name].sel(episode=k), (best - wanted.value).max(), f"{name} at {k}")


def assert_same_run(result, game, play, histories):
    """All that a result holds of a team of diarists."""
    policies = played(histories)
    for m, history in enumerate(histories):
        assert_same_diary(result, m, history)
    assert_same_measures(result, game, play, histories)
    assert_same_own_measures(result, play, policies)
    if game.discount is None:
        assert_same_gaps(result, run_of_agents(game, play, policies))


def check_diarists(game, delays, in_order, engine, sd=None, gap="auto", fresh_starts=()):
    """`in_order` has each agent's release rule. Returns the result and the play."""
    members = {rule: diarist.agent(lines(game), rule) for rule in set(in_order)}
    team = dm.team(*[members[rule] for rule in in_order])
    options = {"engine": engine, "noise": sd and f"gaussian:sd={sd}"}
    trace, play = traced(game, delays, team, fresh_starts, **options)
    if sd:
        play = with_noise(play, game, sd)
    histories = [follow_diarist(game, m, play, rule) for m, rule in enumerate(in_order)]
    close(trace.policies, played(histories))
    close(trace.rewards, play.observed)
    result = simulated(game, delays, team, ALL_MEASURES, gap=gap, **options)
    assert_same_run(result, game, play, histories)
    return result, play
