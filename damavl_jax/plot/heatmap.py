"""The final gap over the swept axes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from damavl_jax.errors import InputError, one_of
from damavl_jax.plot import canvas, curves, text, titles
from damavl_jax.results import axes, naming

MOST_ROWS, MOST_COLUMNS = 30, 12
"""Past these, only some rows or columns are labelled, and the cells show no numbers."""

NOISE_WIDTHS = 10
"""The colours span at least this many half-widths of a typical cell's 95% interval."""


def heatmap(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    policy: str = "episode",
    variable: str | None = None,
    size: canvas.Size = None,
    title: titles.Title = None,
    labels: naming.Labels = None,
    **style: Any,
) -> Axes:
    """Draw the mean gap at the last episode, with a cell for each combination of the swept axes.

    The colour scale is kept wide enough that differences within the noise of the seeds look small.

    Args:
        x: the swept axis whose values are the columns. By default it is the last one.
        y: the swept axis whose values are the rows. If more than two axes are swept, there is a
            block of such rows for each combination of the others.
        ax, policy, variable, size, title, labels: as for `gap`.
        style: further options, such as `cmap`, which are passed to `Axes.imshow`.
    """
    titles.check(title)
    end = axes.final(axes.variable(result, curves.chosen(policy, variable), "plot.heatmap"))
    end = axes.over_agents(end)
    if not axes.swept(result):
        raise InputError(f"plot.heatmap needs a sweep with {end.name} and at least one list.")
    rows, x = arrange(end, x, y)
    names = naming.of(end, labels, result.data_vars)
    mean = end.mean("seed", skipna=False, keep_attrs=True).transpose(*rows, x)
    values = mean.values.reshape(-1, mean.sizes[x])
    limits = {} if style.keys() & {"norm", "vmin", "vmax", "clim"} else _limits(end, values)
    style = {"aspect": "auto", "interpolation": "nearest", **limits, **style}
    with canvas.drawing(ax, size) as ax:
        image = ax.imshow(values, **style)
        ax.figure.colorbar(image, ax=ax, label=canvas.variable_label(ax, end, names))
        room = _label_cells(ax, mean, names)
        known = titles.entry(end, names, [*text.moment(end), *text.spread(end, 0)])
        if len(values) <= MOST_ROWS and values.shape[1] <= MOST_COLUMNS:
            known = known._replace(notes=_annotate(ax, image, mean, room))
        ax.set_xlabel(text.plain(names.axis(x)))
        ax.set_ylabel(text.plain(" / ".join(map(names.axis, rows))))
        titles.enter(image, known)
        titles.write(ax, title)
    return ax


def arrange(
    array: xr.DataArray, x: str | None = None, y: str | None = None
) -> tuple[list[str], str]:
    """The axes along the rows, and the axis along the columns."""
    every = axes.others(array)
    last = [] if y is None else [one_of("axis", y, every)]
    others = [axis for axis in every if axis not in last]
    if not others or (x is not None and x == y):
        raise InputError(f"{y} cannot be both rows and columns. Give it as x alone.")
    if x is None:
        x = next((axis for axis in reversed(others) if array.sizes[axis] > 1), others[-1])
    one_of("axis", x, every)
    return [axis for axis in others if axis != x] + last, x


def _limits(end: xr.DataArray, means: np.ndarray) -> dict[str, Any]:
    if not (known := means[np.isfinite(means)]).size:
        return {}
    low, high = known.min(), known.max()
    if end.sizes["seed"] == 1:  # the noise is unknown
        return {"vmin": min(low, 0), "vmax": max(high, 0)}
    noise = np.nanmedian(curves.half_width(end.transpose("seed", ...).values, 0.95))
    span = max(high - low, NOISE_WIDTHS * noise)
    start = (low + high - span) / 2
    start = max(start, 0) if low >= 0 else start
    return {"vmin": start, "vmax": start + span}


def _label_cells(ax: Axes, mean: xr.DataArray, names: naming.Naming) -> float:
    """Name the rows and the columns. Returns about how many letters fit in a cell."""
    *rows, x = map(str, mean.dims)
    width, count = canvas.line_width(ax), mean.size // mean.sizes[x]
    shown = _ticks(count, MOST_ROWS) if rows else []
    widest = min(44, width // (3 if canvas.printed(ax) else 2))
    ticks = [text.plain(_row_title(mean, rows, row, names), widest) for row in shown]
    ax.set_yticks(shown, ticks)
    left = width - 10 - max(map(len, "\n".join(ticks).split("\n")))
    columns = _ticks(mean.sizes[x], MOST_COLUMNS)
    values = [names.value(x, mean[x].values.tolist()[column]) for column in columns]
    room = left // len(columns) - 1
    slanted = max(len(word) for value in values for word in ["", *value.split()]) > room
    ticks = [text.plain(value, min(24, widest) if slanted else max(room, 1)) for value in values]
    tilt: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(columns, ticks, **tilt if slanted else {})
    return left / mean.sizes[x]


def _ticks(count: int, most: int) -> list[int]:
    return list(range(0, count, -(-count // most)))


def _row_title(mean: xr.DataArray, rows: list[str], row: int, names: naming.Naming) -> str:
    index = np.unravel_index(row, mean.shape[:-1])
    return " / ".join(
        names.value(axis, mean[axis][i].item()) for axis, i in zip(rows, index, strict=True)
    )


def _number_format(means: np.ndarray, room: float) -> str | None:
    """Three significant digits, or else two of the largest mean, if either fits in a cell."""
    largest = np.abs(means[np.isfinite(means)]).max(initial=0) or 1
    forms = "#.3g", f"z.{max(0, 1 - int(np.floor(np.log10(largest))))}f"
    return next((x for x in forms if all(len(format(m, x)) <= room for m in means.ravel())), None)


def _annotate(ax: Axes, image: AxesImage, mean: xr.DataArray, room: float) -> list[str]:
    """Mark each cell of another kind, after its number if that fits. Returns the marks' meaning."""
    mixed, meanings = len(axes.gap_kinds(mean)) > 1, {}
    form = _number_format(mean.values, room)
    for count, index in enumerate(np.ndindex(mean.shape)):
        if np.isnan(value := (cell := mean[index]).item()):
            continue
        number = format(value, form) if form else ""
        for mark, kind in (("†", "informed"), ("‡", "empirical")):
            if mixed and axes.gap_kinds(cell) == [kind]:
                number, meanings[mark] = number + mark, f"{kind} gap"
        if naming.substituted(cell):
            number, meanings["*"] = number + "*", "shared output rule"
        light = np.dot(image.to_rgba(np.array([value]))[0, :3], (0.3, 0.59, 0.11)) > 0.5
        row, column = divmod(count, mean.shape[-1])
        colour = "black" if light else "white"
        ax.text(column, row, number, ha="center", va="center", color=colour, fontsize="small")
    return [f"{mark} {meaning}" for mark, meaning in meanings.items()]
