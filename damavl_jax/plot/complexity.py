"""The episodes after which a gap stays within ε."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import ScaledTranslation

from damavl_jax.plot import canvas, facts, scales, text, titles, trends
from damavl_jax.results import axes, complexity, numbers


def sample_complexity(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    epsilon: float | Sequence[float],
    x: str | None = None,
    variable: str = "output_gap",
    log: str | None = None,
    size: canvas.Size = None,
    label: str | None = None,
    confidence: float = 0.95,
    **style: Any,
) -> Axes:
    """Draw the episodes after which the gap stays at or under `epsilon`.

    Without `x`, a curve is the share of the seeds that are there by each episode. With `x`, a
    point is the median over seeds with its interval, and an arrow stands for a median beyond the
    last episode. The legend counts the runs that never get there.

    Args:
        epsilon, variable: as for `damavl_jax.sample_complexity`.
        x: a swept number as for `scaling`, or `epsilon` if that is a list.
        log: `x`, `y`, `xy` or `none`; by default as for `gap`, or `xy` with `x`. A share is
            always linear.
        size, label, style: as for `gap`.
    """
    table = complexity.sample_complexity(result, epsilon, variable=variable, confidence=confidence)
    log = scales.check_log(log)
    number = None if x is None else numbers.choose(numbers.swept(table, axes.swept(table)), x)
    # Under the variable's name, captions say which kind of gap each line is about.
    needed = table["needed"].rename(table.attrs["variable"]).assign_attrs(result.attrs)
    needed = needed if "epsilon" in table.dims else needed.drop_vars("epsilon")
    level = "ε" if "epsilon" in table.dims else text.value(table["epsilon"].item())
    goal = f"{text.quantity(needed)} ≤ {level}"
    with canvas.drawing(ax, size) as ax:
        if number is None:
            episodes = np.sort(result["episode"].values)
            _shares(ax, needed, episodes, goal, label, style)
            scales.apply(ax, (log or scales.for_records(episodes)).strip("y"), episodes="x")
            ax.yaxis.set_major_formatter(PercentFormatter(1))
            ax.set_ylim(-0.03, 1.03)
        else:
            log = log or "x" * scales.suits_log(number) + "y"
            _medians(ax, needed, table, number, goal, label, style)
            scales.apply(ax, log, episodes="y")
            scales.number_axis(ax, number, "x" in log)
        titles.write(ax)
    return ax


def _shares(
    ax: Axes,
    needed: xr.DataArray,
    episodes: np.ndarray,
    goal: str,
    label: str | None,
    style: dict[str, Any],
) -> None:
    by, known = axes.others(needed), facts.shared(needed)
    remarks = [*text.spread(needed, 0, "share"), goal]
    for part in axes.parts(needed, by):
        if part.isnull().any():
            continue
        share = np.searchsorted(np.sort(part.values), episodes, side="right") / part.size
        options = canvas.line_style(ax, style, len(episodes) == 1)
        options.setdefault("drawstyle", "steps-post")
        (line,) = ax.plot(episodes, share, **options)
        caption = text.caption(part, needed, by, label)
        titles.enter(line, titles.Entry(caption, known, remarks, label, _never(part)))
    ax.set(xlabel=axes.time_unit(needed), ylabel="seeds that stay there")


def _medians(
    ax: Axes,
    needed: xr.DataArray,
    table: xr.Dataset,
    number: numbers.Number,
    goal: str,
    label: str | None,
    style: dict[str, Any],
) -> None:
    last = table["episode"].item()
    needed = needed.assign_coords({name: table[name] for name in ("median", "low", "high")})
    every = numbers.series(needed, number)
    interval = table.attrs["confidence"] if table["low"].notnull().any() else 0
    remarks = [*text.spread(needed, interval, "median"), goal]
    if np.isinf(table["median"]).any():
        remarks.append(f"↑ over {last:,} {axes.time_unit(table)}s")
    entries, crowds = trends.entries(needed, number, every, label, remarks), Counter[float]()
    for one, entry in zip(every, entries, strict=True):
        median, low, high = (one.points[name].values for name in ("median", "low", "high"))
        beyond = np.isinf(median)
        ends = np.minimum(low, last), np.minimum(high, last)
        line = trends.points(ax, one.x, np.where(beyond, np.nan, median), *ends, style)
        for x in one.x[beyond]:
            _arrow(ax, line, x, last, crowds[x])
            crowds[x] += 1
        titles.enter(line, entry._replace(outcome=_never(one.points)))
    ax.set_ylabel(f"{axes.time_unit(table)}s needed")


def _arrow(ax: Axes, line: Line2D, x: float, y: float, earlier: int) -> None:
    """Left of the `earlier` arrows at this place, and with its line's marker at the foot."""
    size, colour = line.get_markersize(), line.get_color()
    (foot,) = ax.plot(x, y, color=colour, marker=line.get_marker(), ms=size, fillstyle="none")
    (head,) = ax.plot(x, y, color=colour, marker=r"$\uparrow$", ms=2 * size, mew=0.2)
    for part, up in ((foot, 0), (head, 1.5 * size)):
        shift = ScaledTranslation(-1.5 * size * earlier / 72, up / 72, ax.figure.dpi_scale_trans)
        part.set_transform(ax.transData + shift)
    ax.set_ymargin(0.13)


def _never(needed: xr.DataArray) -> str:
    count = int(np.isinf(needed).sum())
    return f"{count:,} of {needed.size:,} never get there" if count else ""
