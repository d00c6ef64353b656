"""Choosing columns of numbers from a table that may have title rows, or no header at all."""

import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from damavl_jax.errors import InputError, whole
from damavl_jax.files.numerals import is_number
from damavl_jax.files.table import MAX_TITLE_ROWS, Sheet, SheetRow, check_not_summary, check_widths
from damavl_jax.files.text import quote, tidy
from damavl_jax.files.times import duration_terms

MAX_COLUMNS = 64

MISSING = re.compile(
    r"<?na[nt]?>?|n/a|null|none|lost|(request )?time(d )?out\.?|[-+]?inf|[-*?]|#[A-Z/0]+[!?]?",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"\d[\d.,]*\s*[^\W\d]{1,3}")
_DATE_OR_BOUND = re.compile(r"\d+[-/.:]\d|\d{8}T\d|[<>~≈≤≥] ?\d")


class ChosenColumns(NamedTuple):
    """The header if there is one, the rows below it, and the chosen 0-based columns."""

    header: SheetRow | None
    rows: Sequence[SheetRow]
    columns: list[int]

    @property
    def width(self) -> int:
        return len((self.header or self.rows[0]).cells)

    def name(self, column: int) -> str:
        return self.header.cell(column) if self.header else ""

    def describe(self, column: int) -> str:
        name = self.name(column)
        return f"{column + 1} ({quote(name)})" if name else f"{column + 1}"

    def listing(self, columns: Sequence[int]) -> str:
        return ", ".join(map(self.describe, columns[:20])) + ", …" * (len(columns) > 20)


def select_columns(
    table: Sheet, wanted: list[str | int], markers: Collection[str]
) -> ChosenColumns:
    """The rows of data, and the columns with the `wanted` names and numbers.

    `markers` are words, in lower case, that stand in for a number.
    """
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
    if header is None and rows[0].cells == tuple(map(str, range(len(rows[0].cells)))):
        warnings.warn(
            f"{table.path}, line {rows[0].line}: the leading {', '.join(rows[0].cells[:3])} is "
            "read as data, but may be a header: pandas numbers unnamed columns from 0. If it is "
            "one, delete it; otherwise put a heading above it.",
            stacklevel=2,
        )
    body = ChosenColumns(header, rows, [])
    return body._replace(columns=[_find(table, body, item) for item in wanted])


def split_columns(table: Sheet, option: str, column: object) -> list[str | int]:
    """The value of an option as a list of names and 1-based numbers."""
    if isinstance(column, str):
        whole_name = "+" in column and _header_with(table, [column])
        parts = [column] if whole_name else [part.strip() for part in column.split("+")]
        items: list[object] = [int(p) if re.fullmatch("[0-9]{1,9}", p) else p for p in parts]
    elif isinstance(column, Iterable) and getattr(column, "ndim", None) != 0:
        items = list(column)
    elif column is None:
        return []
    else:
        items = [column]
    if not 1 <= len(items) <= MAX_COLUMNS or "" in items:
        raise InputError(f"{option} must name 1 to {MAX_COLUMNS} columns, as in {option}=a+b.")
    return [item if isinstance(item, str) else whole(option, item, 1) for item in items]


def _matches(header: SheetRow, name: str) -> list[int]:
    """The columns called `name`: exactly, or else in another letter case or after a `#`."""
    name = tidy(name)
    exact = [column for column, cell in enumerate(header.cells) if cell == name]
    folded = [cell.lstrip("# ").casefold() for cell in header.cells]
    return exact or [column for column, cell in enumerate(folded) if cell == name.casefold()]


def _header_with(table: Sheet, names: list[str]) -> SheetRow | None:
    """The widest of the top rows that has all `names`, since a title may mention them too."""
    rows = [r for r in table.rows[:MAX_TITLE_ROWS] if all(_matches(r, name) for name in names)]
    return max(rows, key=_filled, default=None)


def _guess_header(table: Sheet, markers: Collection[str]) -> SheetRow | None:
    """The last row of words above the data. Details such as `Rows: 7` may precede it."""

    def is_value(cell: str) -> bool:
        known = _DATE_OR_BOUND.match(cell) or MISSING.fullmatch(cell) or cell.casefold() in markers
        return bool(cell and known) or is_number(cell) or bool(duration_terms(cell))

    first = table.rows[0]
    if len(first.cells) > 1 and first.cells == ("", *map(str, range(len(first.cells) - 1))):
        return first  # What pandas writes above unnamed columns.
    header, widest_detail, after_gap, doubtful = None, 0, True, False
    for row in table.rows[:MAX_TITLE_ROWS]:
        if is_value(_first(row)) or (header and not after_gap and _AMOUNT.fullmatch(_first(row))):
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


def _find(table: Sheet, every: ChosenColumns, item: str | int) -> int:
    if isinstance(item, int):
        found = [item - 1] if item <= every.width else []
    else:
        found = _matches(every.header, item) if every.header else []
    if len(found) != 1:
        cause = "several columns are named" if found else "there is no column"
        choices = every.listing(range(every.width))
        raise table.error(
            every.header or every.rows[0],
            f"{cause} {item!r}. Choose by name or number from: {choices}.",
        )
    return found[0]


def _first(row: SheetRow) -> str:
    return next(filter(None, row.cells), "")


def _filled(row: SheetRow) -> int:
    return sum(map(bool, row.cells))
