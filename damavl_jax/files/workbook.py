"""The cells of an Excel `.xlsx` workbook."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

from damavl_jax.errors import InputError, one_of
from damavl_jax.files.access import FilePath, open_zip
from damavl_jax.files.delimited import check_size
from damavl_jax.files.text import tidy

MAX_WORKBOOK_BYTES = 64_000_000
"""The most that a workbook may take once unpacked."""


def sheet_rows(
    path: FilePath, sheet: str | None, headings: Collection[str], decimal: str | None
) -> list[tuple[int, list[str]]]:
    """The numbered rows of `sheet`, by default the first that has one of `headings`."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            f"{path}: reading .xlsx needs openpyxl. "
            "Run `pip install 'damavl-jax[xlsx]'`, or save the sheet as CSV."
        ) from None
    with open_zip(path, "an .xlsx workbook") as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns about the styles that it drops.
        unpacked = _unpack(archive, path)
        values = load_workbook(unpacked, read_only=True, data_only=True, keep_links=False)
        formulas = load_workbook(unpacked, read_only=True, keep_links=False)
        if sheet is None:
            title, *others = _likely_sheets(values, headings)
        else:
            title, others = one_of("sheet", sheet, [tab.title for tab in values.worksheets]), []
        rows = _cells(values[title], formulas[title], f"{path}", decimal)
    if others:
        warnings.warn(
            f"{path}: read the sheet {title!r}. For another, add sheet=NAME: {', '.join(others)}.",
            stacklevel=2,
        )
    return list(enumerate(rows, 1))


def _likely_sheets(book: Any, headings: Collection[str]) -> list[str]:
    """The visible sheets with one of `headings` near the top, or else those with any content."""
    tops = {}
    for tab in book.worksheets:
        if tab.sheet_state == "visible":
            top = (cell.value for row in islice(_iterate(tab), 100) for cell in row)
            tops[tab.title] = {tidy(str(value)).casefold() for value in top if value is not None}
    wanted = {heading.casefold() for heading in headings}
    headed = [title for title, top in tops.items() if top & wanted]
    return headed or [title for title, top in tops.items() if top] or [book.worksheets[0].title]


def _unpack(archive: zipfile.ZipFile, path: FilePath) -> io.BytesIO:
    """An uncompressed copy, so that no member can grow past its declared size in openpyxl."""
    if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{path} unpacks to over {MAX_WORKBOOK_BYTES:,} bytes. Save the one sheet as CSV."
        )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for member in archive.infolist():
            with archive.open(member) as file:
                data = file.read(member.file_size)
            if b"<!ENTITY" in data.replace(b"\0", b""):
                raise ValueError("it defines XML entities")
            copy.writestr(member.filename, data)
    return buffer


def _cells(values: Any, formulas: Any, place: str, decimal: str | None) -> list[list[str]]:
    """Each cell as text. A formula gives its saved result, or else its own text.

    As in CSV, a row of a single column is `[""]` if it holds empty text, which is how pandas
    writes a missing value, and `[]` if it holds nothing.
    """
    rows, width = [], 1
    for results, sources in zip(_iterate(values), _iterate(formulas), strict=True):
        cells = [_text(*pair, decimal) for pair in zip(results, sources, strict=True)]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells or [""] * any(map(_is_empty_text, sources[:1])))
        width = max(width, len(results))
        check_size(place, len(rows), len(rows) * width)
    used = max(map(len, rows), default=0)
    return rows if used == 1 else [cells + [""] * (used - len(cells)) for cells in rows]


def _is_empty_text(cell: Any) -> bool:
    return not cell.value and cell.data_type in ("s", "inlineStr")


def _iterate(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some writers declare a wrong range, which would hide cells.
    return sheet.iter_rows()


def _text(result: Any, source: Any, decimal: str | None) -> str:
    if decimal == "comma" and isinstance(result.value, float):
        return str(result.value).replace(".", ",")
    if result.value is not None:
        return str(result.value)
    # The type `str` marks a formula whose saved result is empty text.
    return "" if source.value is None or result.data_type == "str" else str(source.value)
