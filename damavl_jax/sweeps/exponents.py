"""Power laws fitted to a final value against a swept number."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from damavl_jax.sweeps import axes, numbers, summary


class Fit(NamedTuple):
    """mean ≈ factor · x^exponent."""

    exponent: float = np.nan
    low: float = np.nan
    high: float = np.nan
    factor: float = np.nan


def fit_exponent(
    result: xr.Dataset,
    x: str | None = None,
    *,
    variable: str = "output_gap",
    confidence: float = 0.95,
) -> xr.Dataset:
    """Fit mean ≈ factor · x^exponent at the last episode, by least squares on the logarithms.

    The interval is a percentile bootstrap over seeds. It measures their noise, and not how well
    a power law describes the points. Exact and informed gaps are fitted apart.

    Args:
        result: from `sweep`.
        x: a numeric axis, or an option in the specs of an axis, such as `delay` for
            `constant:delay=20`. It may be left out if only one number is swept. Points at
            x ≤ 0 take no part.
        variable: what to fit.

    Returns:
        A table along `fit`, with `exponent`, `low`, `high`, `factor` and the number of `points`.
        Its coordinates are the other axes, the spec without x, and `gap_kind`. A fit is NaN if
        it has fewer than two points, or a mean that is not positive.

    Example:
        >>> import damavl_jax as dm
        >>> delays = [f"constant:delay={delay}" for delay in (10, 20, 40)]
        >>> result = dm.sweep({"delays": delays, "episodes": 2_000, "seeds": 8})
        >>> dm.fit_exponent(result, "delay").points.item()
        3
    """
    end = axes.final(axes.variable(result, variable, "fit_exponent"))
    confidence = summary.check_confidence(confidence)
    number = numbers.choose(numbers.swept(result, axes.swept(result)), x)
    every = numbers.series(end, number)
    fits = np.array([fit(one, confidence) for one in every])
    table = dict(zip(Fit._fields, fits.T, strict=True))
    table["points"] = np.array([(one.x > 0).sum() for one in every])
    names = axes.others(end, number.axis) + ["gap_kind"] * bool(axes.gap_kinds(end))
    labels = {name: [axes.fact(one.points, name) for one in every] for name in names}
    if any(number.families):
        labels[number.axis] = [one.family for one in every]
    return xr.Dataset(
        {name: ("fit", column) for name, column in table.items()},
        {name: ("fit", column) for name, column in labels.items()},
        result.attrs | {"x": number.name, "variable": variable, "confidence": confidence},
    )


def fit(series: numbers.Series, confidence: float) -> Fit:
    positive = series.x > 0
    x, samples = np.log(series.x[positive]), series.points.values[positive]
    means = samples.mean(1)
    if len(set(x)) < 2 or not (means > 0).all():
        return Fit()
    slope, intercept = np.polyfit(x, np.log(means), 1)
    if samples.shape[1] == 1:
        return Fit(slope, factor=np.exp(intercept))
    drawn = summary.bootstrap(samples, confidence).bootstrap_distribution
    usable = (drawn > 0).all(0)
    slopes = np.polyfit(x, np.log(np.where(usable, drawn, 1)), 1)[0]
    # A resample without a logarithm counts against both ends, since dropping it would narrow them.
    tail = (1 - confidence) / 2
    low = np.quantile(np.where(usable, slopes, -np.inf), tail, method="lower")
    high = np.quantile(np.where(usable, slopes, np.inf), 1 - tail, method="higher")
    return Fit(slope, float(low), float(high), np.exp(intercept))
