"""Measured delays from a CSV, TSV or xlsx file."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from damavl_jax.errors import InputError, number
from damavl_jax.files.access import FilePath
from damavl_jax.files.columns import Selection, select_columns
from damavl_jax.files.numerals import decimal_mark, parse_number
from damavl_jax.files.table import Row, Table, read_table
from damavl_jax.files.text import quote, tidy

MAX_DELAY = 2**53
"""The longest delay in episodes: past it, float64 no longer holds every whole number."""


class _Markers(NamedTuple):
    """What stands for a lost reward: numbers, and text in lower case."""

    numbers: frozenset[float]
    texts: frozenset[str]


def read_delays(
    path: FilePath,
    column: str | int | Sequence[str | int] | None = None,
    unit: float = 1.0,
    lost: str | float | Sequence[str | float] | None = None,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> np.ndarray:
    """Delays in whole episodes, as float64 `[rows, columns]`, with inf for a lost reward.

    Args:
        column: a name in any letter case, a 1-based number, or several of them as a list or
            joined by `+`. It may be left out if just one column holds numbers.
        unit: measured units per episode. A delay is `floor(value / unit)`, so a reward that
            takes less than one episode is not delayed.
        lost: the number or text that marks a lost reward, or several as a list or joined by
            `+`. `blank` stands for an empty cell. `inf` is always a lost reward.
        encoding, sheet, decimal: for files that leave these open.
    """
    if number("unit", unit) <= 0:
        raise InputError(f"unit must be above 0, not {unit}. It is the length of one episode.")
    markers = _markers(lost)
    names = column if isinstance(column, list | tuple) else str(column or "").split("+")
    table = read_table(path, encoding, sheet, decimal, [str(name) for name in names if name])
    chosen = select_columns(table, column, markers.texts)
    # A row with nothing in it is a gap in the layout, unless empty cells mark lost rewards.
    rows = [row for row in chosen.rows if not table.is_gap(row) or "" in markers.texts]
    mark = decimal_mark(table, ((row, row.cell(c)) for row in rows for c in chosen.columns))
    episodes = np.empty((len(rows), len(chosen.columns)))
    for index, row in enumerate(rows):
        for position, source in enumerate(chosen.columns):
            text = row.cell(source)
            value = parse_number(text, mark)
            if value in markers.numbers or text.casefold() in markers.texts:
                value = math.inf
            elif value is None or not 0 <= value / unit <= MAX_DELAY:
                raise _bad_cell(table, chosen, row, source, value)
            episodes[index, position] = value / unit
    # 0.3 / 0.1 is just under 3 in binary, and must still be three episodes.
    nearest = np.round(episodes)
    return np.where(np.isclose(episodes, nearest, rtol=1e-15, atol=0), nearest, np.floor(episodes))


def _markers(lost: object) -> _Markers:
    given: Iterable[object]
    if isinstance(lost, str):
        given = [lost] if parse_number(lost) is not None else lost.split("+")
    else:
        given = [] if lost is None else list(lost) if isinstance(lost, Iterable) else [lost]
    texts = {tidy(str(marker)).casefold() for marker in given} | {"inf", "+inf", "infinity", "∞"}
    numbers = {value for text in texts if (value := parse_number(text)) is not None}
    words = {text for text in texts if parse_number(text) is None}
    return _Markers(frozenset(numbers), frozenset(words | ({""} if "blank" in words else set())))


def _bad_cell(
    table: Table, chosen: Selection, row: Row, column: int, value: float | None
) -> InputError:
    text = row.cell(column)
    if not text:
        cause, marker = "is empty", "blank"
    elif value is None:
        cause, marker = f"is {quote(text)}, which is not a number", text[:40]
    elif value < 0:
        cause, marker = f"is {text[:40]}, but a delay cannot be negative", f"{value:.15g}"
    else:
        cause, marker = f"is {text[:40]}, over {MAX_DELAY:.0e} episodes", f"{value:.17g}"
    return table.error(
        row,
        f"column {chosen.describe(column)} {cause}. "
        f"If that marks a lost reward, add lost={marker}; otherwise correct or delete the row.",
    )
