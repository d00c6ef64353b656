"""Units of time, and differences of two columns."""

from datetime import datetime, timedelta
from math import inf

import numpy as np
import pandas as pd
import pytest

import damavl_jax as dm
from damavl_jax.delays.measured import read_delays
from damavl_jax.delays.model import NEVER

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("cell", "milliseconds"),
    [
        ("300ms", 300),
        ("0.3 s", 300),
        ("2500 µs", 2),
        ("3e6 ns", 3),
        ("1.5 mins", 90_000),
        ("2 Hours", 7_200_000),
        ("1h2m3.5s", 3_723_500),
        ("1 day, 1:00:00", 90_000_000),
        ("0 days 00:00:00.012999999", 12),
        ("2 days", 172_800_000),
        ("26:00:01.5", 93_601_500),
        ("PT1M0.25S", 60_250),
        ("12,5 ms", 12),
    ],
)
def test_spellings(read, cell, milliseconds):
    assert read(f"d\n{cell}\n{cell}", unit="1ms") == [[milliseconds] * 2]
    assert read(f"a;wait\nx;{cell}", unit="ms") == [[milliseconds]]


@pytest.mark.parametrize(
    "text",
    [
        "850 ms\n1.2 s\n0",
        "value,unit\n850,ms\n1.2,s\n0,s",
        "unit,host,value\nms,a,850\ns,b,1.2\ns,c,0",
        "seq rtt\n1 850 ms\n2 1.2 s\n3 0 s",
        "rtt_ms\n850\n1200\n0",
        "Delay (s)\n0.85\n1.2\n0",
        "0 days 00:00:00.850000\n0 days 00:00:01.200000\n0 days 00:00:00",
    ],
)
def test_where_the_unit_may_stand(read, text):
    assert read(text, unit="100ms") == [[8, 12, 0]]


@pytest.mark.parametrize(
    "unit",
    ["0.1", "100ms", np.float32(0.1), timedelta(seconds=0.1), np.timedelta64(100, "ms")],
    ids=str,
)
def test_kinds_of_unit(read, unit):
    assert read("d\n0.3 s\n0.29 s\n70 s", unit=unit) == [[3, 2, 700]]


def test_markers_among_units(read):
    assert read("d\n5 secs\nNA secs\n-1 secs\ninf", lost="NA+-1") == [[5, inf, inf, inf]]


@pytest.mark.parametrize(
    ("start", "end", "unit", "wanted"),
    [
        ("1700000000.0", "1700000000.3", 0.1, 3),
        ("1700000000000000001", "1700000000000000008", 1, 7),
        ("2024-03-31T01:30:00+01:00", "2024-03-31T03:30:00+02:00", "1min", 60),
        ("2024-03-01T10:00:00Z", "2024-03-01 10:00:02 UTC", "1s", 2),
        ("2024-03-01 10:00:00.000000001", "2024-03-01 10:00:00.0000005", "1ns", 499),
        ("2024-02-28", "2024-03-01", "1d", 2),
        ("10:00:00", "10:02:30", "1min", 2),
        ("500 ms", "2 s", "100ms", 15),
    ],
)
def test_differences(read, start, end, unit, wanted):
    assert read(f"a,b\n{start},{end}", unit=unit, start="a", end="b") == [[wanted]]


def test_one_start_and_an_end_for_each_agent(read):
    text = "sent,a,b\n10,12,0\n20,NA,27"
    assert read(text, start="sent", end="a+b", lost="NA+0") == [[2, inf], [inf, 7]]


PAIR = {"start": 1, "end": 2, "unit": "1s"}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("d\n12\n13", {"unit": "10ms"}, "line 2: .*no unit of time"),
        ("rtt_min\n12\n13", {"unit": "10ms"}, "no unit of time"),
        ("d\n12 ms\n13", {}, "line 3: .*Give every value a unit"),
        ("value,unit\n850,ms\n1.2,s", {}, "line 3: .*another unit"),
        ("a,b\n1 s,5 ms", {"column": "a+b"}, "another unit"),
        ("d\nPT2S", {}, "no unit of its own"),
        ("d\n1:30", {"unit": "1s"}, "not a number or a duration"),
        ("d\n2 M", {"unit": "1s"}, "not a number or a duration"),
        ("d\n-1 days +23:59:50", {"unit": "1s"}, "cannot be negative"),
        ("d\n1e308 weeks 1 s", {"unit": "1ns"}, "over 9e"),
        ("d\n2024-03-01 10:00", {}, "a time and not a delay.*start="),
        ("d\n1", {"unit": "1 month"}, "unit must be a number, or a duration"),
        ("d\n1", {"unit": "0ms"}, "above 0"),
        ("a,b\n1,2", {"start": "a"}, "both start and end"),
        ("a,b\n1,2", {"start": "a", "end": 1}, "same column"),
        ("a,b\n5,2", PAIR, "before its start.*Swap"),
        ("a,b\n5,-1", PAIR, "lost=-1"),
        ("a,b\n,2", PAIR | {"lost": "blank"}, "a start must be"),
        ("a,b\n2024-03-01,2024-03-02", PAIR | {"unit": 1}, "no unit of its own"),
        ("a,b\n2024-03-01 10:00,2024-03-01 11:00Z", PAIR, "both a time zone"),
        ("a,b\n01/03/2024,02/03/2024", PAIR, "ISO 8601"),
        ("a,b\n2024-02-01,2024-02-30", PAIR, "ISO 8601"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(dm.InputError, match=message):
        read(text, **options)


def test_what_pandas_writes_reads_as_pandas_computes_it(tmp_path):
    rng = np.random.default_rng(0)
    waits = pd.to_timedelta(10 ** rng.uniform(3, 15, 200) // 1, "ns")
    sent = pd.Timestamp("2024-03-30", tz="UTC") + pd.to_timedelta(rng.integers(0, 10**14, 200))
    table = pd.DataFrame({"sent": sent, "back": sent + waits, "wait": waits})
    table.loc[3, ["back", "wait"]] = pd.NaT
    table.to_csv(tmp_path / "d.csv")
    wanted = (table.wait // pd.Timedelta("7ms")).fillna(NEVER).tolist()
    for source, options in [
        (tmp_path / "d.csv", {}),
        (tmp_path / "d.csv", {"start": "sent", "end": "back"}),
        (table.wait, {}),
    ]:
        model = dm.delays.trace(source, unit="7ms", lost="blank", **options)
        assert model.parameters.ravel().tolist() == wanted
    for options, message in [({"unit": "7ms"}, "lost='NaT'"), ({}, "length of an episode")]:
        with pytest.raises(dm.InputError, match=message):
            dm.delays.trace(table.wait, **options)


def test_times_and_durations_in_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["sent", "back", "wait"])
    for wait in (timedelta(seconds=50), timedelta(hours=25)):
        book.active.append([datetime(2024, 3, 1), datetime(2024, 3, 1) + wait, wait])
    book.save(tmp_path / "d.xlsx")
    for options in ({}, {"start": "sent", "end": "back"}):
        assert read_delays(tmp_path / "d.xlsx", unit="1s", **options).T.tolist() == [[50, 90_000]]


@pytest.mark.parametrize(
    ("text", "options", "as_decimals", "as_thousands"),
    [
        ("100.010\t103.610\n100.040\t107.240", {"start": 1, "end": 2}, [3, 7], [3600, 7200]),
        ("rtt\n850\n1.200", {}, [850, 1], [850, 1200]),
        ("id;rtt\n1;850 ms\n2;2.500 ms", {"unit": "1ms"}, [850, 2], [850, 2500]),
    ],
)
def test_a_point_that_may_group_thousands_warns(read, text, options, as_decimals, as_thousands):
    with pytest.warns(UserWarning, match="is read as a decimal.*decimal=comma"):
        assert read(text, **options) == [as_decimals]
    assert read(text, decimal="point", **options) == [as_decimals]
    assert read(text, decimal="comma", **options) == [as_thousands]


def test_three_decimals_alone_do_not_warn(read):
    assert read("rtt\n12.312\n0\n999\n25.100", lost=999) == [[12, 0, inf, 25]]
    assert read("rtt\n850\n1.200\n0.500") == [[850, 1, 0]]
