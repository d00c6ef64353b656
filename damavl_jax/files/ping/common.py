"""What the readers of all kinds of ping share."""

import re
from typing import NamedTuple

from damavl_jax.errors import InputError
from damavl_jax.files.delimited import MAX_ROWS

LOST = ("inf",)
IPV6 = r"(?<![a-z\d:])(?:[\da-f:]{0,34}::[\da-f:]{0,34}|(?:[\da-f]{1,4}:){7}[\da-f]{1,4})(?![a-z])"
ADDRESS = rf"(?:\d{{1,3}}(?:\.\d{{1,3}}){{3}}|{IPV6})"
# Such as `4`, but no part of an address, a date or a time of day.
COUNT = re.compile(r"(?<![a-z\d:./%-])\d++(?![:./-]\d)", re.I)
CUT_OFF = "is cut off. It is the last line, so deleting it leaves the other requests as they are."

_PERCENTAGE = re.compile(r"(?<![a-z\d:.])[\d.]++ ?%(?![a-z\d])|(?<![\w:])%\d", re.I)


class Line(NamedTuple):
    number: int
    text: str

    def error(self, path: str, cause: str) -> InputError:
        return InputError(f"{path}, line {self.number}: {cause}")


def resembles_totals(text: str) -> bool:
    """Whether it holds two counts and a percentage, as totals do in every language."""
    rest, percentages = _PERCENTAGE.subn("", text)
    return percentages > 0 and len(COUNT.findall(rest)) >= 2


def check_length(path: str, requests: int) -> None:
    if requests > MAX_ROWS:
        raise InputError(
            f"{path} is over the limit of {MAX_ROWS:,} requests. Run ping again with fewer."
        )
