"""The Game class, the paper's game and random games."""

import numpy as np
import pytest

from damavl_jax.errors import InputError
from damavl_jax.games import Game, paper, random


def arrays():
    rng = np.random.default_rng(0)
    return {
        "rewards": rng.normal(size=(2, 3, 2, 4, 2)),
        "transitions": rng.dirichlet(np.ones(3), (2, 3, 2, 4)),
    }


def changed(key, index, value):
    array = arrays()[key]
    array[index] = value
    return {key: array}


def test_a_game_keeps_its_arrays_and_protects_them():
    given = arrays()
    game = Game(**given, initial=2)
    assert (game.horizon, game.states, game.actions, game.agents) == (2, 3, (2, 4), 2)
    np.testing.assert_array_equal(game.transitions, given["transitions"])
    assert game.initial.tolist() == [0, 0, 1]
    assert game.legal[0, 0].sum(-1).tolist() == [2, 4]
    given["rewards"][:] = 0
    assert game.rewards.all() and not game.rewards.flags.writeable


def test_a_stationary_game_is_stored_once():
    game = Game(**{key: array[:1] for key, array in arrays().items()}, horizon=1000)
    assert game.stationary and len(game.rewards) == 1000 and game.rewards.strides[0] == 0


def test_illegal_joint_actions_are_ignored():
    legal = np.ones((2, 3, 2, 4), bool)
    legal[1, 2, 0, 1] = False
    junk = changed("rewards", (1, 2, 1), np.nan) | changed("transitions", (1, 2, 1), 0)
    assert Game(**junk, legal=legal).fingerprint == Game(**arrays(), legal=legal).fingerprint


def test_the_fingerprint_ignores_only_labels():
    plain = Game(**arrays()).fingerprint
    assert Game(**arrays(), name="x", state_names="abc").fingerprint == plain
    assert Game(**arrays(), initial=1).fingerprint != plain


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rewards": np.zeros((2, 3, 2, 4, 3))}, "rewards has shape"),
        ({"rewards": [[1], [1, 2]]}, "different lengths"),
        ({"rewards": "high"}, "real numbers"),
        (changed("rewards", (1, 0, 1, 3, 0), np.inf), r"rewards\[1, 0, 1, 3, 0\] is inf"),
        ({"transitions": np.ones((2, 3, 2, 4, 1))}, "transitions has shape"),
        (changed("transitions", (0, 1, 0, 2), 0.5), r"transitions\[0, 1, 0, 2\] sums to 1.5"),
        (changed("transitions", (0, 0, 0, 0), [1.5, -0.5, 0]), "is -0.5"),
        ({"initial": 3}, "at most 2"),
        ({"initial": [0.5, 0.2, 0.2]}, "sums to 0.9"),
        ({"legal": np.zeros((2, 3, 2, 4))}, "allows no action"),
        ({"legal": np.full((2, 3, 2, 4), 2)}, "true and false"),
        ({"horizon": 5}, "horizon cannot be 5"),
        ({"agent_names": ["solo"]}, "has 1 names"),
        ({"action_names": [["a", "b"]]}, "one per agent"),
    ],
)
def test_bad_arrays_are_located(change, message):
    with pytest.raises(InputError, match=message):
        Game(**arrays() | change)


def test_successors_must_be_states():
    with pytest.raises(InputError, match="States are 0 to 0"):
        Game.from_successors(*np.ones((3, 1, 1, 2, 1)))


def test_the_papers_game_pays_for_coordination():
    game = paper()
    assert game.rewards[0, 0, ..., 0].ravel().tolist() == [1, 0, 0, 0, 0, 0, 0, 0.5]
    assert game.successors[0, 0].ravel().tolist() == [2, 1, 1, 1, 1, 1, 1, 2]
    assert not game.rewards[1, 1].any() and (game.rewards[1, 2] == game.rewards[0, 0]).all()


def test_random_games_depend_on_their_seed():
    assert random(seed=1).fingerprint == random(seed=1).fingerprint != random(seed=2).fingerprint


def test_kinds_of_random_game():
    np.testing.assert_allclose(random(agents=3, kind="zero-sum").rewards.sum(-1), 1)
    assert not np.ptp(random(kind="cooperative").rewards, axis=-1).any()
    assert ((random(states=9, successors=3).transitions > 0).sum(-1) == 3).all()


@pytest.mark.parametrize(
    "options", [{"agents": 0}, {"successors": 4}, {"kind": "x"}, {"agents": 20, "actions": 9}]
)
def test_bad_random_games(options):
    with pytest.raises(InputError):
        random(**options)
