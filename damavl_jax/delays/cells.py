"""What a cell of measured delays says: a number, a duration, a time, or a lost reward."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from damavl_jax.errors import InputError
from damavl_jax.files import times
from damavl_jax.files.columns import ChosenColumns
from damavl_jax.files.numerals import decimal_mark, parse_exact, parse_number, unproven_point
from damavl_jax.files.table import Sheet, SheetRow
from damavl_jax.files.text import quote, tidy

PLAIN, SPAN, LOCAL, ZONED = "", "duration", "time without a zone", "time with a zone"


class Value(NamedTuple):
    """An amount of a unit in `times.SECONDS`, a PLAIN number, or else seconds."""

    amount: float | Fraction
    unit: str

    @property
    def seconds(self) -> float | Fraction:
        return self.amount * times.SECONDS.get(self.unit, 1)


class Markers(NamedTuple):
    """What stands for a lost reward: numbers, and text in lower case."""

    numbers: frozenset[float]
    texts: frozenset[str]


def markers(lost: object) -> Markers:
    given: Iterable[object]
    if isinstance(lost, str):
        given = [lost] if parse_number(lost) is not None else lost.split("+")
    elif isinstance(lost, Iterable) and getattr(lost, "ndim", None) != 0:
        given = list(lost)
    else:
        given = [] if lost is None else [lost]
    texts = {tidy(str(marker)).casefold() for marker in given} | {"inf", "+inf", "infinity", "∞"}
    numbers = {value for text in texts if (value := parse_number(text)) is not None}
    words = {text for text in texts if parse_number(text) is None}
    return Markers(frozenset(numbers), frozenset(words | ({""} if "blank" in words else set())))


def parse_duration(text: str, decimal: str = "point") -> Value | None:
    terms = [(parse_exact(number, decimal), unit) for number, unit in times.duration_terms(text)]
    values = [Value(amount, unit) for amount, unit in terms if amount is not None]
    if not values or len(values) < len(terms):
        return None
    return values[0] if len(values) == 1 else Value(sum(part.seconds for part in values), SPAN)


class Cells:
    """The chosen columns of a table. With `timed`, a heading may give its numbers a unit."""

    def __init__(self, table: Sheet, chosen: ChosenColumns, lost: Markers, timed: bool) -> None:
        self.table, self.chosen, self.lost = table, chosen, lost
        self._beside = {column: _unit_column(chosen, column) for column in chosen.columns}
        self._implied = {
            column: (timed and times.heading_unit(chosen.name(column))) or PLAIN
            for column in chosen.columns
        }
        every = ((row, row.cell(column)) for row in chosen.rows for column in chosen.columns)
        numbers = ((row, number) for row, text in every for number in _numbers(text))
        self._mark = decimal_mark(table, numbers)

    def warn_of_thousands(self, subtracted: bool) -> None:
        """`1.200` is read as a decimal, which is in doubt beside `850`, or as a timestamp."""

        def numbers() -> Iterator[str]:
            every = (row.cell(column) for row in self.chosen.rows for column in self.chosen.columns)
            return (number for text in every for number in _numbers(text))

        is_text = bool(self.table.delimiter)  # A workbook's numbers have no grouping.
        if self.table.decimal or not is_text or not (example := unproven_point(numbers())):
            return
        whole = {float(text) for text in numbers() if text.isdecimal() and len(text) <= 3}
        if subtracted or whole - self.lost.numbers - {0}:
            warnings.warn(
                f"{self.table.path}: {quote(example)} is read as a decimal. If its point groups "
                "thousands, add decimal=comma; otherwise add decimal=point.",
                stacklevel=3,
            )

    def text(self, row: SheetRow, column: int) -> str:
        text, beside = row.cell(column), self._beside[column]
        return text if beside is None or not text else f"{text} {row.cell(beside)}".rstrip()

    def delay(self, row: SheetRow, column: int) -> Value | None:
        """None for a lost reward."""
        value = self._value(row, column, exact=False)
        if self._is_lost(row, column, value):
            return None
        if value is None:
            raise self._unreadable(row, column, "a number or a duration such as 12.5 ms")
        if value.unit in (LOCAL, ZONED):
            remedy = "To subtract two columns of times, give start=COLUMN,end=COLUMN."
            raise self.error(row, column, f"which is a time and not a delay. {remedy}")
        if value.amount < 0:
            marker = self.text(row, column)[:40] if value.unit == SPAN else _digits(value)
            raise self.error(row, column, f"but a delay cannot be negative. {_if_lost(marker)}")
        return value

    def difference(self, row: SheetRow, start: int, end: int) -> Value | None:
        """None if the end marks a lost reward."""
        first, last = (self._value(row, column, exact=True) for column in (start, end))
        wanted = "a number or an ISO 8601 time such as 2024-03-01 10:00:00"
        if first is None:
            raise self.error(row, start, f"but a start must be {wanted}. Correct or delete it.")
        if self._is_lost(row, end, last):
            return None
        if last is None:
            raise self._unreadable(row, end, wanted)
        began = quote(self.text(row, start))
        if first.unit == last.unit:
            unit = SPAN if first.unit in (LOCAL, ZONED) else first.unit
            value = Value(last.amount - first.amount, unit)
        elif {first.unit, last.unit} & {PLAIN, LOCAL, ZONED}:
            cause = f"and the start is {began}. Give both a time zone or a unit, or neither."
            raise self.error(row, end, cause)
        else:
            value = Value(last.seconds - first.seconds, SPAN)
        if value.amount < 0:
            remedy = "Swap start and end, or correct the row."
            if last.unit == PLAIN and last.amount <= 0:
                remedy = _if_lost(_digits(last))
            raise self.error(row, end, f"which is before its start, {began}. {remedy}")
        return value

    def error(self, row: SheetRow, column: int, rest: str) -> InputError:
        text = quote(self.text(row, column)) if row.cell(column) else "empty"
        return self.table.error(row, f"column {self.chosen.describe(column)} is {text}, {rest}")

    def _value(self, row: SheetRow, column: int, exact: bool) -> Value | None:
        text = self.text(row, column)
        if (amount := (parse_exact if exact else parse_number)(text, self._mark)) is not None:
            return Value(amount, self._implied[column])
        if moment := times.parse_moment(text):
            return Value(moment[0], ZONED if moment[1] else LOCAL)
        return parse_duration(text, self._mark)

    def _is_lost(self, row: SheetRow, column: int, value: Value | None) -> bool:
        text = row.cell(column).casefold()
        if text in self.lost.texts or _without_unit(text) in self.lost.texts:
            return True
        if value is None or value.unit in (SPAN, LOCAL, ZONED):
            return False
        return float(value.amount) in self.lost.numbers

    def _unreadable(self, row: SheetRow, column: int, wanted: str) -> InputError:
        """Suggests a marker only where that cannot turn measurements into losses."""
        text = _without_unit(row.cell(column))
        if re.search(r"\d", text):
            remedy = "Rewrite it in that form, or choose another column."
        elif not any(re.search(r"\d", other.cell(column)) for other in self.chosen.rows):
            remedy = "Nor is any other cell in it, so choose another column."
        else:
            remedy = _if_lost(text[:40] or "blank")
        return self.error(row, column, f"which is not {wanted}. {remedy}")


def _if_lost(marker: str) -> str:
    return f"If that marks a lost reward, add lost={marker}; otherwise correct or delete the row."


def _digits(value: Value) -> str:
    return f"{float(value.amount):.15g}"


def _without_unit(text: str) -> str:
    """`NA` for `NA secs`, which is how R writes a missing duration."""
    word, space, unit = text.rpartition(" ")
    return word if space and times.unit_named(unit) else text


def _numbers(text: str) -> Sequence[str]:
    """The parts of `text` that may show its decimal mark."""
    if not text[-1:].isalpha() or text.startswith("P"):
        return (text,)
    return [number for number, _ in times.duration_terms(text)]


def _unit_column(chosen: ChosenColumns, column: int) -> int | None:
    """The column that holds the units of `column`'s numbers: the next, or one called `unit`."""
    named = [c for c in range(chosen.width) if chosen.name(c).casefold() in ("unit", "units")]
    for other in (column + 1, *named):
        words = [word for row in chosen.rows[:1000] if (word := row.cell(other))]
        units = list(filter(times.unit_named, words))
        # Single letters under another heading are more likely labels.
        clear = other in named or not chosen.name(other) or any(len(unit) > 1 for unit in units)
        if clear and 2 * len(units) > len(words):
            numbers = (row.cell(column)[-1:].isdigit() for row in chosen.rows[:1000])
            return other if any(numbers) else None
    return None
