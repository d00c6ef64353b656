"""Splitting CSV and TSV text into cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from damavl_jax.errors import InputError

MAX_ROWS = 2**20
MAX_CELLS = 4_000_000

_DELIMITERS = "\t;,|"
_DECLARED = re.compile(r'"?sep=([\t;,| ])"?[\t;, ]*$', re.IGNORECASE | re.MULTILINE)
_BLANK_OR_FENCE = re.compile(r"^(?: +|```\w*[ \t]*)$", re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_SAMPLE_LINES = 200


def split_rows(
    text: str, place: str, decimal: str | None
) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter of `text`, and each row with the number of the line it starts on."""
    text = _BLANK_OR_FENCE.sub("", text)
    if declared := _DECLARED.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _find_delimiter(text, decimal)
    lines = text.count("\n")
    check_size(place, lines, lines + text.count(delimiter))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{place}, line {line}: cannot split it into cells ({error}). Check its quotes."
        ) from None
    return delimiter, rows


def check_size(place: str, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{place} is over the limit of {MAX_ROWS:,} rows and {MAX_CELLS:,} cells. "
            "Remove rows or unused columns."
        )


def _find_delimiter(text: str, decimal: str | None) -> str:
    """The delimiter that gives most lines one width. A single column counts as tab-separated."""
    lines = (match[0].strip(" ") for match in re.finditer(r"(?m)^[^#\n].*", text))
    sample = list(islice(filter(str.strip, lines), _SAMPLE_LINES))
    best = max(_DELIMITERS, key=lambda delimiter: _agreement(sample, delimiter))
    if not _agreement(sample, best):
        spaced = [re.sub(" +", " ", line) for line in sample]
        return " " if _agreement(spaced, " ") == len(sample) else "\t"
    with_comma = [line for line in sample if "," in line]
    one_column = (
        best == ","
        and (decimal == "comma" if decimal else "," not in sample[0])
        and all(map(_DECIMAL_COMMA.fullmatch, with_comma))
    )
    return "\t" if one_column else best


def _agreement(sample: list[str], delimiter: str) -> int:
    """How many lines share the most common width; 0 if most lines are a single cell."""
    widths = Counter(re.sub('"[^"]*"', "", line).count(delimiter) for line in sample)
    single = widths.pop(0, 0)
    return max(widths.values(), default=0) if single <= widths.total() else 0
