"""A final value against a swept number."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from damavl_jax.plot import canvas, facts, scales, text, titles
from damavl_jax.results import axes, exponents, numbers, summary


def scaling(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    variable: str = "output_gap",
    log: str | None = None,
    size: canvas.Size = None,
    label: str | None = None,
    confidence: float = 0.95,
    **style: Any,
) -> Axes:
    """Draw the mean at the last episode against a swept number, with bootstrap intervals.

    Where both axes are logarithmic and a power law describes the points, as `fit_exponent` judges,
    the line is that law, and the legend gives its exponent and interval. Otherwise the line joins
    the points, and a star marks the best.

    Args:
        x: a numeric axis, or an option in the specs of an axis, such as `delay` for
            `constant:delay=20`. It may be left out if only one number is swept.
        variable: by default the gap that the paper's theorems bound.
        log: `x`, `y`, `xy` or `none`; by default `xy`, as far as the numbers are positive.
        size, label, style: as for `gap`.
    """
    end = axes.over_agents(axes.final(axes.variable(result, variable, "plot.scaling")))
    confidence, log = summary.check_confidence(confidence), scales.check_log(log)
    number = numbers.choose(numbers.swept(result, axes.swept(result)), x)
    every = numbers.series(end, number)
    means = np.concatenate([one.points.values.mean(1) for one in every])
    log = log or "x" * scales.suits_log(number) + "y" * bool((means > 0).all())
    remarks = [*text.moment(end), *text.spread(end, confidence)]
    if "y" in log and (hidden := (means <= 0).sum()):
        remarks.append(f"not shown: {hidden:,} means ≤ 0")
    with canvas.drawing(ax, size) as ax:
        for one, entry in zip(every, entries(end, number, every, label, remarks), strict=True):
            mean, low, high = summary.mean_intervals(one.points.values, confidence)
            line = points(ax, one.x, mean, low, high, style)
            if axes.ignores(one.points, number.axis).all():
                line.set_marker("")
            elif log == "xy" and (fit := exponents.fit(one, confidence)).describes:
                entry = entry._replace(outcome=_outcome(fit))
                _replace_by_fit(ax, line, one.x, fit)
            elif len(mean) > 1:
                entry = entry._replace(outcome=_mark_best(ax, line, one.x, mean, variable))
            titles.enter(line, entry)
        ax.set_ylabel(canvas.side_label(ax, text.quantity(end)))
        scales.apply(ax, log)
        scales.number_axis(ax, number, "x" in log)
        titles.write(ax)
    return ax


def entries(
    whole: xr.DataArray,
    number: numbers.Number,
    every: list[numbers.Series],
    label: str | None,
    remarks: list[str],
) -> list[titles.Entry]:
    """What the title and the legend say of each series."""
    known, families = facts.shared(whole), {one.family for one in every}
    if len(families) == 1 and every[0].family:
        known[number.axis] = f"{number.axis} {every[0].family}"
        known = dict(sorted(known.items(), key=lambda fact: fact[0] != "game"))
    if left := whole[number.axis].values[~np.isfinite(number.values)].tolist():
        names = (
            ", ".join(map(str, left)) if len(left) < 3 else f"{len(left)} values of {number.axis}"
        )
        remarks = [*remarks, f"not shown, for lack of {number.name}: {names}"]
    by = axes.others(whole, number.axis)
    return [
        titles.Entry(
            text.caption(one.points, whole, by, label, one.family * (len(families) > 1)),
            known,
            remarks,
            label,
        )
        for one in every
    ]


def points(
    ax: Axes, x: np.ndarray, y: np.ndarray, low: np.ndarray, high: np.ndarray, style: dict[str, Any]
) -> Line2D:
    (line,) = ax.plot(x, y, **canvas.line_style(ax, style, marked=True))
    ax.vlines(x, low, high, color=line.get_color(), linewidth=0.8 * line.get_linewidth())
    return line


def _replace_by_fit(ax: Axes, line: Line2D, x: np.ndarray, fit: exponents.Fit) -> None:
    """Leave `line` its markers, and give its dashes to the power law."""
    ends = x[x > 0][[0, -1]]
    (law,) = ax.plot(ends, fit.factor * ends**fit.exponent, color=line.get_color())
    law.set(linestyle=line.get_linestyle(), linewidth=line.get_linewidth())
    line.set_linestyle("none")


def _mark_best(ax: Axes, line: Line2D, x: np.ndarray, mean: np.ndarray, variable: str) -> str:
    """Returns the legend's words for it."""
    best = np.nanargmin((sign := axes.sign(variable)) * mean)
    size = (2.2 * line.get_markersize()) ** 2
    ax.scatter(x[best], mean[best], size, color=line.get_color(), marker="*", zorder=3)
    return f"{'lowest' if sign > 0 else 'highest'} at {text.value(x[best])}"


def _outcome(fit: exponents.Fit) -> str:
    digits = 3 if fit.high - fit.low < 0.02 else 2
    exponent, low, high = (f"{value:z.{digits}f}".replace("-", "−") for value in fit[:3])
    return f"exponent {exponent}" + ("" if np.isnan(fit.low) else f" [{low}, {high}]")
