"""How many digits the numbers in a table get."""

import math
import statistics
from collections.abc import Iterable
from typing import NamedTuple

_MOST_DIGITS, _MOST_EXTRA_DIGITS = 6, 2


class Estimate(NamedTuple):
    """A mean and the ends of its interval, which are NaN if it has none."""

    mean: float
    low: float
    high: float

    @property
    def numbers(self) -> list[float]:
        """The mean, and the two ends if it has them."""
        has_interval = math.isfinite(self.mean) and not any(map(math.isnan, self))
        return [self.mean, self.low, self.high] if has_interval else [self.mean]


class Rounding(NamedTuple):
    decimals: int
    exponent: int = 0  # of the power of ten that is written after each number

    @classmethod
    def suited_to(cls, estimates: Iterable[Estimate]) -> "Rounding":
        """Enough digits to show the width of a typical interval to two significant digits."""
        every = [x.numbers for x in estimates if math.isfinite(x.mean)]
        # Exact zeros, such as a baseline's difference from itself, say nothing of the scale.
        every = [numbers for numbers in every if any(numbers)] or [[0.0]]
        first = max(map(_first_place, every))
        exponent = 0 if -5 < first < 7 else first
        last = statistics.median_high(map(_last_place, every))
        # Smaller numbers keep two significant digits too, unless they are tiny beside the rest.
        second = (_first_place(numbers) - 1 for numbers in every)
        last = min([last, *(place for place in second if place >= last - _MOST_EXTRA_DIGITS)])
        return cls(decimals=max(0, exponent - last), exponent=exponent)

    def written(self, number: float) -> str:
        if not math.isfinite(number):
            return "-" * (number < 0) + "∞"
        power = f"e{self.exponent}" if self.exponent else ""
        return f"{number / 10.0**self.exponent:z.{self.decimals}f}{power}"


def _first_place(numbers: list[float]) -> int:
    """The power of ten of the first significant digit of the largest finite number."""
    size = max(abs(x) for x in numbers if math.isfinite(x))
    return math.floor(math.log10(size)) if size else 0


def _last_place(numbers: list[float]) -> int:
    """That of the last digit worth showing. Without an interval, three digits are."""
    first, width = _first_place(numbers), numbers[-1] - numbers[1] if len(numbers) > 1 else 0
    if not 0 < width < math.inf:
        return first - 2
    return max(_first_place([width]) - 1, first - _MOST_DIGITS + 1)
