"""Text decoding, number parsing, .npz archives, workbooks and atomic writes."""

import errno
import io
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest

from damavl_jax.errors import InputError
from damavl_jax.files import atomic_path, read_npz, read_text, write_npz
from damavl_jax.files.numerals import decimal_mark, parse_number
from damavl_jax.files.table import read_table


def cells(table):
    return [list(row.cells) for row in table.rows]


def refusal_peak(read, match):
    """The most bytes that `read` allocates before it refuses."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=match):
            read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_encodings_and_line_ends(tmp_path, encoding):
    (tmp_path / "f").write_bytes("café\r\nb\rc\n".encode(encoding))
    assert read_text(tmp_path / "f") == "café\nb\nc\n"


def test_a_code_page_warns_unless_it_is_named(tmp_path):
    path = tmp_path / "f"
    path.write_bytes("é\n".encode() + "5 € à".encode("cp1252"))
    with pytest.warns(UserWarning, match="line 2: not UTF-8"):
        assert read_text(path) == "é\n5 € à"
    path.write_bytes("игра".encode("cp1251"))
    assert read_text(path, "cp1251") == "игра"
    for encoding, message in [("utf-8", "line 1: not valid"), ("zip", "unknown encoding")]:
        with pytest.raises(InputError, match=message):
            read_text(path, encoding)


def test_what_is_not_a_text_file(tmp_path):
    (tmp_path / "big").write_text("x" * 11)
    (tmp_path / "zip").write_bytes(b"PK\3\4")
    for name, message in [("no", "no such"), ("", "folder"), ("big", "limit"), ("zip", "archive")]:
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name, max_bytes=10)


@pytest.mark.parametrize(
    ("text", "value"),
    [("-.5", -0.5), ("1e2", 100), ("1/4", 0.25), ("−3", -3), ("１２", 12), ("1,234.5", 1234.5)]
    + [(text, None) for text in ["", "nan", "inf", "1e999", "1/0", "1_0", "0,5", "1 2", "3-"]],
)
def test_numbers(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("1.234;2", "point"),
        ("1,234;2", "comma"),
        ("4.500;1.200,5", "comma"),
        ('"4,500","1,200.5"', "point"),
        ('"0,5",2', "comma"),
        ("4.500;0,5", "grouped thousands"),
        ('"4,500",2', "grouped thousands"),
        ("0.5;0,5", "different decimal marks"),
    ],
)
def test_the_decimal_mark_is_found_or_refused(tmp_path, text, outcome):
    (tmp_path / "t.csv").write_text(text)
    table = read_table(tmp_path / "t.csv")
    found = [(row, cell) for row in table.rows for cell in row.cells]
    if outcome in ("point", "comma"):
        assert decimal_mark(table, found) == outcome
    else:
        with pytest.raises(InputError, match=f"line 1: .*{outcome}"):
            decimal_mark(table, found)


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,2\n",
        "a ; b\n1; 2",
        "a\tb\n1\t2",
        "a|b\n1|2",
        "a  b\n1 2",
        'sep=;\n"a";"b"\n1;2\n;\n',
        "```csv\na,b\n1,2\n```\n",
    ],
)
def test_delimiters(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert cells(read_table(tmp_path / "t.csv")) == [["a", "b"], ["1", "2"]]


def test_lines_are_counted_through_quoted_breaks(tmp_path):
    (tmp_path / "t.csv").write_text('a,b\n"x\ny",1\nz,"2\n')
    with pytest.raises(InputError, match=r"line 4: .*quotes"):
        read_table(tmp_path / "t.csv")


@pytest.mark.parametrize("text", ["1\n" * 1_100_000, "1," * 4_100_000], ids=["rows", "cells"])
def test_a_large_table_is_refused_before_it_is_split(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert refusal_peak(lambda: read_table(tmp_path / "t.csv"), "over the limit") < 50e6


def test_workbook_sheets_and_formulas(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.create_sheet("first").append(["=1+1", 0.5, None])
    book.create_sheet("second").append(["x"])
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(UserWarning, match="sheet=NAME: second"):
        assert cells(read_table(tmp_path / "t.xlsx")) == [["=1+1", "0.5"]]
    assert cells(read_table(tmp_path / "t.xlsx", sheet="second")) == [["x"]]
    with pytest.raises(InputError, match="Did you mean 'first'"):
        read_table(tmp_path / "t.xlsx", sheet="frist")


def test_workbook_bombs(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"], book.active["XFD1"], book.active["A9999"] = 1, 1, 1
    path = tmp_path / "t.xlsx"
    book.save(path)
    assert refusal_peak(lambda: read_table(path), "over the limit") < 20e6
    for content, message in [(bytes(65_000_000), "unpacks to over"), ("<!ENTITY a", "entities")]:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("xl/sharedStrings.xml", content)
        assert refusal_peak(lambda: read_table(path), message) < 1e6


def test_a_workbook_without_openpyxl(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"damavl-jax\[xlsx\]"):
        read_table(tmp_path / "t.xlsx")


def test_npz_reads_only_the_keys_asked_for_and_never_pickles(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, a=np.arange(3), code=np.array([{}]))
    assert {k: v.tolist() for k, v in read_npz(path, ["a", "b"]).items()} == {"a": [0, 1, 2]}
    with pytest.raises(InputError, match="code holds Python objects"):
        read_npz(path)


def test_npz_size_is_checked_from_the_headers(tmp_path):
    path = tmp_path / "a.npz"
    write_npz(path, {"a": np.zeros(5_000_000, np.int8)})
    assert refusal_peak(lambda: read_npz(path, max_bytes=10**7), "need 40 MB") < 1e6
    header = io.BytesIO()
    lie = {"descr": "<f8", "fortran_order": False, "shape": (10**7,)}
    np.lib.format.write_array_header_1_0(header, lie)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.npy", header.getvalue())
    assert refusal_peak(lambda: read_npz(path), "damaged") < 1e6


def test_a_flipped_bit_in_an_npz_is_noticed(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, a=np.zeros(10_000))
    data = bytearray(path.read_bytes())
    data[50_000] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_npz(path)


def test_atomic_path_replaces_a_file_only_on_success(tmp_path):
    target = tmp_path / "new" / "out.txt"
    with atomic_path(target) as temporary:
        temporary.write_text("first")
        assert temporary.suffix == ".txt" and not target.exists()
    failures = [(OSError(errno.ENOSPC, "full"), InputError), (KeyboardInterrupt, KeyboardInterrupt)]
    for failure, seen in failures:
        with pytest.raises(seen), atomic_path(target) as temporary:
            temporary.write_text("second")
            raise failure
        assert list(target.parent.iterdir()) == [target] and target.read_text() == "first"
    for bad in (tmp_path, target / "below"):
        with pytest.raises(InputError, match="cannot write"), atomic_path(bad):
            pass
