"""The flags of `damavl sweep` that override the file, and its tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import damavl_jax as dm
from damavl_jax.cli import main

pytestmark = pytest.mark.usefixtures("scratch")


def sweep(flags, lines="", episodes=100):
    size = f'game = "chicken"\nepisodes = {episodes}\nseeds = 3\nrecord = 2\n'
    Path("study.toml").write_text(size + lines)
    return main(["sweep", "study.toml", *flags.split()])


def test_the_flags_replace_what_the_file_says(capsys):
    lines = 'engine = "xla"\nmeasure = ["ce_gap"]\nkeep_state = false\n'
    flags = "--out out --engine native --measure none --keep-state"
    assert sweep("--dry-run", lines) == 0
    assert "engine        xla" in capsys.readouterr().out
    assert sweep(flags, lines) == 0
    result = dm.load_result("out")
    assert result.engine == "native" and "ce_gap" not in result
    assert sweep(f"{flags} --dry-run", lines, episodes=200) == 0
    assert "600 episodes (50%)" in capsys.readouterr().out


def test_no_keep_state_overrides_the_file():
    assert sweep("--out out --no-keep-state", "keep_state = true\n") == 0
    assert not list(Path("out").glob("checkpoints/*.npz"))


@pytest.mark.usefixtures("my_module")
@pytest.mark.slow
def test_baselines_and_tables_with_teams_imports_and_measures(capsys):
    lines = 'algorithm = ["damavl+q-learning", "my_module:EAGER"]\n'
    flags = "--out out --csv --measure policy,returns --measure nash_gap --baseline"
    assert sweep(f"{flags} my_module:EAGER", lines) == 0
    assert "results.csv, policy.csv" in capsys.readouterr().out
    result = dm.load_result("out")
    summary = pd.read_csv("out/summary.csv").set_index(["algorithm", "quantity"])
    team, mine = result.nash_gap.isel(episode=-1).astype(float).mean("seed").values
    assert team != mine
    assert summary.difference["damavl+q-learning", "nash_gap"] == pytest.approx(team - mine)

    records, policy = pd.read_csv("out/results.csv"), pd.read_csv("out/policy.csv")
    for column, wanted in (
        (records["nash_gap"], result.nash_gap),
        (records["returns[row]"], result.returns.sel(agent="row")),
        (policy["policy[column]"], result.policy.sel(agent="column")),
    ):
        np.testing.assert_array_equal(column.to_numpy(np.float32), wanted.values.ravel())
    assert sweep("--dry-run --baseline damavl+q-learning", lines) == 0
    assert sweep("--dry-run --baseline eager", lines) == 2
    assert "Choose from: damavl+q-learning, my_module:EAGER" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--engine nativ", "--engine 'nativ'"), ("--measure returns,none", "--measure 'none'")],
)
def test_a_bad_flag_is_named_and_nothing_is_written(flags, message, capsys):
    assert sweep(f"--out out {flags}") == 2
    assert message in capsys.readouterr().err and not Path("out").exists()
