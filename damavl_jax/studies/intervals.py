"""Means over seeds, with confidence intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

CONFIDENCE = 0.95


class Interval(NamedTuple):
    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        half = (self.high - self.low) / 2
        # Enough decimals to show the half-width's first digit.
        digits = int(np.clip(np.ceil(-np.log10(half)), 2, 6)) if half > 0 else 3
        return f"{self.mean:.{digits}f} ± {half:.{digits}f}"


def of_mean(samples: ArrayLike) -> Interval:
    """Student's interval for the mean of two or more independent samples."""
    values = np.asarray(samples, float)
    quantile = special.stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2)
    mean, half = float(values.mean()), float(quantile * values.std(ddof=1) / len(values) ** 0.5)
    return Interval(mean, mean - half, mean + half)
