"""Splitting CSV and TSV text into cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from damavl_jax.errors import InputError
from damavl_jax.files import row_names
from damavl_jax.files.times import duration_terms

MAX_ROWS = 2**20
MAX_CELLS = 4_000_000

_DELIMITERS = "\t;,|"
_DECLARED = re.compile(r'"?sep=([\t;,| ])"?[\t;, ]*$', re.IGNORECASE | re.MULTILINE)
_BLANK_OR_FENCE = re.compile(r"^(?: +|```\w*[ \t]*)$", re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?: ?[^\W\d]+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?: \d{3})+(?:[.,]\d*)?(?: ?[^\W\d]+)?")
_TWO_NUMBERS = re.compile(r"\d[ ,]\d")
_SAMPLE_LINES = 200


def split_rows(
    text: str, place: str, decimal: str | None
) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter of `text`, and each row with the number of the line it starts on."""
    text = _BLANK_OR_FENCE.sub("", text)
    sample = _sample(text)
    if declared := _DECLARED.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _find_delimiter(sample, place, decimal)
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
    quoted = all(line.startswith('"') for line in sample)
    row_names.complete_header(rows, delimiter, quoted, place)
    return delimiter, rows


def check_size(place: str, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{place} is over the limit of {MAX_ROWS:,} rows and {MAX_CELLS:,} cells. "
            "Remove rows or unused columns."
        )


def _sample(text: str) -> list[str]:
    lines = (match[0].strip(" ") for match in re.finditer(r"(?m)^[^#\n].*", text))
    return list(islice(filter(str.strip, lines), _SAMPLE_LINES))


def _find_delimiter(sample: list[str], place: str, decimal: str | None) -> str:
    """The delimiter that gives most lines one width. A single column counts as tab-separated."""
    durations = [line for line in sample if duration_terms(line) and not _TWO_NUMBERS.search(line)]
    best = max(_DELIMITERS, key=lambda delimiter: _agreement(sample, delimiter))
    if not _agreement([line for line in sample if line not in durations], best) and durations:
        return "\t"
    if not _agreement(sample, best):
        return " " if _is_spaced([re.sub(" +", " ", line) for line in sample], place) else "\t"
    with_comma = [line for line in sample if "," in line]
    one_column = (
        best == ","
        and (decimal == "comma" if decimal else "," not in sample[0])
        and all(map(_DECIMAL_COMMA.fullmatch, with_comma))
    )
    return "\t" if one_column else best


def _is_spaced(sample: list[str], place: str) -> bool:
    """Whether spaces give every line one width, or all but a header that is one cell short."""
    if _agreement(sample, " ") == len(sample):
        return True
    header, *body = (re.sub('"[^"]*"', "", line).count(" ") for line in sample)
    if set(body) != {header + 1} or not re.match(r'"|\d+ ', sample[1]):
        return False
    if header == 0 and not any(re.search(r'[\d"]$', line) for line in sample[1:]):
        return False  # Numbers with a word, such as an unknown unit.
    if header == 0 and all(map(_GROUPED.fullmatch, sample[1:])):
        row_names.check_not_row_names(sample[1:], place)
        return False
    return True


def _agreement(sample: list[str], delimiter: str) -> int:
    """How many lines share the most common width; 0 if most lines are a single cell."""
    widths = Counter(re.sub('"[^"]*"', "", line).count(delimiter) for line in sample)
    single = widths.pop(0, 0)
    return max(widths.values(), default=0) if single <= widths.total() else 0
