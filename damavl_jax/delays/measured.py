"""Measured delays from a CSV, TSV or xlsx file, or from the output of ping."""

import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from damavl_jax.delays import guess, units
from damavl_jax.delays.cells import PLAIN, SPAN, Cells, Value, markers
from damavl_jax.errors import InputError, is_list
from damavl_jax.files import ping, times
from damavl_jax.files.access import FilePath
from damavl_jax.files.columns import ChosenColumns, select_columns, split_columns
from damavl_jax.files.foreign import refuse_foreign
from damavl_jax.files.table import Sheet, SheetRow, is_workbook, read_table, text_table
from damavl_jax.files.text import quote, read_text

MAX_DELAY = 2**53
"""The longest delay in episodes: past it, float64 no longer holds every whole number."""

Columns = str | int | Sequence[str | int] | None
Lost = str | float | Sequence[str | float] | None
_Source = tuple[int | None, int]  # the column to subtract, if any, and the column to read


def read_delays(
    path: FilePath,
    column: Columns = None,
    unit: units.Unit = 1.0,
    lost: Lost = None,
    *,
    start: Columns = None,
    end: Columns = None,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    report: Callable[[str], None] = lambda line: None,
) -> np.ndarray:
    """Delays in whole episodes, as float64 `[rows, columns]`, with inf for a lost reward.

    The options are those of `trace`. For each column, `report` gets a line on what was read.
    """
    length, marks = units.episode_length(unit), markers(lost)
    if (start is None) != (end is None) or (start is not None and column is not None):
        raise InputError("give either column, or both start and end.")
    table, is_ping = _table(path, (column, start, end), encoding, sheet, decimal)
    chosen, sources = _choose(table, None if is_ping else column, start, end, marks.texts)
    # An empty row has no start, so between two times it cannot be a lost reward.
    rows = _rows(table, chosen, keep_empty="" in marks.texts and start is None)
    cells = Cells(table, chosen, marks, timed=length.unit != PLAIN)
    episodes, own = _episodes(cells, rows, sources, length)
    if not is_ping:
        cells.warn_of_thousands(subtracted=start is not None)
    delays = units.round_down(episodes)
    for (first, last), exact, rounded in zip(sources, episodes.T, delays.T, strict=True):
        what = "the round-trip times of ping" if is_ping else f"column {chosen.describe(last)}"
        what += "" if first is None else f" minus column {chosen.describe(first)}"
        report(f"{what}: {_figures(exact, rounded, length, own)}")
    return delays


def _table(
    path: FilePath,
    asked: tuple[Columns, Columns, Columns],
    encoding: str | None,
    sheet: str | None,
    decimal: str | None,
) -> tuple[Sheet, bool]:
    """The file as a table, and whether it is the output of ping."""
    given = [item for item in asked if item is not None]
    names = [str(n) for item in given for n in (item if is_list(item) else str(item).split("+"))]
    if is_workbook(path) or sheet is not None:
        return read_table(path, encoding, sheet, decimal, [name for name in names if name]), False
    text = read_text(path, encoding)
    if table := ping.ping_table(f"{path}", text):
        if asked[1] is not None or [n.lower() for n in names] not in ([], [ping.HEADING], ["rtt"]):
            raise InputError(f"{path} is the output of ping. Leave out column, start and end.")
        return table, True
    refuse_foreign(path, text)
    return text_table(path, text, decimal), False


def _choose(
    table: Sheet, column: Columns, start: Columns, end: Columns, words: frozenset[str]
) -> tuple[ChosenColumns, list[_Source]]:
    starts = split_columns(table, "start", start)
    ends = split_columns(table, "end", end) or split_columns(table, "column", column)
    if len(starts) not in (0, 1, len(ends)):
        raise InputError("start must name one column, or as many as end does.")
    chosen = select_columns(table, starts + ends, words)
    if not ends:
        chosen = chosen._replace(columns=[guess.only_column(table, chosen)])
    firsts: Sequence[int | None] = chosen.columns[: len(starts)] or [None]
    lasts = chosen.columns[len(starts) :]
    sources = [(firsts[agent % len(firsts)], last) for agent, last in enumerate(lasts)]
    if any(first == last for first, last in sources):
        raise InputError("start and end name the same column. Give two.")
    return chosen, sources


def _rows(table: Sheet, chosen: ChosenColumns, keep_empty: bool) -> Sequence[SheetRow]:
    if keep_empty:
        return chosen.rows
    rows = [row for row in chosen.rows if not table.is_gap(row)]
    # Beside other columns, a missing value would have left its delimiters on the line.
    gaps = [
        row.line
        for row in chosen.rows
        if table.is_gap(row) and row.line > rows[0].line and (row.cells or chosen.width == 1)
    ]
    if gaps:
        warnings.warn(
            f"{table.path}, line {gaps[0]}: an empty row is skipped ({len(gaps):,} in all). "
            "If such rows are lost rewards, add lost=blank; otherwise delete them.",
            stacklevel=3,
        )
    return rows


def _episodes(
    cells: Cells, rows: Sequence[SheetRow], sources: list[_Source], length: Value
) -> tuple[np.ndarray, str]:
    """The delays before rounding, and the file's own unit."""
    episodes = np.empty((len(rows), len(sources)))
    scales: dict[str, float] = {}
    example = ""
    for index, row in enumerate(rows):
        for position, (start, end) in enumerate(sources):
            value = cells.delay(row, end) if start is None else cells.difference(row, start, end)
            if value is None or not value.amount:  # Zero is the same in every unit.
                episodes[index, position] = math.inf if value is None else 0
                continue
            if value.unit not in scales:
                if obstacle := _obstacle(length, value.unit, example, PLAIN in scales):
                    raise cells.error(row, end, obstacle)
                scales[value.unit] = units.per_episode(length, value.unit)
                example = f"{quote(cells.text(row, end))} on line {row.line}"
            if value.amount > min(MAX_DELAY * scales[value.unit], 1e308):
                marker = "" if start is not None or value.unit == SPAN else f"{value.amount * 1.0}"
                remedy = f"If that marks a lost reward, add lost={marker}. " * bool(marker)
                raise cells.error(row, end, f"over {MAX_DELAY:.0e} episodes. {remedy}Check unit.")
            episodes[index, position] = float(value.amount) / scales[value.unit]
    return episodes, next(iter(scales), PLAIN)


def _obstacle(length: Value, unit: str, earlier: str, after_plain: bool) -> str | None:
    """Why values in `unit` cannot be put in episodes, after an `earlier` one in another unit."""
    timed = "Give the length of an episode with its unit of time, such as unit=100ms or unit=1s."
    if earlier and (after_plain or unit == PLAIN):
        return f"unlike {earlier}. Give every value a unit of time, or none."
    if length.unit != PLAIN and unit == PLAIN:
        return (
            "with no unit of time. Give unit as a bare number in the file's own unit, or put that "
            "unit in the heading, as in 'delay (ms)'."
        )
    if length.unit == PLAIN and unit == SPAN:
        return f"so the file has no unit of its own. {timed}"
    if length.unit == PLAIN and earlier:
        return f"in another unit than {earlier}. {timed}"
    return None


def _figures(exact: np.ndarray, rounded: np.ndarray, length: Value, own: str) -> str:
    """Such as `4 values, median 28.4 ms (2.5 episodes), 0 lost`."""
    arrived = np.isfinite(exact)
    count = f"{len(exact):,} value{'s' * (len(exact) != 1)}"
    if not arrived.any():
        return f"{count}, all lost"
    middle = float(np.median(exact[arrived]))
    if length.unit == PLAIN:
        measured = f"{middle * length.amount:.6g} {own}".rstrip()
    else:
        measured = times.readable(middle * length.seconds)
    episodes = np.median(rounded[arrived])
    median = f"median {measured} ({episodes:,.12g} episode{'s' * bool(episodes != 1)})"
    return f"{count}, {median}, {len(exact) - arrived.sum():,} lost"
