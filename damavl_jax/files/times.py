"""Durations and times of the calendar, as people, Python, pandas and R write them."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction

_UNITS = {
    "ns": (Fraction(1, 10**9), "nsec nanosecond"),
    "us": (Fraction(1, 10**6), "μs usec μsec microsecond"),
    "ms": (Fraction(1, 1000), "msec millisecond"),
    "s": (Fraction(1), "sec second"),
    "min": (Fraction(60), "m min minute"),
    "h": (Fraction(3600), "hr hour"),
    "d": (Fraction(86_400), "day"),
    "weeks": (Fraction(604_800), "w week"),
}
SECONDS = {unit: seconds for unit, (seconds, _) in _UNITS.items()}
"""The length of each unit, from the shortest. Months and years have no fixed length."""

_SPELLINGS = {unit: unit for unit in _UNITS} | {
    word + plural: unit
    for unit, (_, words) in _UNITS.items()
    for word in words.split()
    for plural in ("", "s" * (word not in ("m", "w", "μs")))
}

_TERM = re.compile(r"([\d.,][\d.,'’ ]*+(?:[eE][-+]?\d++)?) ?([^\W\d_]++)(?:,? )?")
_CLOCK = re.compile(
    r"(?:(-?\d{1,9}) days?,? \+?|(-))?(\d{1,9}):([0-5]\d):([0-5]\d)(?:[.,](\d{1,9}))?", re.I
)
_PERIOD = re.compile(r"P(?:([\d.]++)D)?(?:T(?:([\d.]++)H)?(?:([\d.]++)M)?(?:([\d.]++)S)?)?")
_MOMENT = re.compile(
    r"(\d{4}([-/])\d\d\2\d\d|\d{8}(?=T))(?:[T ]([\d:]{4,8})(?:(?<=\d\d)[.,](\d{1,12}))?)?"
    r" ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?",
    re.I,
)
# In a heading, `min`, `m`, `h` and `d` too often mean something else.
_HEADING = re.compile(r"(?:.*[ _(\[/])?(s|(?!min\b)[^\W\d_]{2,})[)\]]?|.*[(\[]([hd])[)\]]", re.I)


def unit_named(word: str) -> str | None:
    """The key in `SECONDS` that `word` spells. A capital M may be a month, so it is none."""
    return None if word == "M" else _SPELLINGS.get(word.casefold())


def heading_unit(heading: str) -> str | None:
    """The unit in a heading such as `rtt_ms` or `Delay (s)`."""
    match = _HEADING.fullmatch(heading[-40:])
    return unit_named(match[1] or match[2]) if match else None


def duration_terms(text: str) -> list[tuple[str, str]]:
    """The numbers and units that add up to a duration. Empty if `text` is not one.

    It reads `12.3 ms`, `1h 30min`, `0 days 02:00:00`, `2:00:00` and `PT2H`.
    """
    if clock := _CLOCK.fullmatch(text):
        days, minus, *parts, fraction = clock.groups("")
        numbers = [days or "0", *(minus + part for part in (*parts, fraction.ljust(9, "0")))]
        return list(zip(numbers, ("d", "h", "min", "s", "ns"), strict=True))
    if period := _PERIOD.fullmatch(text):
        # The last term keeps `PT2H` from counting as a number in the file's own unit.
        given = zip(period.groups(), ("d", "h", "min", "s"), strict=True)
        terms = [(number, unit) for number, unit in given if number]
        return terms and [*terms, ("0", "ns")]
    sign = text[:1] if text.startswith(("-", "+", "−")) else ""
    terms, position = [], len(sign)
    while position < len(text):
        term = _TERM.match(text, position)
        if not term or not (unit := unit_named(term[2])):
            return []
        if terms and SECONDS[unit] >= SECONDS[terms[-1][1]]:
            return []
        terms.append((sign + term[1].rstrip(), unit))
        position = term.end()
    return terms


def parse_moment(text: str) -> tuple[Fraction, bool] | None:
    """The exact seconds since 1970 of an ISO 8601 time, and whether it states its zone."""
    if not (match := _MOMENT.fullmatch(text)):
        return None
    day, _, clock, fraction, zone = match.groups("")
    if fraction and len(clock.replace(":", "")) < 6:
        return None
    offset = zone if zone.startswith(("+", "-")) else "Z"
    try:
        moment = datetime.fromisoformat(f"{day.replace('/', '-')}T{clock or '00:00'}{offset}")
    except ValueError:
        return None
    seconds = (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(seconds=1)
    return seconds + Fraction(int(fraction or 0), 10 ** len(fraction)), bool(zone)


def readable(seconds: float) -> str:
    """A duration in the largest unit that it fills."""
    filled = (unit for unit in reversed(SECONDS) if seconds >= SECONDS[unit])
    unit = next(filled, "s")
    return f"{seconds / SECONDS[unit]:.4g} {unit}"
