"""Files as people have them give their right delays, and the result says what was read."""

import json
import re
from math import inf
from pathlib import Path

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.cli import main
from damavl_jax.delays.model import NEVER
from damavl_jax.results import dataset
from damavl_jax.simulation import preparing
from tests.sweeps.common import frame_of, make_plan

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FOLDER = Path(__file__).parent / "measured"
PAIRS = "pd_pairs.csv:start=click_time,end=conversion_time,unit=1s,lost=blank"


def delays(spec):
    table = dm.delays.load(f"{FOLDER}/{spec}").parameters
    return np.where(table == NEVER, inf, table).ravel().tolist()


@pytest.mark.parametrize(
    ("spec", "wanted"),
    [
        ("ping_replies.txt:unit=10", [1, 2, 3, 4]),
        ("ping_linux.txt:unit=10", [1, 2, 3, 4]),
        ("ping_linux.txt:unit=0.01s,column=time", [1, 2, 3, 4]),
        ("ping_linux_lossy.txt:unit=10ms", [inf, 1, inf, 120, 3, inf, inf]),
        ("ping_macos.txt:unit=10", [1, 203, inf, 4, inf]),
        ("ping_windows.txt:unit=10", [inf, 2, inf, 0, inf, 4]),
        ("units.csv:unit=10", [1, 2, 3, 4]),
        ("units_seq.csv", [52, 25, 91, 48]),
        ("units_mixed.txt:unit=100ms", [8, 12, 9, 25]),
        ("pd_timedelta.csv:unit=1s", [50, 7200, 90000, 30]),
        (PAIRS, [3600, inf, 8460]),
        ("click_conversion.tsv:start=1,end=2,unit=3600,lost=blank", [inf, 1, inf, 2]),
        ("r_table.txt:column=rtt,unit=10", [1, 2, 3]),
    ],
)
def test_right_values(spec, wanted):
    assert delays(spec) == wanted


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("units_mixed.txt:unit=100", "line 2: .*another unit than '850 ms'.*unit=100ms"),
        ("pd_timedelta.csv", "no unit of its own.*unit=1s"),
        ("pd_pairs.csv", re.escape(PAIRS.partition(":")[2])),
        ("click_conversion.tsv", "start=COLUMN,end=COLUMN"),
        ("r_table.txt", r"2 \('rtt'\), 3 \('ttl'\)"),
        ("ping_replies.txt:column=1", "output of ping. Leave out column"),
        ("list3.json:unit=10", "is JSON.*one on each line"),
        ("atlas.json:column=avg", "is JSON.*one on each line"),
        ("fping_C.txt", "fping.*one on each line"),
        ("fping_l.txt", "fping.*one on each line"),
    ],
)
def test_refusals(spec, message):
    with pytest.raises(dm.InputError, match=message):
        delays(spec)


def test_the_header_of_an_unnamed_series_warns():
    with pytest.warns(UserWarning, match="leading 0 is read as data, but may be a header"):
        assert delays("pd_series_noindex.csv:unit=10") == [0, 1, 2, 3, 4]


def test_a_missing_value_in_a_workbook_is_refused_as_in_csv():
    pytest.importorskip("openpyxl")
    with pytest.raises(dm.InputError, match=r"line 3: .*is empty.*lost=blank"):
        delays("pd_nan.xlsx:unit=10")
    assert delays("pd_nan.xlsx:unit=10,lost=blank") == [1, inf, 3]


@pytest.mark.parametrize(
    ("spec", "source"),
    [
        (
            "units_seq.csv:unit=10,loss=0.1",
            "units_seq.csv, column 2 ('rtt'): 4 values, median 50.25 ms (4.5 episodes), 0 lost",
        ),
        (
            PAIRS,
            "pd_pairs.csv, column 3 ('conversion_time') minus column 2 ('click_time'): "
            "3 values, median 1.675 h (6,030 episodes), 1 lost",
        ),
        (
            "r_table.txt:column=rtt+ttl,unit=20,lost=57",
            "r_table.txt, column 2 ('rtt'): 3 values, median 25.1 (1 episode), 0 lost; "
            "column 3 ('ttl'): 3 values, all lost",
        ),
    ],
)
def test_the_model_says_what_was_read(spec, source):
    assert dm.delays.load(f"{FOLDER}/{spec}").source == source


def test_a_run_says_what_was_read(tmp_path, capsys):
    source = "ping_macos.txt, the round-trip times of ping: 5 values, "
    source += "median 48.25 ms (4 episodes), 2 lost"
    command = ["run", "--game", "chicken", "--delays", f"{FOLDER}/ping_macos.txt:unit=10ms"]
    command += ["--episodes", "20", "--seeds", "1", "--gap", "none", "--record", "1"]
    assert main([*command, "--out", str(tmp_path)]) == 0
    assert f"Read {source}" in capsys.readouterr().out.splitlines()
    assert dm.load_result(tmp_path).delay_source == source
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["delay_source"] == source


def test_a_sweep_says_what_was_read_without_a_change_of_identity(tmp_path):
    specs = []
    for heading in ("a", "b"):
        (tmp_path / heading).mkdir()
        (tmp_path / heading / "d.csv").write_text(f"{heading}\n3\n")
        specs.append(str(tmp_path / heading / "d.csv"))
    first, second = (dataset.configuration(preparing.prepare("chicken", spec)) for spec in specs)
    assert first == second
    frame = frame_of(make_plan({"delays": ["none", specs[0]]}))
    read = "d.csv, column 1 ('a'): 1 value, median 3 (3 episodes), 0 lost"
    assert frame.delay_source.values.tolist() == ["", read]
