"""An exported table names the whole configuration of each row."""

import csv
import json

import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.results import export
from tests.plot.results import result_of


@pytest.fixture
def rows(tmp_path):
    def exported(table):
        dm.export_csv(table, path := tmp_path / "table.csv")
        with path.open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return exported


@pytest.fixture
def swept():
    """Only the second algorithm has `tilt`, and the rate decides `iota`."""
    gaps = np.random.default_rng(0).uniform(1, 2, (2, 2, 6, 3))
    gaps[:, 1] /= 10
    result = result_of(gaps, algorithm=["plain", "mine"], rate=[1, 2])
    settings = [
        [json.dumps({"c": 3, "iota": rate, **own}) for rate in (1, 2)] for own in ({}, {"tilt": -1})
    ]
    return result.assign_attrs(noise="gaussian:sd=0.1", precision="float64").assign_coords(
        settings=(("algorithm", "rate"), settings),
        algorithm_id=("algorithm", ["", "abc"]),
        delays="constant:delay=4",
    )


def test_every_attribute_that_decides_a_run_is_written(rows):
    eager = dm.Algorithm(
        "eager", dm.learners.v_learning(), dm.release.in_order(), settings={"eta_scale": 3}
    )
    result = dm.simulate(
        "chicken", None, dm.team(eager, "damavl"), 5, 1, record=1, gap="none",
        noise="gaussian:sd=0.1", settings={"bonus_scale": 0.25}, verify=False,
    )  # fmt: skip
    (row,) = rows(result)
    apart = {"settings", "agent_settings", "notes", "format_version", "verified", "versions"}
    for name in result.attrs.keys() - apart - {"compile_seconds", "run_seconds"}:
        assert row[name] == str(result.attrs[name])
    assert row["noise"].startswith("gaussian") and row["settings[bonus_scale]"] == "0.25"
    assert json.loads(row["agent_settings[eta_scale]"]) == [3, 1]


def test_settings_get_a_column_each_in_every_block(swept, rows, monkeypatch):
    monkeypatch.setattr(export, "_BLOCK_ROWS", 5)
    for row in rows(swept):
        assert row["settings[iota]"] == row["rate"]
        assert row["settings[tilt]"] == {"plain": "", "mine": "-1"}[row["algorithm"]]


@pytest.mark.parametrize(
    "derive",
    [
        dm.summarize,
        dm.fit_exponent,
        lambda result: dm.sample_complexity(result, 0.5),
        lambda result: dm.best(result, "rate"),
    ],
)
def test_a_table_made_from_a_result_keeps_its_configuration(swept, rows, derive):
    wanted = {
        "algorithm": "mine",
        "algorithm_id": "abc",
        "delays": "constant:delay=4",
        "noise": "gaussian:sd=0.1",
        "precision": "float64",
        "settings[c]": "3",
        "settings[tilt]": "-1",
    }
    assert wanted.items() <= rows(derive(swept))[-1].items()


def test_a_table_names_no_setting_that_its_runs_did_not_have(swept, rows):
    assert "settings[iota]" not in rows(dm.fit_exponent(swept))[0]
    assert [row["settings[iota]"] for row in rows(dm.best(swept, "rate"))] == ["2", "2"]


def test_an_attribute_does_not_replace_a_variable(rows):
    table = xr.Dataset({"noise": ("seed", [1, 2])}, attrs={"noise": "bernoulli"})
    assert [row["noise"] for row in rows(table)] == ["1", "2"]
