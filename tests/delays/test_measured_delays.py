"""Reading measured delays."""

from math import inf

import pytest

from damavl_jax.delays.measured import read_delays
from damavl_jax.errors import InputError

PINGS = "time;rtt;hops\n2024-01-05 10:00;98.5;7\n2024-01-05 10:04;-3;7\n2024-01-05 10:08;250;9\n"


@pytest.mark.parametrize("column", ["rtt", "RTT", 2, "2", ["rtt"]])
def test_one_column_with_a_unit_and_a_marker(read, column):
    assert read(PINGS, column, unit=100, lost=-3) == [[0, inf, 2]]


@pytest.mark.parametrize("column", ["hops+rtt", "3+2", ["hops", 2]])
def test_one_column_per_agent(read, column):
    assert read(PINGS, column, lost="-3") == [[7, 7, 9], [98, inf, 250]]


def test_a_name_may_contain_a_plus(read):
    assert read("a,b,a+b\n1,2,3\n", "a+b") == [[3]]


def test_rounding_is_down_but_not_fooled_by_binary(read):
    assert read("0.3\n0.29\n0.7\n0", unit=0.1) == [[3, 2, 7, 0]]


def test_markers(read):
    assert read("d\nTimeout\n-1.0\ninf\n4", lost="timeout+-1") == [[inf, inf, inf, 4]]
    assert read("gone\n9999\n4", lost=["gone", 9999]) == [[inf, inf, 4]]
    assert read("d\n1\n\n2\n\n", lost="blank") == [[1, inf, 2]]
    assert read("a,b\n1,\n,\n2,3\n", "a+b", lost="") == [[1, inf, 2], [inf, inf, 3]]


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n20\n3",
        "delay\n1,5\n20\n3,0",
        "Run 4\n\ndelay (ms)\n1.5\n20\n3\n\n",
        "# made by a script, version 2\n# delay\n1.5\n20\n3",
        "Probe;17\nRows;3\n\nhost;delay\na;1,5\nb;20\nc;3",
        "2024-01-05,1.5\n2024-01-06,20\n2024-01-07,3",
        ",delay\n0,1.5\n1,20\n2,3",
        ",0\n0,1.5\n1,20\n2,3",
    ],
)
def test_the_only_column_of_numbers_needs_no_name(read, text):
    assert read(text, unit=0.5) == [[3, 40, 6]]


def test_a_doubtful_header_warns(read):
    with pytest.warns(UserWarning, match="line 2 is taken as the header"):
        assert read("delay\nfailed\n5") == [[5]]


def test_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Pings"], [], ["a", "b"], [1.5, "lost"], [2, 3]]:
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    assert read_delays(tmp_path / "d.xlsx", "a+b", lost="lost").tolist() == [[1, inf], [2, 3]]
    book.active["A4"], book.active["A5"] = 1.125, "1.200,5"
    book.save(tmp_path / "d.xlsx")
    with pytest.raises(InputError, match="decimal=comma"):
        read_delays(tmp_path / "d.xlsx", "a")
    assert read_delays(tmp_path / "d.xlsx", "a", decimal="comma").tolist() == [[1], [1200]]


@pytest.mark.filterwarnings("ignore:.*an empty row is skipped")
@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PINGS, {}, r"line 1: several columns .*2 \('rtt'\), 3 \('hops'\)"),
        (PINGS, {"column": "rtt"}, "line 3: .*negative.*lost=-3"),
        (PINGS, {"column": "ping"}, "no column 'ping'.*'rtt'"),
        (PINGS, {"column": 4}, "no column 4"),
        (PINGS, {"column": 0}, "at least 1"),
        (PINGS, {"column": []}, "must name"),
        (PINGS, {"column": "hops", "unit": 0}, "unit must be above 0"),
        (PINGS + "Total;345;23", {"column": "hops"}, "line 5: 'Total' marks a summary"),
        ("d\ntimeout\n4", {}, "line 2: .*lost=timeout"),
        ("host,d\na,4\nb,failed\nc,5", {}, "line 3: .*lost=failed"),
        ("a,b\n1,\n2,3", {"column": "b"}, "line 2: .*lost=blank"),
        ('d\n1\n  \n""\n', {}, "line 4: .*lost=blank"),
        ("a,a\n1,2", {"column": "a"}, "several columns are named 'a'"),
        ("a,b\n1,2,5\n1,2", {"column": "b"}, "line 2: 3 cells"),
        ("1,5\n2,5", {}, "decimal=comma"),
        ("d\n1e300", {}, "line 2: .*episodes"),
        ("d\n", {}, "no rows"),
    ],
)
def test_errors_name_the_line_and_the_remedy(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
