"""`dm.evaluate`, against OpenSpiel, against a recursion over histories, and on bad input."""

import doctest
import importlib

import jax
import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from tests import generators
from tests.runs import uneven_game


def close(actual, wanted):
    np.testing.assert_allclose(actual, wanted, rtol=0, atol=1e-9)


def mixture(game, members, seed):
    """Nearly pure members, so that what the agents play tells much about the draw."""
    rng = np.random.default_rng(seed)
    odds = (rng.random((members, *game.legal.shape)) ** 4 + 1e-3) * game.legal
    return odds / odds.sum(-1, keepdims=True), rng.dirichlet(np.ones(members))


def backward(game, policy):
    """A Markov policy's first step: the value `[S, M]`, and each agent's action values `[S, A]`."""
    value = best = np.zeros((game.states, game.agents))
    transitions = game.transitions
    for h in reversed(range(game.horizon)):
        on, off = (game.rewards[h] + transitions[h] @ later for later in (value, best))
        value, choices = np.zeros_like(value), np.zeros(policy.shape[1:])
        for joint in np.ndindex(game.actions):
            chances = policy[h][:, range(game.agents), joint]
            value += chances.prod(1, keepdims=True) * on[:, *joint]
            for m, action in enumerate(joint):
                choices[:, m, action] += np.delete(chances, m, 1).prod(1) * off[:, *joint, m]
        best = np.where(game.legal[h], choices, -np.inf).max(-1)
    return value, choices


def informed_gains(game, members, weights):
    """The deviator learns the draw after its first action."""
    values, choices = zip(*(backward(game, policy) for policy in members), strict=True)
    best = np.where(game.legal[0], np.tensordot(weights, choices, 1), -np.inf).max(-1)
    return game.initial @ (best - np.tensordot(weights, values, 1))


def best_over_histories(game, members, weights, agent, step, state):
    """`weights` is the chance of each member together with the others' actions so far."""
    totals = np.zeros(max(game.actions))
    for joint in np.ndindex(game.actions):
        if game.legal[step, state, range(game.agents), joint].all():
            chances = members[:, step, state][:, range(game.agents), joint]
            after, at = weights * np.delete(chances, agent, 1).prod(1), (step, state, *joint)
            totals[joint[agent]] += after.sum() * game.rewards[at][agent]
            if step + 1 < game.horizon:
                totals[joint[agent]] += sum(
                    chance * best_over_histories(game, members, after, agent, step + 1, following)
                    for following, chance in zip(
                        game.successors[at], game.probabilities[at], strict=True
                    )
                )
    return totals[game.legal[step, state, agent]].max()


def openspiel_worth(game, members, weights):
    """The values and the gains `[M]` in a two-step game."""
    pyspiel = pytest.importorskip("pyspiel")
    from tests.reference.openspiel_cce import _extensive_form, _infostates

    text, decisions = _extensive_form(game)
    efg = pyspiel.load_efg_game(text)
    infostates = _infostates(efg.new_initial_state(), decisions)

    def tabular(policy):
        return pyspiel.TabularPolicy(
            {
                name: [(ids[a], policy[len(path) - 1, path[-1], agent, a]) for a in ids]
                for name, (path, agent, ids) in infostates.items()
            }
        )

    info = pyspiel.cce_dist(efg, list(zip(weights, map(tabular, members), strict=True)))
    value = np.array(info.on_policy_values)
    return value, np.array(info.best_response_values) - value


@pytest.mark.parametrize("actions", [(2, 3), (2, 2, 2)])
@pytest.mark.parametrize("members", [1, 5])
def test_it_agrees_with_openspiel(actions, members):
    game = uneven_game(members, actions, horizon=2)
    policies, weights = mixture(game, members, 0)
    result = dm.evaluate(game, *((policies, weights) if members > 1 else policies))
    value, gain = openspiel_worth(game, policies, weights)
    close(result.value, value)
    close(result.gain, gain)
    close(result.gap, gain.max())
    assert result.gap_kind == "exact"
    assert members == 1 or (informed_gains(game, policies, weights) - gain).max() > 1e-3


MEASURED = {
    "short": lambda: generators.game(generators.SHORT, 0),
    "long": lambda: generators.game(generators.LONG, 0),
    "sparse": lambda: generators.game(generators.SPARSE, 0),
    "stationary": lambda: dm.games.grid(size=2, slip=0.2, horizon=5),
}


def measured(game, gap="none"):
    options = {"measure": ["policy", "nash_gap"], "preset": "tuned", "precision": "float64"}
    return dm.simulate(game, "uniform:low=0,high=5", "damavl", 200, 2, record=2, gap=gap, **options)


def test_nash_gap_agrees_with_openspiel():
    game = MEASURED["short"]()
    result = measured(game).isel(episode=-1)
    for policy, gap in zip(result.policy.values, result.nash_gap, strict=True):
        close(gap, openspiel_worth(game, [policy], [1.0])[1].max())


@pytest.mark.parametrize("name", MEASURED)
def test_nash_gap_is_the_gap_of_the_measured_policy(name):
    game = MEASURED[name]()
    result = measured(game)
    for seed, episode in np.ndindex(2, 2):
        one = result.isel(seed=seed, episode=episode)
        found = dm.evaluate(game, one.policy)
        assert found.gap > 1e-3 and found.gap_kind == "exact"
        close(found.gap, one.nash_gap)
        close(found.gain, informed_gains(game, [one.policy.values], [1.0]))
        close(found.value, game.initial @ backward(game, one.policy.values)[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "game",
    [uneven_game(0, states=2), dm.games.lock(horizon=3), dm.games.chicken()],
    ids=["uneven", "lock", "one step"],
)
def test_a_mixture_of_many_against_a_recursion_over_histories(game):
    policies, weights = mixture(game, 300, 1)
    result = dm.evaluate(game, policies, weights)
    best = [
        [best_over_histories(game, policies, weights, m, 0, s) for m in range(game.agents)]
        for s in range(game.states)
    ]
    assert result.gap_kind == "exact"
    close(result.value + result.gain, game.initial @ best)
    close(
        result.value,
        game.initial @ np.tensordot(weights, [backward(game, x)[0] for x in policies], 1),
    )


def test_a_large_tree_gives_the_informed_gap_unless_one_member_has_all_the_weight():
    game = MEASURED["long"]()
    policies, weights = mixture(game, 3, 2)
    result = dm.evaluate(game, policies, weights)
    assert result.gap_kind == "informed"
    close(result.gain, informed_gains(game, policies, weights))
    xr.testing.assert_identical(
        dm.evaluate(game, policies, [0, 1, 0]), dm.evaluate(game, policies[1])
    )


def test_a_long_game_in_its_own_units():
    game = dm.games.prisoners_dilemma(horizon=500)
    result = dm.evaluate(game, np.broadcast_to([1, 0], game.legal.shape))
    close(result.value, [1500, 1500])
    close(result.gain, [1000, 1000])


def test_it_is_float64_in_either_mode_and_leaves_the_mode_alone():
    game = MEASURED["short"]()
    (policy,), _ = mixture(game, 1, 3)
    results = []
    for mode in (False, True):
        with jax.enable_x64(mode):
            results.append(dm.evaluate(game, policy))
            assert jax.config.jax_enable_x64 == mode
    xr.testing.assert_identical(*results)
    assert {x.dtype for x in results[0].values()} == {np.dtype("float64")}


def test_slices_of_a_float32_result_are_matched_by_name():
    result = dm.simulate("matching-pennies", None, "damavl", 50, 2, record=3, measure="policy")
    run = result.policy.sel(seed=1)
    shuffled = run.transpose(..., "episode", "agent").isel(agent=[1, 0], action=[1, 0])
    wanted = dm.evaluate("matching-pennies", run.values, [1 / 3] * 3)
    xr.testing.assert_identical(dm.evaluate("matching-pennies", shuffled), wanted)
    with pytest.warns(UserWarning, match="2 seeds"):
        dm.evaluate("matching-pennies", result.policy.isel(episode=-1))
    backwards = (run.episode / run.episode.sum())[::-1]
    for arguments, message in [
        ([result.policy], "axes seed, episode"),
        ([result], "whole result"),
        ([run, backwards], "episode labels"),
    ]:
        with pytest.raises(dm.InputError, match=message):
            dm.evaluate("matching-pennies", *arguments)


EVEN = np.full((1, 1, 2, 2), 0.5)


@pytest.mark.parametrize(
    ("policy", "weights", "message"),
    [
        (EVEN[0], None, r"shape \(1, 2, 2\), but \[H,S,M,A\] is \(1, 1, 2, 2\)"),
        (EVEN[None, None], None, "one more axis"),
        (EVEN[None][:0], None, "at least one member"),
        ("uniform", None, "real numbers"),
        ([EVEN, EVEN[0]], None, "different lengths"),
        (EVEN * [[1], [0.5]], None, r"policy\[0, 0, 1\] sums to 0.5"),
        ([EVEN, EVEN * [3, -1]], None, r"policy\[1, 0, 0, 0, 1\] is -0.5"),
        (EVEN * np.nan, None, "is nan"),
        (EVEN, [1], "belong to a mixture"),
        ([EVEN, EVEN], [1], "has 2 members"),
        ([EVEN, EVEN], [1, 1], "weights sums to 2"),
        ([EVEN, EVEN], [2, -1], r"weights\[1\] is -1"),
    ],
)
def test_bad_input(policy, weights, message):
    with pytest.raises(dm.InputError, match=message):
        dm.evaluate("chicken", policy, weights)


def test_illegal_actions_are_refused():
    game = uneven_game(0)
    with pytest.raises(dm.InputError, match="agent 0 may not play action 2 in state 0 at step 0"):
        dm.evaluate(game, np.full(game.legal.shape, 1 / 3))


def test_the_docstring_example():
    outcome = doctest.testmod(importlib.import_module("damavl_jax.api.evaluate"))
    assert outcome.attempted and not outcome.failed


def test_a_solvers_rounding_is_mended_and_nothing_more():
    for game, policy in (("chicken", [[1, -1e-17], [0, 1]]), ("shapley", [[0.333333] * 3] * 2)):
        assert abs(dm.evaluate(game, [[policy]]).gap) < 1e-12
        dm.learners.fixed([policy])
    for policy in ([1.001, -0.001], [0.4999, 0.5]):
        with pytest.raises(dm.InputError, match=r"policy\[0, 0, 0"):
            dm.evaluate("chicken", [[[policy] * 2]])
