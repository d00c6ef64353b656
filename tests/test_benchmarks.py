"""The scripts that the manual names still run. No test here measures a time."""

import re
import runpy
import sys

import pandas as pd
import pytest

from tests.examples import ROOT
from tests.test_docs import PAGES, as_a_reader  # noqa: F401

FOLDER = ROOT / "benchmarks"
NAMED = {
    name for page in PAGES for name in re.findall(r"benchmarks/(\w+)\.py", page.read_text("utf-8"))
}
SMALL = {  # The options that make a study small, and the tables that it writes.
    "baselines": ("exp3 --games 1 --episodes 200", "baselines-exp3"),
    "collusion": ("--seeds 4 --periods 200000", "collusion"),
    "compare": ("damavl --seeds 2 --episodes 200", "compare correlated"),
    "hard_cases": ("--size 3x3 --share 0.01 --episodes 2000", "hard-cases order-of-use"),
    "naive": ("--seeds 2 --episodes 2000", ""),
    "regret": ("--seeds 2 --episodes 4096", "regret"),
    "riverswim": ("--seeds 2 --episodes 100", "riverswim riverswim-added"),
    "short_delays": ("--seeds 2 --episodes 2000", ""),
    "soccer": ("--seeds 2 --periods 3000", "soccer"),
    "tuned": ("--shapes 1 --seeds 2 --episodes 500", "tuned tuned-by-kind"),
}

pytestmark = pytest.mark.usefixtures("as_a_reader")


@pytest.fixture
def run(monkeypatch):
    def script(name, *arguments):
        monkeypatch.syspath_prepend(FOLDER)
        monkeypatch.setattr(sys, "argv", [f"{name}.py", *arguments])
        runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")

    return script


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_a_study_runs_and_writes_the_columns_that_are_stored(name, run, tmp_path, capsys):
    options, tables = (words.split() for words in SMALL[name])
    run(name, *options, *["--csv", str(tmp_path)] * bool(tables))
    if not tables:
        assert len(re.findall(r"^\|.*\d ± \d", capsys.readouterr().out, re.MULTILINE)) >= 8
    for table in tables:
        made, stored = (pd.read_csv(x / f"{table}.csv") for x in (tmp_path, FOLDER / "results"))
        assert list(made) == list(stored) and len(made)
        assert made.isna().any().tolist() == stored.isna().any().tolist()


@pytest.mark.parametrize("name", sorted(NAMED - SMALL.keys()))
def test_a_script_that_measures_speed_loads(name, run, capsys):
    with pytest.raises(SystemExit, match="0"):
        run(name, "--help")
    assert capsys.readouterr().out.startswith(f"usage: {name}.py")
