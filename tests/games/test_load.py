"""Game specs, and saving and loading .npz files."""

from pathlib import Path

import numpy as np
import pytest

from damavl_jax import games
from damavl_jax.errors import InputError
from damavl_jax.games import load, save
from damavl_jax.games.load import BUILT_IN

CASE = Path(__file__).parents[1] / "cases" / "skip-uneven.npz"


def identity(game):
    return game.fingerprint, game.name, game.agent_names, game.state_names, game.action_names


@pytest.mark.parametrize(
    "spec",
    [
        *BUILT_IN,
        str(CASE),
        "random:states=6,successors=3",
        "random:states=1200,successors=2",
        "grid:horizon=9000",
    ],
)
def test_a_saved_game_loads_unchanged(tmp_path, spec):
    game = load(spec)
    save(game, tmp_path / "g.npz")
    assert identity(load(tmp_path / "g.npz")) == identity(game)
    with np.load(tmp_path / "g.npz") as saved:
        formulas = spec in ("distancing", "braess", "ring", "pricing")
        assert saved["format_version"] == (3 if spec in ("pricing", "soccer") else 1 + formulas)
        small = game.states * game.horizon < 2000 and spec != "soccer"
        assert ("transitions" in saved) == (small and not formulas)
        if "transitions" in saved:
            np.testing.assert_array_equal(saved["transitions"], game.transitions)
            np.testing.assert_array_equal(saved["rewards"], game.rewards)


def test_edited_transitions_win_over_the_sparse_copy(tmp_path):
    save(games.random(seed=1), tmp_path / "g.npz")
    other = games.random(seed=2).transitions
    with np.load(tmp_path / "g.npz") as saved:
        np.savez(tmp_path / "edited.npz", **{**saved, "transitions": other})
    np.testing.assert_array_equal(load(tmp_path / "edited.npz").transitions, other)


def test_a_plain_npz_with_other_keys():
    with np.load(CASE) as case:
        np.testing.assert_array_equal(load(CASE).rewards, case["rewards"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transitions": None}, "no array named 'transitions'"),
        ({"format_version": 4}, "newer version"),
        ({"initial": 5}, "initial must be at most 0"),
        ({"state_names": [1.5]}, "array of strings"),
        ({"rewards": np.full((1, 1, 2, 1), np.nan)}, r"rewards\[0, 0, 0, 0\] is nan"),
    ],
)
def test_a_bad_npz_is_named(tmp_path, change, message):
    arrays = {"rewards": np.ones((1, 1, 2, 1)), "transitions": np.ones((1, 1, 2, 1))} | change
    np.savez(tmp_path / "g.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(InputError, match=rf"g\.npz: .*{message}"):
        load(tmp_path / "g.npz")


def test_save_refuses_other_suffixes(tmp_path):
    with pytest.raises(InputError, match=r"End the name with \.npz"):
        save(games.paper(), tmp_path / "g.csv")


def test_specs_and_keywords_agree():
    expected = games.random(agents=3, states=4, horizon=5, seed=7).fingerprint
    assert load("random:agents=3,states=4,horizon=5,seed=7").fingerprint == expected
    assert load("Random: agents=3, states=4", 5, seed=7).fingerprint == expected
    assert load("matching_pennies:horizon=3", 3).horizon == 3


def test_a_stationary_game_takes_any_horizon():
    game = games.chicken()
    assert load(game) is game
    assert identity(load(game, 4)) == identity(games.chicken(horizon=4))


def test_a_file_takes_options_and_may_have_a_colon_in_its_name(tmp_path):
    path = tmp_path / "a:b=1.CSV"
    path.write_text("state,a_p,u_p,to_state\n1,,1,01\n01,,2,")
    assert load(str(path)).initial.tolist() == [1, 0, 0]
    game = load(f"{path}:initial=01,horizon=4")
    assert game.initial.tolist() == [0, 1, 0] and game.horizon == 4


def test_openspiel_specs():
    pytest.importorskip("pyspiel")
    assert load("openspiel:matrix_rps").actions == (3, 3)


@pytest.mark.parametrize(
    ("source", "horizon", "message"),
    [
        ("chiken", None, "Did you mean 'chicken'"),
        ("random:agent=3", None, "game random: unknown option 'agent'"),
        ("random:agents", None, "Write NAME=VALUE"),
        ("random:agents=1.5", None, "whole number"),
        ("paper:seed=1", None, "takes no options"),
        ("paper", 3, "horizon cannot be 3"),
        ("chicken:horizon=2", 3, "both 2 and 3"),
        ("chicken", 0, "at least 1"),
        ("absent.nfg", None, "no such file"),
        ("absent.nfg:initial=1", None, "unknown option 'initial'"),
        ("tree.efg", None, r"must end in one of \.npz"),
        ("", None, "unknown game"),
        (3, None, "must be a Game"),
    ],
)
def test_bad_specs(source, horizon, message):
    with pytest.raises(InputError, match=message):
        load(source, horizon)
