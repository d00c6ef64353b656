"""The column of delays when none is named. It is taken only if nothing else could be meant."""

import re
from itertools import pairwise
from typing import NamedTuple

from damavl_jax.errors import InputError
from damavl_jax.files import times
from damavl_jax.files.columns import MISSING, ChosenColumns
from damavl_jax.files.numerals import is_number
from damavl_jax.files.table import Sheet

_DELAY = re.compile(r"delay|latenc|duration|elapsed|round.?trip|(?<![a-z])(rtt|lag|wait)(?![a-z])")
_IDENTIFIER = re.compile(r"(icmp_)?seq(uence)?([ _]?n\w*)?|index|idx|(.*[ _])?id|unnamed: \d+")
_COUNTER = re.compile(r"#|[inx]|n[or]\.?|num(ber)?|row|line|sample|packet|trial|episode|request")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?![.\d])|\d{8}T\d")
_ADDRESS = re.compile(r"\d+(\.\d+){3}")
_CLOCK = re.compile(r"\d\d?(:\d\d){1,2}([.,]\d+)?")
_TIME_OF_DAY = re.compile(r"time|clock|when|start|end|sent|received")
# Such as `~12`, `12 Sek`, `time=12.3` or `took 12 ms`, but not `host12`.
_HOLDS_NUMBER = re.compile(
    r"^[^\w#]*+\d++([.,]\d++)*+\D*+$|([=<~≈]|: ) ?\d|(?<![\w.-])[\d.,]++ ?([mnuµ]?s|sec|min)\b"
)


class _Column(NamedTuple):
    position: int
    name: str  # in lower case
    cells: list[str]  # the first that are not empty

    @property
    def holds_delays(self) -> bool:
        """By its name."""
        return bool(_DELAY.search(self.name))

    @property
    def counts(self) -> bool:
        """Whether it holds whole numbers that never fall, as counters and packet sizes do."""
        whole = all(cell.isdecimal() and len(cell) < 30 for cell in self.cells)
        return whole and all(int(a) <= int(b) for a, b in pairwise(self.cells))

    @property
    def is_label(self) -> bool:
        named = _COUNTER.fullmatch(self.name) and self.counts
        return bool(named or _IDENTIFIER.fullmatch(self.name))

    @property
    def is_date(self) -> bool:
        return any(map(_DATE.match, self.cells))

    @property
    def is_time_of_day(self) -> bool:
        if self.holds_delays or not any(map(_CLOCK.fullmatch, self.cells)):
            return False
        falls = sum(a.zfill(len(b)) > b.zfill(len(a)) for a, b in pairwise(self.cells))
        return falls <= len(self.cells) // 20 or bool(_TIME_OF_DAY.fullmatch(self.name))

    def could_be_meant(self, doubt: bool) -> bool:
        """With `doubt` about the column of numbers, any digit will do."""
        if self.is_date or any(map(_ADDRESS.match, self.cells)):
            return False
        if any(map(_CLOCK.fullmatch, self.cells)):
            return doubt or not self.is_time_of_day
        if self.holds_delays and all(map(MISSING.fullmatch, self.cells)):
            return True
        pattern = re.compile(r"\d") if doubt else _HOLDS_NUMBER
        return any(map(pattern.search, self.cells))


def only_column(table: Sheet, body: ChosenColumns) -> int:
    if body.width == 1:
        return 0
    sample = body.rows[: max(1, 10_000 // body.width)]
    every = [
        _Column(c, body.name(c).casefold(), [text for row in sample if (text := row.cell(c))])
        for c in range(body.width)
    ]
    indexed = body.header is not None and not every[0].name and any(c.name for c in every)
    columns = [column for column in every[indexed:] if not column.is_label]
    numbers = [column for column in columns if any(map(is_number, column.cells))]
    durations = [
        column
        for column in columns
        if any(map(times.duration_terms, column.cells)) and not column.is_time_of_day
    ]
    values = numbers or durations
    doubt = len(numbers) == 1 and numbers[0].counts
    candidates = [c for c in columns if c in numbers + durations or c.could_be_meant(doubt)]
    dates = [column for column in columns if column.is_date]
    pair = dates if len(dates) > 1 else [column for column in columns if column.is_time_of_day]
    if len(values) == 1 and values == [column for column in candidates if column.holds_delays]:
        return values[0].position
    if len(candidates) == 1 and len(pair) < 2:
        return candidates[0].position
    raise _refusal(table, body, candidates, pair)


def _refusal(
    table: Sheet, body: ChosenColumns, candidates: list[_Column], pair: list[_Column]
) -> InputError:
    listing = body.listing([column.position for column in candidates] or range(body.width))
    choose = "Choose with column=NAME or column=NUMBER"
    if len(pair) > 1:
        start, end = (_option(body, column.position) for column in pair[:2])
        unfinished = any(any(row.cells) and not row.cell(pair[1].position) for row in body.rows)
        cause = (
            "the delays could be the difference of two times. For that, add "
            f"start={start},end={end},unit=1s{',lost=blank' * unfinished}, with the length of "
            f"an episode as the unit. {choose} otherwise, from: {listing}."
        )
    elif candidates:
        commas = body.header is None and table.delimiter == "," and body.width == 2
        cause = (
            f"several columns could hold the values: {listing}. {choose}, or one per agent as in "
            "column=1+2, or subtract two with start=COLUMN,end=COLUMN."
            + " If the commas are decimal marks, add decimal=comma."
            * commas
        )
    else:
        cause = f"no column looks like delays: {listing}. {choose}."
    return table.error(body.header or body.rows[0], cause)


def _option(body: ChosenColumns, column: int) -> str:
    """The column's name if a spec can hold it, or else its number."""
    name = body.name(column)
    return name if re.fullmatch(r"[^\W\d]\w{0,40}", name) else str(column + 1)
