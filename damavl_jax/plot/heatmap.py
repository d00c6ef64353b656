"""The final gap over the swept axes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from damavl_jax.errors import InputError, one_of
from damavl_jax.plot import canvas, curves, facts, text, titles
from damavl_jax.results import axes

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
    **style: Any,
) -> Axes:
    """Draw the mean gap over seeds at the last episode, with a cell for each combination.

    The colour scale is kept wide enough that differences within the seeds' noise look small.

    Args:
        x: the swept axis along the columns, by default the last.
        y: the axis that varies fastest along the rows, which combine all the other axes.
        policy, variable, size: as for `gap`.
        style: goes to `Axes.imshow`.
    """
    end = axes.final(axes.variable(result, curves.chosen(policy, variable), "plot.heatmap"))
    end = axes.over_agents(end)
    if not axes.swept(result):
        raise InputError(f"plot.heatmap needs a sweep with {end.name} and at least one list.")
    rows, x = arrange(end, x, y)
    mean = end.mean("seed", skipna=False, keep_attrs=True).transpose(*rows, x)
    values = mean.values.reshape(-1, mean.sizes[x])
    limits = {} if style.keys() & {"norm", "vmin", "vmax", "clim"} else _limits(end, values)
    style = {"aspect": "auto", "interpolation": "nearest", **limits, **style}
    with canvas.drawing(ax, size) as ax:
        image = ax.imshow(values, **style)
        ax.figure.colorbar(image, ax=ax, label=canvas.side_label(ax, text.quantity(end)))
        room = _label_cells(ax, mean)
        remarks = [*text.moment(end), *text.spread(end, 0)]
        if len(values) <= MOST_ROWS and values.shape[1] <= MOST_COLUMNS:
            remarks += _annotate(ax, image, mean, room)
        ax.set(xlabel=text.plain(x), ylabel=text.plain(" / ".join(rows)))
        titles.enter(image, titles.Entry("", facts.shared(end), remarks, None))
        titles.write(ax)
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


def _label_cells(ax: Axes, mean: xr.DataArray) -> float:
    """Name the rows and the columns. Returns about how many letters fit in a cell."""
    *rows, x = map(str, mean.dims)
    width, count = canvas.line_width(ax), mean.size // mean.sizes[x]
    shown = _ticks(count, MOST_ROWS) if rows else []
    names = [text.plain(_row_title(mean, rows, row), min(44, width // 2)) for row in shown]
    ax.set_yticks(shown, names)
    left = width - 10 - max(map(len, "\n".join(names).split("\n")))
    columns = _ticks(mean.sizes[x], MOST_COLUMNS)
    names = [text.plain(text.value(mean[x].values[i]), 24) for i in columns]
    slanted = (min(24, max(map(len, names))) + 1) * len(names) > left
    tilt: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(columns, names, **tilt if slanted else {})
    return left / mean.sizes[x]


def _ticks(count: int, most: int) -> list[int]:
    return list(range(0, count, -(-count // most)))


def _row_title(mean: xr.DataArray, rows: list[str], row: int) -> str:
    index = np.unravel_index(row, mean.shape[:-1])
    return " / ".join(text.value(mean[axis].values[i]) for axis, i in zip(rows, index, strict=True))


def _annotate(ax: Axes, image: AxesImage, mean: xr.DataArray, room: float) -> list[str]:
    """Mark each cell of another kind, after its number if that fits. Returns the marks' meaning."""
    mixed, meanings = len(axes.gap_kinds(mean)) > 1, {}
    fits = max(len(f"{value:#.3g}") for value in mean.values.ravel()) <= room
    for count, index in enumerate(np.ndindex(mean.shape)):
        if np.isnan(value := (cell := mean[index]).item()):
            continue
        number = f"{value:#.3g}" * fits
        for mark, kind in (("†", "informed"), ("‡", "empirical")):
            if mixed and axes.gap_kinds(cell) == [kind]:
                number, meanings[mark] = number + mark, f"{kind} gap"
        if text.substituted(cell):
            number, meanings["*"] = number + "*", "shared output rule"
        light = np.dot(image.to_rgba(np.array([value]))[0, :3], (0.3, 0.59, 0.11)) > 0.5
        row, column = divmod(count, mean.shape[-1])
        colour = "black" if light else "white"
        ax.text(column, row, number, ha="center", va="center", color=colour, fontsize="small")
    return [f"{mark} {meaning}" for mark, meaning in meanings.items()]
