"""`damavl run` and `damavl convert`."""

import json
import re

import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.cli import main

SMALL = ["run", "--episodes", "200", "--seeds", "3"]

pytestmark = pytest.mark.usefixtures("scratch")


def test_json_is_all_that_is_printed_and_nothing_is_written(capsys, tmp_path):
    assert main([*SMALL, "--json", "--first-seed", "2", "--set", "bonus_scale=0.5,d_max=4"]) == 0
    printed = json.loads(capsys.readouterr().out)
    settings = {"bonus_scale": 0.5, "d_max": 4}
    wanted = dm.simulate("paper", episodes=200, seeds=[2, 3, 4], settings=settings).isel(episode=-1)
    for name in ("episode_gap", "output_gap", "value"):
        assert printed[name] == wanted[name].values.tolist()
    assert printed["gap_kind"] == "exact"
    assert {"game": "paper", "settings[d_max]": 4}.items() <= printed["configuration"].items()
    assert printed["run_seconds"] > 0 and printed["compile_seconds"] >= 0
    assert not list(tmp_path.iterdir())


def test_out_and_trace(capsys, tmp_path):
    assert main([*SMALL, "--out", "out", "--trace", "moves.npz"]) == 0
    assert "\ncertificate " in capsys.readouterr().out
    assert (tmp_path / "out/gap.png").read_bytes().startswith(b"\x89PNG")
    with xr.open_dataset("out/results.nc") as result:
        assert result.episode_gap.dims == ("seed", "episode")
        assert result.format_version == 1 and "jaxlib" in json.loads(result.versions)
        assert json.loads(result.settings)["d_max"] == 20
        moves = np.load("moves.npz")
        assert moves["policies"].shape == (200, 2, 3, 2)
        play = (moves["states"], moves["actions"], moves["delays"])
        replayed = dm.replay("paper", *play, policies=moves["policies"], record=100)
        np.testing.assert_allclose(replayed.episode_gap, result.episode_gap[0], atol=1e-5)
    assert main([*SMALL, "--out", "out", "--algorithm", "skip"]) == 2
    assert dm.load_result("out").algorithm == "damavl"


def test_measures_are_explained_drawn_and_listed(capsys, tmp_path):
    options = "--game chicken --algorithm q-learning --measure policy,returns,nash_gap,ce_gap"
    assert main([*SMALL, *options.split(), "--out", "out", "--trace", "moves.npz"]) == 0
    printed, end = capsys.readouterr().out, dm.load_result("out").isel(episode=-1)
    rows = {"Nash gap": end.nash_gap, "CE-gap": end.ce_gap, "return of 'row'": end.returns[:, 0]}
    for label, values in rows.items():
        *numbers, meaning = re.search(f"^{label}(.*)", printed, re.MULTILINE)[1].split(maxsplit=3)
        wanted = values.astype(float).mean(), values.min(), values.max()
        assert numbers == [f"{float(x):.4g}" for x in wanted] and meaning
    assert "since episode 199" in printed and "with the native engine" in printed
    assert end.certificate.isnull().all() and "certificate" not in printed
    files = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*")}
    assert set(re.findall(r"^Wrote (\S+): \w", printed, re.MULTILINE)) == files
    figures = {f"out/{name}.png" for name in ("gap", "returns", "policy")}
    assert files == {"out/results.nc", "moves.npz", *figures}


@pytest.mark.usefixtures("my_module")
def test_what_an_imported_algorithm_prints_stays_out_of_the_json(capsys):
    assert main([*SMALL, "--algorithm", "my_module:EAGER", "--json"]) == 0
    printed = capsys.readouterr()
    wanted = dm.simulate("paper", episodes=200, seeds=3, settings={"eta_scale": 2})
    assert json.loads(printed.out)["output_gap"] == wanted.output_gap[:, -1].values.tolist()
    assert printed.err == "loading\n"


def test_json_has_null_for_a_value_beyond_float32(capsys):
    rewards = np.array([1e39, 2e39]).reshape(1, 1, 2, 1)
    np.savez("huge.npz", rewards=rewards, transitions=np.ones((1, 1, 2, 1)))
    assert main([*SMALL, "--game", "huge.npz", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == [[None]] * 3


def test_a_gambit_file_with_measured_delays_runs_natively(capsys, tmp_path):
    (tmp_path / "duel.nfg").write_text('NFG 1 R "Duel" { "Ann" "Bob" } { 2 2 } 1 -1 0 1 0 0 -2 2')
    (tmp_path / "pings.csv").write_text("seq,rtt\n1,12.5\n2,-3\n3,88\n4,40\n")
    options = "--game duel.nfg --horizon 3 --preset tuned --algorithm skip --json"
    delays = "pings.csv:column=rtt,unit=10,lost=-3"
    assert main([*SMALL, *options.split(), "--delays", delays]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["engine"] == "native" and "1 lost" in printed["delay_source"]


def test_the_bracket_holds_the_exact_gap(capsys):
    assert main([*SMALL, "--bracket", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    for name in ("episode_gap", "output_gap"):
        bounds = printed["bracket"][name]
        assert bounds["markov"] - 1e-5 <= printed[name][0] <= bounds["informed"] + 1e-5


def test_convert_keeps_the_game():
    assert main(["convert", "chicken", "--horizon", "2", "--out", "game.npz"]) == 0
    assert dm.games.load("game.npz").fingerprint == dm.games.chicken(horizon=2).fingerprint


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--episodes 0", "episodes must be at least 1"),
        ("--seeds many", "seeds must be a number"),
        ("--algorithm nave", "Did you mean 'naive'"),
        ("--game papr", "Did you mean 'paper'"),
        ("--measure return", "Did you mean 'returns'"),
        ("--preset fast", "unknown preset"),
        ("--set bonus=1", "Did you mean 'bonus_scale'"),
        ("--set delta=2", "delta must be at most 1"),
        ("--set eta=0.1", "eta_scale"),
        ("--delays constant:delay=-2", "delay must be at least 0"),
        ("--game random:states=10,horizon=5 --gap exact", "10,502,564 entries"),
        ("--game sums.npz", "transitions[0, 0, 0] sums to 0.5"),
        ("--game nan.npz", "rewards[0, 0, 0, 0] is nan"),
        ("--game shape.npz", "transitions has shape"),
        ("--out sums.npz", "it is a file"),
    ],
)
def test_bad_input_gets_status_2_and_one_line(arguments, message, capsys):
    rewards, transitions = np.zeros((1, 1, 2, 1)), np.ones((1, 1, 2, 1))
    np.savez("sums.npz", rewards=rewards, transitions=transitions / 2)
    np.savez("nan.npz", rewards=rewards * np.nan, transitions=transitions)
    np.savez("shape.npz", rewards=rewards, transitions=transitions[0])
    assert main(["run", *arguments.split()]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": [[1, 1]]}, r"states\[0, 0\] is 1, which is not a state"),
        ({"actions": np.full((1, 2, 3), 2)}, r"actions\[0, 0, 0\] is 2"),
        ({"delays": np.zeros((1, 2, 2))}, "delays has shape"),
        ({"policies": np.ones((1, 2, 3, 2))}, "sums to 2"),
    ],
)
def test_replay_checks_the_play(change, message):
    play = {"states": [[0, 1]], "actions": np.zeros((1, 2, 3)), "delays": np.zeros((1, 2, 3))}
    with pytest.raises(dm.InputError, match=message):
        dm.replay("paper", **play | change)
