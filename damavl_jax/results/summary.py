"""Means over seeds, with bootstrap intervals and paired differences from a baseline."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from damavl_jax.errors import InputError, number, one_of, whole
from damavl_jax.results import axes

RESAMPLES = 2_000
_NAMES = ("estimate", "low", "high", "difference", "difference_low", "difference_high", "baseline")
_BATCH_ENTRIES = 2_000_000


def summarize(
    result: xr.Dataset,
    variables: str | Sequence[str] | None = None,
    *,
    baseline: str | float | None = None,
    confidence: float = 0.95,
    resamples: int = RESAMPLES,
) -> xr.Dataset:
    """Average a result over its seeds at the last episode, and give each mean an interval.

    The interval is a percentile bootstrap interval for the mean. The resampling has a fixed seed,
    so the same result always gives the same summary. `table` writes a summary as Markdown or LaTeX.

    Args:
        result: what `sweep` or `simulate` returned. To summarise an earlier episode, select it
            first, as in `result.sel(episode=1000)`.
        variables: the name of a variable, or a list of names. By default every gap is summarised.
            If the result has no gap, its regret is used, or else its certificate.
        baseline: a value of a swept axis, such as the algorithm `naive` or the delays `none`. Its
            runs are subtracted from those at each value of that axis, seed by seed, and these
            paired differences are summarised too.
        confidence: the confidence level of the intervals.
        resamples: how many times the bootstrap draws the seeds anew.

    Returns:
        A Dataset over the swept axes and the axis `quantity`, which lists the variables. It holds
        the mean as `estimate`, and the ends of the interval as `low` and `high`. With a baseline
        it also holds `difference`, `difference_low` and `difference_high`. One seed gives no
        interval, so the ends are then NaN.

    Example:
        >>> import damavl_jax as dm
        >>> result = dm.sweep({"algorithm": ["damavl", "naive"], "episodes": 500, "seeds": 8})
        >>> dm.summarize(result, baseline="naive").difference.dims
        ('algorithm', 'quantity')
    """
    if not isinstance(result, xr.Dataset) or "seed" not in result.dims:
        raise InputError("summarize needs a result of sweep or simulate, with its seed axis.")
    confidence = check_confidence(confidence)
    resamples = whole("resamples", resamples, 2, 10**6)
    if variables is None:
        variables = axes.gaps(result) or [
            "regret" if "regret" in result.data_vars else "certificate"
        ]
    names = [variables] if isinstance(variables, str) else list(variables)
    if not names:
        raise InputError("variables is empty. Name one, such as 'episode_gap'.")
    chosen = result[[one_of("variable", name, map(str, result.data_vars)) for name in names]]
    end = axes.apart(chosen, _NAMES).isel(episode=-1, missing_dims="ignore").compute()
    values = end.to_dataarray("quantity").transpose(..., "quantity", "seed").astype(float)

    samples = {("estimate", "low", "high"): values}
    if baseline is not None:
        axis = _axis_of(baseline, end)
        paired = values.variable - values.sel({axis: baseline}).variable
        samples["difference", "difference_low", "difference_high"] = values.copy(data=paired)
    summary = values.isel(seed=0, drop=True).coords.to_dataset()
    for keys, sample in samples.items():
        columns = mean_intervals(sample.values.reshape(-1, sample.shape[-1]), confidence, resamples)
        for key, column in zip(keys, columns, strict=True):
            summary[key] = sample.dims[:-1], column.reshape(sample.shape[:-1])
    summary.attrs = result.attrs | {"seeds": result.sizes["seed"], "confidence": confidence}
    if baseline is not None:
        summary.attrs["baseline"] = baseline
        if axis != "algorithm":
            summary.attrs["baseline_axis"] = axis
    return summary


def _axis_of(baseline: str | float, result: xr.Dataset) -> str:
    """The name of an algorithm always means that algorithm."""
    swept = {axis: result[axis].values.tolist() for axis in axes.swept(result)}
    found = [axis for axis, values in swept.items() if baseline in values]
    if not swept:
        raise InputError("a baseline needs a sweep, such as one over a list of algorithms.")
    if not found:
        every = [str(value) for values in swept.values() for value in values]
        if str(baseline) in every:
            raise InputError(f"baseline {baseline!r} is text. Give it as a number.")
        one_of("baseline", str(baseline), every)
    if len(found) > 1 and "algorithm" not in found:
        raise InputError(
            f"baseline {baseline!r} is a value of {' and of '.join(found)}. Select one value of "
            "all but one of these axes first, with result.sel."
        )
    return "algorithm" if "algorithm" in found else found[0]


def check_confidence(confidence: float) -> float:
    if not 0 < (confidence := number("confidence", confidence)) < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence:g}.")
    return confidence


def mean_intervals(
    series: np.ndarray, confidence: float, resamples: int = RESAMPLES
) -> tuple[np.ndarray, ...]:
    """The mean of each row of `series[row, seed]`, and the two ends of its interval."""
    mean = series.mean(1)
    if series.shape[1] == 1:
        return mean, np.full_like(mean, np.nan), np.full_like(mean, np.nan)
    return mean, *bootstrap(series, confidence, resamples).confidence_interval


def bootstrap(series: np.ndarray, confidence: float, resamples: int = RESAMPLES) -> Any:
    """SciPy's bootstrap of each row's mean. One resampling of the seeds serves all rows."""
    seeds = series.shape[1]

    def means(drawn: np.ndarray, axis: int) -> np.ndarray:
        counts = np.apply_along_axis(np.bincount, axis, drawn.astype(int), minlength=seeds)
        return series @ counts.T.astype(float) / seeds

    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        # A row with NaN, as for a combination without a gap, or with infinity rightly gets NaN.
        warnings.simplefilter("ignore", stats.DegenerateDataWarning)
        return stats.bootstrap(
            (np.arange(seeds),),
            means,
            n_resamples=resamples,
            batch=max(1, _BATCH_ENTRIES // seeds),
            confidence_level=confidence,
            method="percentile",
            rng=np.random.default_rng(0),
        )
