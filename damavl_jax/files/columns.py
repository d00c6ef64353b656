"""Choosing columns of numbers from a table that may have title rows, or no header at all."""

import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from damavl_jax.errors import InputError, whole
from damavl_jax.files.numerals import is_number
from damavl_jax.files.table import MAX_TITLE_ROWS, Row, Table, check_not_summary, check_widths
from damavl_jax.files.text import quote, tidy

MAX_COLUMNS = 64

_DATE = re.compile(r"\d+[-/.:]\d")
_MISSING = re.compile(
    r"nan?|n/a|null|none|lost|time(d )?out|[-+]?inf|[-*?]|#[A-Z/0]+[!?]?", re.IGNORECASE
)


class Selection(NamedTuple):
    """The header if there is one, the rows below it, and the chosen 0-based columns."""

    header: Row | None
    rows: Sequence[Row]
    columns: list[int]

    def describe(self, column: int) -> str:
        name = self.header.cell(column) if self.header else ""
        return f"{column + 1} ({quote(name)})" if name else f"{column + 1}"


def select_columns(table: Table, column: object, markers: Collection[str] = ()) -> Selection:
    """The columns that `column` names, or the only one with numbers if it is None.

    `markers` are words, in lower case, that stand in for a number.
    """
    wanted = _split(table, column)
    names = [item for item in wanted if isinstance(item, str)]
    header = _header_with(table, names) if names else None
    header = header or _guess_header(table, markers)
    rows = [row for row in table.rows if header is None or row.line > header.line]
    if not rows:
        raise table.error(table.rows[-1], "no rows of numbers follow. Add the measurements.")
    check_widths(table, header or rows[0], rows)
    for row in rows[-10:]:
        if _first(row) != _first(rows[0]):
            check_not_summary(table, row, _first(row))
    every = Selection(header, rows, list(range(len((header or rows[0]).cells))))
    columns = [_find(table, every, item) for item in wanted] or [_only_numeric(table, every)]
    return every._replace(columns=columns)


def _split(table: Table, column: object) -> list[str | int]:
    """`column` as a list of names and 1-based numbers."""
    if isinstance(column, str):
        whole_name = "+" in column and _header_with(table, [column])
        parts = [column] if whole_name else [part.strip() for part in column.split("+")]
        items: list[object] = [int(p) if re.fullmatch("[0-9]{1,9}", p) else p for p in parts]
    elif isinstance(column, Iterable):
        items = list(column)
    elif column is None:
        return []
    else:
        items = [column]
    if not 1 <= len(items) <= MAX_COLUMNS or "" in items:
        raise InputError(f"column must name 1 to {MAX_COLUMNS} columns, as in column=a+b.")
    return [item if isinstance(item, str) else whole("column", item, 1) for item in items]


def _matches(header: Row, name: str) -> list[int]:
    """The columns called `name`: exactly, or else in another letter case or after a `#`."""
    name = tidy(name)
    exact = [column for column, cell in enumerate(header.cells) if cell == name]
    folded = [cell.lstrip("# ").casefold() for cell in header.cells]
    return exact or [column for column, cell in enumerate(folded) if cell == name.casefold()]


def _header_with(table: Table, names: list[str]) -> Row | None:
    """The widest of the top rows that has all `names`, since a title may mention them too."""
    rows = [r for r in table.rows[:MAX_TITLE_ROWS] if all(_matches(r, name) for name in names)]
    return max(rows, key=_filled, default=None)


def _guess_header(table: Table, markers: Collection[str]) -> Row | None:
    """The last row of words above the data. Details such as `Rows: 7` may precede it."""

    def is_value(cell: str) -> bool:
        known = _DATE.match(cell) or _MISSING.fullmatch(cell) or cell.casefold() in markers
        return bool(cell and known) or is_number(cell)

    first = table.rows[0]
    if len(first.cells) > 1 and first.cells == ("", *map(str, range(len(first.cells) - 1))):
        return first  # What pandas writes above unnamed columns.
    header, widest_detail, after_gap, doubtful = None, 0, True, False
    for row in table.rows[:MAX_TITLE_ROWS]:
        if is_value(_first(row)):
            break
        if any(map(is_value, row.cells)):
            widest_detail = max(widest_detail, _filled(row))
        elif any(row.cells) and (after_gap or _filled(row) > widest_detail):
            above = header if header and not after_gap and _first(header)[0] != "#" else None
            doubtful = above is not None and _filled(above) >= _filled(row)
            header, widest_detail = row, 0
        after_gap = not any(row.cells)
    if header and doubtful:
        warnings.warn(
            f"{table.path}: line {header.line} is taken as the header, and the lines above it "
            "are skipped. Name the column to be sure.",
            stacklevel=3,
        )
    return header


def _find(table: Table, every: Selection, item: str | int) -> int:
    if isinstance(item, int):
        found = [item - 1] if item <= len(every.columns) else []
    else:
        found = _matches(every.header, item) if every.header else []
    if len(found) != 1:
        cause = "several columns are named" if found else "there is no column"
        raise table.error(
            every.header or every.rows[0],
            f"{cause} {item!r}. Choose by name or number from: {_listing(every, every.columns)}.",
        )
    return found[0]


def _only_numeric(table: Table, every: Selection) -> int:
    sample = every.rows[: max(1, 10_000 // len(every.columns))]
    numeric = [c for c in every.columns if any(is_number(row.cell(c)) for row in sample)]
    if every.header and len(numeric) > 1 and not every.header.cell(0):
        numeric = [column for column in numeric if column]  # Row numbers have no heading.
    candidates = numeric or every.columns
    if len(candidates) > 1:
        hint = " If the commas are decimal marks, add decimal=comma." * (
            every.header is None and table.delimiter == "," and len(every.columns) == 2
        )
        raise table.error(
            every.header or every.rows[0],
            f"several columns could hold the values: {_listing(every, candidates)}. Choose with "
            f"column=NAME or column=NUMBER, or one per agent as in column=1+2.{hint}",
        )
    return candidates[0]


def _listing(every: Selection, columns: list[int]) -> str:
    return ", ".join(map(every.describe, columns[:20])) + ", …" * (len(columns) > 20)


def _first(row: Row) -> str:
    return next(filter(None, row.cells), "")


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))
