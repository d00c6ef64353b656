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

from damavl_jax.plot import canvas, crossing, legends, scales, text, titles, trends
from damavl_jax.results import axes, complexity, naming, numbers


def sample_complexity(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    epsilon: float | Sequence[float],
    x: str | None = None,
    variable: str = "output_gap",
    log: str | None = None,
    size: canvas.Size = None,
    title: titles.Title = None,
    labels: naming.Labels = None,
    label: str | None = None,
    confidence: float = 0.95,
    **style: Any,
) -> Axes:
    """Draw how many episodes the runs need until their gap stays at or under `epsilon`.

    Without `x`, each curve shows the share of the seeds that have got there by each episode. With
    `x`, each point is the median number of episodes over the seeds, with its interval. An arrow
    stands for a median that lies beyond the last episode. In both forms, the legend counts the
    runs that never get there.

    Args:
        epsilon: the gap to reach, or a list of such gaps.
        x: a swept number to draw against, as for `scaling`. If `epsilon` is a list, `x` may also
            be `"epsilon"`.
        variable: the gap that is compared with `epsilon`.
        log: which axes are logarithmic: `x`, `y`, `xy` or `none`. The default is that of `gap`,
            or `xy` if `x` is given. A share of the seeds is always drawn on a linear axis.
        ax, size, title, labels, label, confidence, style: as for `gap`.
    """
    titles.check(title)
    table = complexity.sample_complexity(result, epsilon, variable=variable, confidence=confidence)
    log = scales.check_log(log)
    number = None if x is None else numbers.choose(numbers.swept(table, axes.swept(table)), x)
    # Under the variable's name, captions say which kind of gap each line is about.
    needed = table["needed"].rename(table.attrs["variable"]).assign_attrs(result.attrs)
    needed = needed if "epsilon" in table.dims else needed.drop_vars("epsilon")
    level = "ε" if "epsilon" in table.dims else naming.written(table["epsilon"].item())
    names = naming.of(needed, labels, result.data_vars)
    known = titles.entry(needed, names, [f"{text.quantity(needed, names)} ≤ {level}"], label)
    goal = f"{names.variable(str(needed.name))} ≤ {level}".replace(" ", "\N{NO-BREAK SPACE}")
    with canvas.drawing(ax, size) as ax:
        if number is None:
            episodes = np.sort(result["episode"].values)
            _shares(ax, needed, episodes, names, known, style)
            ax.set_ylabel(canvas.side_label(ax, f"seeds that stay at {goal}"))
            scales.apply(ax, (log or scales.for_records(episodes)).strip("y"), episodes="x")
            ax.yaxis.set_major_formatter(PercentFormatter(1))
            ax.set_ylim(-0.03, 1.03)
        else:
            log = log or "x" * scales.suits_log(number) + "y"
            _medians(ax, needed, table, number, names, known, style)
            ax.set_ylabel(canvas.side_label(ax, f"{axes.time_unit(table)}s until {goal}"))
            scales.apply(ax, log, episodes="y")
            scales.number_axis(ax, number, "x" in log, names)
        titles.write(ax, title)
    return ax


def _shares(
    ax: Axes,
    needed: xr.DataArray,
    episodes: np.ndarray,
    names: naming.Naming,
    known: titles.Entry,
    style: dict[str, Any],
) -> None:
    by = axes.others(needed)
    lines = list(axes.places(needed, by))
    known = known._replace(remarks=[*text.spread(needed, 0, "share"), *known.remarks])
    # A line needs an entry of its own to count the runs that never get there.
    plain = known.label or style or len(episodes) == 1 or not np.isfinite(needed).all()
    crossed, keys = ({}, []) if plain else crossing.styles(ax, needed, lines, names)
    for count, part in enumerate(axes.parts(needed, by)):
        if part.isnull().any():
            continue
        share = np.searchsorted(np.sort(part.values), episodes, side="right") / part.size
        options = canvas.line_style(ax, crossed.get(count, style), len(episodes) == 1)
        options.setdefault("drawstyle", "steps-post")
        (line,) = ax.plot(episodes, share, **options)
        caption = text.caption(part, needed, by, names, known.label)
        titles.enter(line, known._replace(caption=caption, outcome=_never(part)))
    if keys:
        legends.summarise(ax, keys)
    ax.set_xlabel(text.plain(names.time(needed)))


def _medians(
    ax: Axes,
    needed: xr.DataArray,
    table: xr.Dataset,
    number: numbers.Number,
    names: naming.Naming,
    known: titles.Entry,
    style: dict[str, Any],
) -> None:
    last = table["episode"].item()
    needed = needed.assign_coords({name: table[name] for name in ("median", "low", "high")})
    every = numbers.series(needed, number)
    interval = table.attrs["confidence"] if table["low"].notnull().any() else 0
    known = known._replace(remarks=[*text.spread(needed, interval, "median"), *known.remarks])
    if np.isinf(table["median"]).any():
        known = known._replace(notes=[f"↑ over {last:,} {axes.time_unit(table)}s"])
    entries, crowds = trends.entries(needed, number, every, names, known), Counter[float]()
    for one, entry in zip(every, entries, strict=True):
        median, low, high = (one.points[name].values for name in ("median", "low", "high"))
        beyond = np.isinf(median)
        ends = np.minimum(low, last), np.minimum(high, last)
        line = trends.points(ax, one.x, np.where(beyond, np.nan, median), *ends, style)
        for x in one.x[beyond]:
            _arrow(ax, line, x, last, crowds[x])
            crowds[x] += 1
        titles.enter(line, entry._replace(outcome=_never(one.points)))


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
