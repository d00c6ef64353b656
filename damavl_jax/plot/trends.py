"""A final value against a swept number."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from damavl_jax.plot import canvas, facts, scales, text, titles
from damavl_jax.results import axes, exponents, naming, numbers, summary


def scaling(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    variable: str = "output_gap",
    fit: bool = True,
    log: str | None = None,
    size: canvas.Size = None,
    title: titles.Title = None,
    labels: naming.Labels = None,
    label: str | None = None,
    confidence: float = 0.95,
    **style: Any,
) -> Axes:
    """Draw the mean at the last episode against a swept number, with bootstrap intervals.

    If both axes are logarithmic and `fit_exponent` finds that a power law describes the points,
    the line is that law, and the legend gives its exponent with an interval. Otherwise the line
    joins the points, and a star marks the best of them.

    Args:
        x: the number for the x axis. It is a swept axis that holds numbers, or an option in the
            specs of an axis, such as `delay` in `constant:delay=20`. You may leave it out if the
            sweep varies only one number.
        variable: the variable to draw. The default is the gap that the paper's theorems bound.
        fit: False draws no power law and no star. The lines then only join the points, and the
            legend has only their names.
        log: which axes are logarithmic: `x`, `y`, `xy` or `none`. By default both are, as far as
            their numbers allow it.
        ax, size, title, labels, label, confidence, style: as for `gap`.
    """
    titles.check(title)
    end = axes.over_agents(axes.final(axes.variable(result, variable, "plot.scaling")))
    confidence, log = summary.check_confidence(confidence), scales.check_log(log)
    number = numbers.choose(numbers.swept(result, axes.swept(result)), x)
    every = numbers.series(end, number, distinct=True)
    means = np.concatenate([one.points.values.mean(1) for one in every])
    log = log or "x" * scales.suits_log(number) + "y" * bool((means > 0).all())
    remarks = [*text.moment(end), *text.spread(end, confidence)]
    names = naming.of(end, labels, result.data_vars)
    hidden = (means <= 0).sum() if "y" in log else 0
    notes = [f"not shown: {hidden:,} means ≤ 0"] if hidden else []
    known = titles.entry(end, names, remarks, label)._replace(notes=notes)
    with canvas.drawing(ax, size) as ax:
        for one, entry in zip(every, entries(end, number, every, names, known), strict=True):
            mean, low, high = summary.mean_intervals(one.points.values, confidence)
            line = points(ax, one.x, mean, low, high, style)
            if axes.ignores(one.points, number.axis).all():
                line.set_marker("")
            elif fit and log == "xy" and (law := exponents.fit(one, confidence)).describes:
                entry = entry._replace(outcome=_outcome(law))
                _replace_by_fit(ax, line, one.x, law)
            elif fit and len(mean) > 1:
                entry = entry._replace(outcome=_mark_best(ax, line, one.x, mean, variable))
            titles.enter(line, entry)
        ax.set_ylabel(canvas.variable_label(ax, end, names))
        scales.apply(ax, log)
        scales.number_axis(ax, number, "x" in log, names)
        titles.write(ax, title)
    return ax


def entries(
    whole: xr.DataArray,
    number: numbers.Number,
    every: list[numbers.Series],
    names: naming.Naming,
    known: titles.Entry,
) -> list[titles.Entry]:
    """What the title and the legend say of each series, beyond what is `known` of all."""
    families = {one.family: names.value(number.axis, one.family) for one in every}
    if len(families) == 1 and every[0].family:
        shared = known.facts | {number.axis: facts.phrase(number.axis, every[0].family, names)}
        known = known._replace(facts=dict(sorted(shared.items(), key=lambda x: x[0] != "game")))
    if left := whole[number.axis].values[~np.isfinite(number.values)].tolist():
        listed = ", ".join(names.value(number.axis, value) for value in left)
        listed = listed if len(left) < 3 else f"{len(left)} values of {number.axis}"
        note = f"not shown, for lack of {names.number(number)}: {listed}"
        known = known._replace(notes=[*known.notes, note])
    by, found = axes.others(whole, number.axis), []
    for one in every:
        family = families[one.family] if len(families) > 1 else ""
        own = [axis for axis in by if axis in one.points.coords]
        caption = text.caption(one.points, whole, own, names, known.label, family)
        found.append(known._replace(caption=caption))
    return found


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
    return f"{'lowest' if sign > 0 else 'highest'} at {naming.written(x[best])}"


def _outcome(fit: exponents.Fit) -> str:
    digits = 3 if fit.high - fit.low < 0.02 else 2
    exponent, low, high = (f"{value:z.{digits}f}".replace("-", "−") for value in fit[:3])
    return f"exponent {exponent}" + ("" if np.isnan(fit.low) else f" [{low}, {high}]")
