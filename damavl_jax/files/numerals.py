"""Numbers as people write them: decimal points or commas, grouped thousands, fractions."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from damavl_jax.files.table import Sheet, SheetRow
from damavl_jax.files.text import quote


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    digits = rf"(?:[0-9]++|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})++)"
    return re.compile(rf"[-+]?(?:{digits}(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][-+]?[0-9]+)?")


_PATTERNS = {"point": _pattern(".", ", '"), "comma": _pattern(",", ". '")}
_TO_PYTHON = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}
# The typographic minus and apostrophe, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-", 0x2019: "'"} | {0xFEE0 + code: chr(code) for code in range(33, 127)}
_FRACTION = re.compile(r"([-+]?[0-9]{1,300})/([0-9]{1,300})")


def parse_number(text: str, decimal: str = "point") -> float | None:
    """The finite number that `text` spells with the decimal mark `point` or `comma`, or None."""
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    if _PATTERNS[decimal].fullmatch(text):
        value = float(text.translate(_TO_PYTHON[decimal]))
        return value if math.isfinite(value) else None
    if (fraction := _FRACTION.fullmatch(text)) and int(fraction[2]):
        return int(fraction[1]) / int(fraction[2])
    return None


def parse_exact(text: str, decimal: str = "point") -> Fraction | None:
    """As `parse_number`, with every digit: a difference of two large numbers needs them."""
    value = parse_number(text, decimal)
    if not value or "/" in text.translate(_TO_ASCII) or len(text) > 100:
        return None if value is None else Fraction(value)
    return Fraction(Decimal(text.translate(_TO_ASCII).translate(_TO_PYTHON[decimal])))


def is_number(text: str) -> bool:
    return parse_number(text) is not None or parse_number(text, "comma") is not None


def decimal_mark(table: Sheet, cells: Iterable[tuple[SheetRow, str]]) -> str:
    """The decimal mark that the numbers in `cells` use.

    `1.234` and `1,234` fit either mark, so the other numbers decide. A file that mixes the
    marks, or leaves such a number open, is refused.
    """
    if table.decimal:
        return table.decimal
    seen: dict[str, tuple[SheetRow, str]] = {}
    for row, text in cells:
        if kind := _evidence(text):
            seen.setdefault(kind, (row, text))
    point = seen.get("point") or seen.get("1,234.5")
    comma = seen.get("comma") or seen.get("1.234,5")
    if point and comma:
        (first, one), (row, other) = sorted((point, comma))
        raise table.error(
            row,
            f"{quote(other)} and {quote(one)} on line {first.line} have different decimal marks. "
            "Use one mark throughout.",
        )
    # Semicolons, and single columns, are how spreadsheets make room for decimal commas.
    roomy = table.delimiter == ";" or (table.delimiter and len(table.rows[-1].cells) == 1)
    mark = "comma" if comma or (not point and roomy and "1,234" in seen) else "point"
    grouped, proof = ("1.234", "1.234,5") if mark == "comma" else ("1,234", "1,234.5")
    # A workbook's numeric cells come with a point, whatever its text cells use.
    proven = proof in seen and (table.delimiter or mark == "point")
    if grouped in seen and not proven:
        row, text = seen[grouped]
        raise table.error(
            row,
            f"{quote(text)} could be a decimal or a number with grouped thousands. "
            "Add decimal=point or decimal=comma.",
        )
    return mark


def unproven_point(texts: Iterable[str]) -> str | None:
    """The first number such as `1.234`, if no other shows which decimal mark is in use."""
    first = None
    for text in texts:
        if kind := _evidence(text):
            if kind != "1.234":
                return None
            first = first or text
    return first


def _evidence(text: str) -> str | None:
    """What `text` shows: a mark for certain, a mark beside grouping, or a form that fits both."""
    if "." not in text and "," not in text:
        return None
    point, comma = (parse_number(text, mark) is not None for mark in ("point", "comma"))
    if point and comma:
        return "1.234" if "." in text else "1,234"
    if point:
        return "1,234.5" if "," in text else "point"
    if comma:
        return "1.234,5" if "." in text else "comma"
    return None
