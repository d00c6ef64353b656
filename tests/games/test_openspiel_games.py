"""Games tabulated from OpenSpiel."""

import itertools
import sys

import numpy as np
import pytest

from damavl_jax.errors import InputError
from damavl_jax.games.formats.openspiel import openspiel
from damavl_jax.games.formats.openspiel_walk import walk
from damavl_jax.games.game import joint_legal

pyspiel = pytest.importorskip("pyspiel")

SMALL_PITCH = "grid=....\nBAO.\n....\n...."
CORRIDOR = "pathfinding(grid=Aa..B.b,players=2,horizon=4)"


def table_value(game, tilt=1.0):
    """Each agent's value if agent 0 weights action a by tilt ** a and the others play uniformly."""
    odds = (tilt ** np.arange(game.actions[0])).reshape(-1, *[1] * (game.agents - 1))
    value = np.zeros((game.states, game.agents))
    for step in reversed(range(game.horizon)):
        future = (game.probabilities[step, ..., None] * value[game.successors[step]]).sum(-2)
        totals = (game.rewards[step] + future).reshape(game.states, -1, game.agents)
        weights = (odds * joint_legal(game.legal[step], game.actions)).reshape(game.states, -1, 1)
        value = (totals * weights).sum(1) / weights.sum(1)
    return game.initial @ value


def tree_value(state, decisions, tilt):
    """The same from OpenSpiel's whole tree, with no merging of histories."""
    if state.is_chance_node():
        outcomes = state.chance_outcomes()
        return sum(p * tree_value(state.child(a), decisions, tilt) for a, p in outcomes)
    if state.is_terminal() or decisions == 0:
        return np.array(state.returns())
    values, weights = [], []
    for joint in itertools.product(*map(state.legal_actions, range(state.num_players()))):
        child = state.clone()
        child.apply_actions(joint)
        values.append(tree_value(child, decisions - 1, tilt))
        weights.append(tilt ** joint[0])
    return np.array(weights) @ values / sum(weights)


@pytest.mark.parametrize(
    "game_string",
    [
        "matrix_pd",
        "matching_pennies_3p",
        "goofspiel(num_cards=4,returns_type=total_points)",
        "oshi_zumo(coins=4,horizon=4)",
        f"markov_soccer(horizon=3,{SMALL_PITCH})",
        "repeated_game(stage_game=matrix_bos(),num_repetitions=3)",
        CORRIDOR,
    ],
)
def test_uniform_play_has_openspiels_value(game_string):
    source = pyspiel.load_game(game_string)
    wanted = pyspiel.expected_returns(
        source.new_initial_state(), pyspiel.UniformPolicy(), -1, False
    )
    np.testing.assert_allclose(table_value(openspiel(game_string)), wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("game_string", "horizon"),
    [
        (f"markov_soccer({SMALL_PITCH})", 3),
        ("oshi_zumo(coins=4,size=1)", 3),
        ("goofspiel(num_cards=3,returns_type=total_points)", 2),
        (CORRIDOR, 2),
    ],
)
def test_lopsided_play_up_to_a_horizon_has_the_trees_value(game_string, horizon):
    game, root = openspiel(game_string, horizon), pyspiel.load_game(game_string).new_initial_state()
    wanted = tree_value(root, horizon, tilt=2.0)
    assert game.horizon == horizon
    assert abs(wanted[0]) > 1e-3
    np.testing.assert_allclose(table_value(game, tilt=2.0), wanted, rtol=0, atol=1e-12)


@pytest.mark.slow
def test_markov_soccer_is_sparse_and_has_one_decision_fewer_than_its_own_horizon():
    game = openspiel("markov_soccer(horizon=8)")
    assert (game.horizon, game.states, game.successors.shape[-1]) == (7, 1445, 2)
    assert game.action_names[0] == ("up", "down", "left", "right", "stand")


def test_an_ended_game_is_absorbed_and_pays_nothing():
    game = openspiel("oshi_zumo(coins=4,min_bid=1)", 100)
    assert (game.horizon, game.state_names[-1]) == (4, "end")
    assert (game.successors[:, -1, 0, 0] == game.states - 1).all()
    assert not game.rewards[:, -1].any()
    assert (game.legal[:, -1].sum(-1) == 1).all()
    assert game.legal[0, 0, 0].tolist() == [False, True, True, True, True]


def test_a_state_key_that_is_not_markov_is_detected():
    with pytest.raises(InputError, match=r"not Markov.*histories"):
        walk(pyspiel.load_game(CORRIDOR), 4, "corridor", key=str)


def test_hidden_information_gets_a_warning():
    with pytest.warns(UserWarning, match="all agents see the state"):
        openspiel("goofspiel(num_cards=2,imp_info=True)")


@pytest.mark.parametrize(
    ("game_string", "horizon", "message"),
    [
        ("goofspel", None, "Did you mean 'goofspiel'"),
        ("", None, "unknown game"),
        (7, None, "as text"),
        ("kuhn_poker", None, "do not move at once"),
        ("goofspiel(cards=4)", None, "Unknown parameter 'cards'"),
        ("goofspiel(num_cards=four)", None, "Wrong type"),
        ("goofspiel(num_cards=4", None, "closing bracket"),
        ("goofspiel(num_cards=0)", None, "Change its parameters"),
        ("goofspiel", None, "table entries"),
        ("markov_soccer", None, "shorter horizon"),
        ("markov_soccer(horizon=99999)", None, "Give a horizon"),
        ("matrix_pd", 0, "horizon must be at least 1"),
    ],
)
def test_bad_input(game_string, horizon, message):
    with pytest.raises(InputError, match=message):
        openspiel(game_string, horizon)


def test_a_missing_package_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspiel", None)
    with pytest.raises(InputError, match=r"damavl-jax\[openspiel\]"):
        openspiel("matrix_pd")
