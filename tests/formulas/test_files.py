"""Games without tables in files, modules and sweeps."""

import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax import cli
from tests.formulas import examples
from tests.marks import slow

MINE = examples.compact(2)
SPEC = "tests.formulas.test_files:MINE"


@pytest.mark.parametrize(
    "spec", ["congestion:agents=20,jam=0.3", "distancing", "braess:horizon=2", "ring:agents=40"]
)
def test_a_built_in_game_is_loaded_as_it_was_saved(spec, tmp_path):
    dm.games.save(game := dm.games.load(spec), tmp_path / "game.npz")
    again = dm.games.load(tmp_path / "game.npz")
    assert (again.fingerprint, repr(again)) == (game.fingerprint, repr(game))
    assert dm.games.load(tmp_path / "game.npz", horizon=5).legal.shape[0] == 5


def test_a_file_can_name_nothing_but_a_built_in_game(tmp_path):
    np.savez(tmp_path / "game.npz", built_in=SPEC)
    with pytest.raises(dm.InputError, match=r"game\.npz: built_in"):
        dm.games.load(tmp_path / "game.npz")


def test_a_policy_is_saved_with_its_game_and_earns_its_value(tmp_path):
    game = dm.games.congestion(agents=20)
    dm.OutputPolicy(game, dm.trace(game, episodes=200)).save(tmp_path / "policy.npz")
    returns = dm.OutputPolicy.load(tmp_path / "policy.npz").sample(4_000).returns
    value = dm.simulate(game, episodes=200, seeds=1).output_value[0, -1]
    assert (abs(returns.mean("sample") - value) < 4.5 * returns.std("sample") / 4_000**0.5).all()


def test_functions_are_never_saved(tmp_path):
    with pytest.raises(dm.InputError, match="my_module:NAME"):
        dm.games.save(MINE, tmp_path / "game.npz")
    policy, path = dm.OutputPolicy(MINE, dm.trace(MINE, episodes=30)), tmp_path / "policy.npz"
    with pytest.warns(UserWarning, match="game=my_game"):
        policy.save(path)
    with pytest.raises(dm.InputError, match="game=my_game"):
        dm.OutputPolicy.load(path)
    with pytest.raises(dm.InputError, match="was not made on"):
        dm.OutputPolicy.load(path, examples.anonymous(2))
    xr.testing.assert_equal(dm.OutputPolicy.load(path, SPEC).sample(20), policy.sample(20))


def test_a_module_names_a_game():
    assert dm.games.load(SPEC).fingerprint == MINE.fingerprint
    with pytest.raises(dm.InputError, match=r"is a str, not a dm\.Game"):
        dm.games.load(SPEC.replace("MINE", "SPEC"))


def test_a_sweep_over_the_agents_has_the_runs_of_each_game(tmp_path):
    games = ["ring:agents=3", "ring:agents=40", "ring:agents=40,seed=1"]
    (tmp_path / "rings.toml").write_text(
        f"game = {games}\nepisodes = 50\nseeds = 2\nrecord = 5\ngap = 'none'\nmeasure = ['regret']"
    )
    assert not cli.main(["sweep", str(tmp_path / "rings.toml"), "--out", str(tmp_path / "out")])
    alone = dm.simulate(games[2], episodes=50, seeds=2, record=5, gap="none", measure="regret")
    np.testing.assert_array_equal(dm.load_result(tmp_path / "out").regret[2], alone.regret)
    assert "estimate[highest]" in (tmp_path / "out" / "summary.csv").read_text()


@pytest.mark.parametrize("gap", [slow("informed"), "empirical"])
def test_a_sweep_can_be_made_longer(gap, tmp_path):
    table = {"game": MINE, "delays": "constant:delay=3", "gap": gap, "seeds": 2, "set": {"iota": 3}}
    dm.sweep(table | {"episodes": 40, "record": "all", "keep_state": True}, tmp_path)
    longer = dm.sweep(table | {"episodes": 80, "record": "all"}, tmp_path)
    whole = dm.sweep(table | {"episodes": 80, "record": "all"})
    np.testing.assert_array_equal(longer.output_gap[:, -1], whole.output_gap[:, -1])
