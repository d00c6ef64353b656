"""A CSV, TSV or xlsx file as rows of text that remember their line numbers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from damavl_jax.errors import InputError, one_of
from damavl_jax.files.access import FilePath
from damavl_jax.files.delimited import split_rows
from damavl_jax.files.text import quote, read_text, tidy
from damavl_jax.files.workbook import sheet_rows

MAX_TITLE_ROWS = 100
TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")

_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median|min|max|count):?", re.IGNORECASE)


class SheetRow(NamedTuple):
    line: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        """The text in a 0-based column; empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """Every row from the first to the last that is not blank, title rows included.

    `delimiter` is empty for a workbook. `decimal` is `point` or `comma` if the user said so.
    """

    path: str
    rows: Sequence[SheetRow]
    delimiter: str
    decimal: str | None

    def is_gap(self, row: SheetRow) -> bool:
        """Whether `row` is only layout. A lone `""` is how one column writes a missing value."""
        return not any(row.cells) and len(row.cells) != 1

    def error(self, row: SheetRow, cause: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {cause}")


def read_table(
    path: FilePath,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    headings: Collection[str] = (),
) -> Sheet:
    """The table in a file: a workbook if the suffix says so, else delimited text.

    `headings` are column names by which to pick a sheet if none is named.
    """
    if is_workbook(path):
        return _table(path, "", sheet_rows(path, sheet, headings, decimal), decimal)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheets. Remove sheet={sheet}.")
    return text_table(path, read_text(path, encoding), decimal)


def is_workbook(path: FilePath) -> bool:
    return Path(path).suffix.lower() in WORKBOOK_SUFFIXES


def text_table(path: FilePath, text: str, decimal: str | None) -> Sheet:
    """The table in `text`, which was read from `path`."""
    return _table(path, *split_rows(text, f"{path}", decimal), decimal)


def _table(
    path: FilePath, delimiter: str, raw: list[tuple[int, list[str]]], decimal: str | None
) -> Sheet:
    if decimal is not None:
        one_of("decimal mark", decimal, ("point", "comma"))
    rows = [SheetRow(line, tuple(map(tidy, cells))) for line, cells in raw]
    table = Sheet(f"{path}", rows, delimiter, decimal)
    if not any(any(row.cells) for row in rows):
        raise InputError(f"{path} is empty. Export it again.")
    filled = [index for index, row in enumerate(rows) if not table.is_gap(row)]
    return replace(table, rows=rows[filled[0] : filled[-1] + 1])


def check_widths(table: Sheet, header: SheetRow, body: Sequence[SheetRow]) -> None:
    """Refuse a row that runs past the header, because its cells have probably shifted."""
    width = len(header.cells)
    for row in body:
        if any(row.cells[width:]):
            raise table.error(
                row,
                f"{len(row.cells)} cells, but line {header.line} has {width}. Remove the extra "
                f"cells, or put quotes around a cell that contains {table.delimiter!r}.",
            )


def check_not_summary(table: Sheet, row: SheetRow, label: str) -> None:
    """Refuse a row whose label is `Total`, `Mean` or the like."""
    if _SUMMARY.fullmatch(label):
        raise table.error(row, f"{quote(label)} marks a summary, not data. Delete this row.")
