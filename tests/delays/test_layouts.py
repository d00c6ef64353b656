"""Which column is read unasked, R's tables, empty rows, and the advice for what is not read."""

from math import inf

import pytest

from damavl_jax.delays.measured import read_delays
from damavl_jax.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    "text",
    [
        "seq,value\n1,7\n3,5",
        "probe_id,value\n17,7 ms\n4,5 ms",
        ",Unnamed: 0,value\n0,0,7\n1,1,5",
        "host,value\nsrv1,7\nsrv2,5",
        "host,value\n192.0.2.1,7\n192.0.2.2,5",
        "10:00:00,7\n10:00:05,5",
        "size,rtt\n64 bytes,7\n64 bytes,5",
        "rtt,limit\n7,2 s\n5,2 s",
        "from,to,duration\n2024-03-01,2024-03-08,7\n2024-03-01,2024-03-06,5",
        '"x"\n"1" 7\n"2" 5',
        '"host" "rtt"\n"first" "a b" 7\n"second" "c" 5',
        '"host"\t"rtt"\n"4"\t"a"\t7\n"2"\t"c"\t5',
        '"","x"\n"1",7\n"2",5',
    ],
)
def test_the_one_column_that_can_be_meant(read, text):
    assert read(text) == [[7, 5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seq,rtt\n1,~52\n2,~25", r"column 2 \('rtt'\) is '~52'"),
        (",wait\n0,1:30\n1,0:45", r"column 2 \('wait'\) is '1:30'"),
        (",value\n0,\n1,", "no column looks like delays"),
        ("n,state\n1,ok\n2,slow", "no column looks like delays"),
        ("ttl,rtt\n57,timeout\n53,timeout", "several columns"),
        ("ttl,value\n57,52 ms\n53,25 ms", "several columns"),
        ("ttl,value\n57,52 Sek\n53,25 Sek", "several columns"),
        ("ttl,value\n57,00:02:00\n53,00:00:30", "several columns"),
        ("1,52 ms\n2,25 ms", "several columns.*decimal=comma"),
        ("64 bytes took=12\n64 bytes took=25", "several columns"),
        ("1,t52x\n2,t25x", "several columns"),
        ("price,seen at,bought\n9,2024-03-01,2024-03-08", "start=2,end=bought,unit=1s, "),
        ("x\n1 250\n2 310\n3 180", "row's number and its value"),
        ("a,b\n1,2,5\n2,3,5", "line 2: 3 cells"),
    ],
)
def test_no_counter_or_size_is_taken_for_the_delays(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_grouped_thousands_are_not_row_names(read):
    assert read("x\n1 250\n4 310") == [[1250, 4310]]


@pytest.mark.parametrize("text", ["rtt ttl\n1 7 57\n2 5 57", "   rtt ttl\n9    7  57\n10   5  57"])
def test_unquoted_row_names_warn(read, text):
    with pytest.warns(UserWarning, match="row names"):
        assert read(text, "rtt") == [[7, 5]]


@pytest.mark.parametrize("width", [1, 2])
def test_an_empty_row_means_the_same_in_a_workbook_and_in_csv(tmp_path, width):
    book = pytest.importorskip("openpyxl").Workbook()
    rows = [row[:width] for row in (["a", "b"], [7, 1], [None, None], [5, 1])]
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    (tmp_path / "d.csv").write_text("\n".join(",".join(str(c or "") for c in r) for r in rows))
    for path in (tmp_path / "d.xlsx", tmp_path / "d.csv"):
        with pytest.warns(UserWarning, match="line 3: an empty row is skipped.*lost=blank"):
            assert read_delays(path, "a").T.tolist() == [[7, 5]]
        assert read_delays(path, "a", lost="blank").T.tolist() == [[7, inf, 5]]


def test_doubled_carriage_returns_are_not_lost_rewards(tmp_path):
    (tmp_path / "d.csv").write_bytes(b"a,b\r\r\n7,1\r\r\n,1\r\r\n")
    assert read_delays(tmp_path / "d.csv", "a", lost="blank").T.tolist() == [[7, inf]]


@pytest.mark.parametrize(
    "text", ["d\n5\n12 Sek", "d\n5\n<1", "<1\n5", "d\n5\n12.3%", "d,e\nfast,1\nslow,2"]
)
def test_no_advice_turns_measurements_into_losses(read, text):
    with pytest.raises(InputError, match="not a number") as refusal:
        read(text, 1)
    assert "lost=" not in str(refusal.value)


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (b'{"rtt": 12}\n{"rtt": 25}', "JSON"),
        (b"[\n  12,\n  25\n]", "JSON"),
        (b"<table><tr><td>12", "XML or HTML"),
        (b"traceroute to h (192.0.2.1), 30 hops max\n 1  g  0.5 ms", "traceroute"),
        (b"PAR1\x15\x04", "Parquet"),
        (b"\x80\x05\x95\x10", "pickle"),
        (b"\x1f\x8b\x08", "gzip"),
    ],
)
def test_other_formats_are_named(tmp_path, data, name):
    (tmp_path / "d.txt").write_bytes(data)
    with pytest.raises(InputError, match=rf"d\.txt is .*{name}"):
        read_delays(tmp_path / "d.txt")
