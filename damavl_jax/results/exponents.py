"""Power laws fitted to a final value against a swept number."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from damavl_jax.results import axes, configuration, numbers, summary


class Fit(NamedTuple):
    """mean ≈ factor · x^exponent."""

    exponent: float = np.nan
    low: float = np.nan
    high: float = np.nan
    factor: float = np.nan
    r_squared: float = np.nan  # of the logarithms
    misfit: float = np.nan  # the most that a mean is off, as a share of the law's value
    describes: bool = False


LEAST_R_SQUARED = 0.95


def fit_exponent(
    result: xr.Dataset,
    x: str | None = None,
    *,
    variable: str = "output_gap",
    confidence: float = 0.95,
) -> xr.Dataset:
    """Fit a power law to see how the final gap grows with a swept number, such as the delay.

    The law is mean ≈ factor · x^exponent, where the mean is over the seeds at the last episode. It
    is fitted by least squares on the logarithms. Each combination of the other axes gets a fit of
    its own, and so does each kind of gap.

    Args:
        result: A result of `sweep`.
        x: The swept number. Name a numeric axis, or an option that varies in the specs along an
            axis, such as `delay` in `constant:delay=20`. You can leave it out if only one number is
            swept. Points with x ≤ 0, such as the delays `none`, are not used.
        variable: The variable to fit.
        confidence: The confidence level of the interval.

    Returns:
        An xarray Dataset with one entry for each fit along the axis `fit`. Its coordinates say
        which configuration each fit belongs to.

        - `exponent` and `factor` give the law. They are NaN if there are fewer than two points, or
          if some mean is not positive.
        - `low` and `high` are the ends of a bootstrap interval for the exponent. It reflects only
          the noise of the seeds, so trust it only if `describes` is true.
        - `points` is the number of points that were used.
        - `r_squared` is the R² of the fit to the logarithms.
        - `misfit` is the largest distance of a mean from the law, relative to the law's value.
        - `describes` says whether a power law fits. That takes at least three points. They must
          either lie on the law within their noise, or have an `r_squared` of at least 0.95. In the
          second case, the means must also rise throughout or fall throughout. A step in the wrong
          direction is allowed if it is within two standard errors.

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
    columns = zip(*(fit(one, confidence) for one in every), strict=True)
    table = dict(zip(Fit._fields, map(np.array, columns), strict=True))
    table["points"] = np.array([(one.x > 0).sum() for one in every])
    names = axes.others(end, number.axis) + ["gap_kind"] * bool(axes.gap_kinds(end))
    labels = {name: [axes.fact(one.points, name) for one in every] for name in names}
    if any(one.family for one in every):
        labels[number.axis] = [one.family for one in every]
    facts = [str(name) for name in end.coords if name not in (*end.dims, *labels)]
    labels |= configuration.shared([one.points for one in every], facts)
    own = axes.new_names(labels, ["fit", *table])
    return xr.Dataset(
        {name: ("fit", column) for name, column in table.items()},
        {own.get(name, name): ("fit", column) for name, column in labels.items()},
        result.attrs | {"x": number.name, "variable": end.name, "confidence": confidence},
    )


def fit(series: numbers.Series, confidence: float) -> Fit:
    positive = series.x > 0
    x, samples = np.log(series.x[positive]), series.points.values[positive]
    means = samples.mean(1)
    if len(set(x)) < 2 or not (means > 0).all():
        return Fit()
    slope, intercept = np.polyfit(x, np.log(means), 1)
    quality = _quality(samples, slope * x + intercept)
    if samples.shape[1] == 1:
        return Fit(slope, np.nan, np.nan, np.exp(intercept), *quality)
    drawn = summary.bootstrap(samples, confidence).bootstrap_distribution
    usable = (drawn > 0).all(0)
    slopes = np.polyfit(x, np.log(np.where(usable, drawn, 1)), 1)[0]
    # A resample without a logarithm counts against both ends, since dropping it would narrow them.
    tail = (1 - confidence) / 2
    low = np.quantile(np.where(usable, slopes, -np.inf), tail, method="lower")
    high = np.quantile(np.where(usable, slopes, np.inf), 1 - tail, method="higher")
    return Fit(slope, float(low), float(high), np.exp(intercept), *quality)


def _quality(samples: np.ndarray, law: np.ndarray) -> tuple[float, float, bool]:
    """The last three fields of `Fit`. `law` has its logarithms, in the order of x."""
    means, seeds = samples.mean(1), samples.shape[1]
    logs = np.log(means)
    errors = 1e-9 + samples.std(1) / means / np.sqrt(max(seeds - 1, 1))
    r_squared = 1 - ((logs - law) ** 2).sum() / max(((logs - logs.mean()) ** 2).sum(), 1e-300)
    turns = np.sign(law[-1] - law[0]) * np.diff(logs) < -2 * np.hypot(errors[1:], errors[:-1])
    by_noise = (((logs - law) / errors) ** 2).sum() <= stats.chi2.ppf(0.99, len(means) - 2)
    follows = by_noise or (r_squared >= LEAST_R_SQUARED and not turns.any())
    return max(r_squared, 0), abs(np.expm1(logs - law)).max(), bool(follows and len(means) > 2)
