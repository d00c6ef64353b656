"""The final gap over the swept axes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from damavl_jax.errors import InputError, one_of
from damavl_jax.plot import text

MOST_ROWS, MOST_COLUMNS = 30, 12
"""Past these, only some rows or columns are labelled, and the cells show no numbers."""


def heatmap(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    policy: str = "episode",
    **style: Any,
) -> Axes:
    """Draw the mean gap over seeds at the last episode, with a cell for each combination.

    The columns are the swept axis `x`, by default the last. The rows are the combinations of all
    other axes, among which `y` varies fastest. `policy` is `episode` or `output`, and `style`
    goes to `Axes.imshow`.
    """
    name = one_of("policy", policy, ("episode", "output")) + "_gap"
    if not isinstance(result, xr.Dataset) or name not in result or not text.swept_axes(result):
        raise InputError(f"plot.heatmap needs a sweep with {name} and at least one list.")
    rows, x = arrange(result, x, y)
    end = result[name].isel(episode=-1, missing_dims="ignore").astype(float)
    mean = (end.mean("seed", skipna=False) if "seed" in end.dims else end).transpose(*rows, x)
    values = mean.values.reshape(-1, mean.sizes[x])
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    style = {"aspect": "auto", "interpolation": "nearest", **style}
    image = ax.imshow(values, **style)
    ax.figure.colorbar(image, ax=ax, label=text.gap_label(result, policy))

    columns = _ticks(values.shape[1], MOST_COLUMNS)
    titles = [text.plain(text.value(result[x].values[i]), 24) for i in columns]
    slanted = min(24, max(map(len, titles))) * len(titles) > 36
    tilt: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(columns, titles, **tilt if slanted else {})
    shown = _ticks(len(values), MOST_ROWS) if rows else []
    ax.set_yticks(shown, [_row_title(mean, rows, row) for row in shown])
    title = f"{policy} policy"
    if "episode" in mean.coords:
        title += f" at episode {mean['episode'].item():,}"
    if len(values) <= MOST_ROWS and values.shape[1] <= MOST_COLUMNS:
        title += _annotate(ax, image, mean.assign_attrs(result.attrs))
    ax.set(xlabel=x, ylabel=" / ".join(rows))
    ax.set_title(title, fontsize="medium")
    return ax


def arrange(
    result: xr.Dataset, x: str | None = None, y: str | None = None
) -> tuple[list[str], str]:
    """The axes along the rows, and the axis along the columns."""
    axes = text.swept_axes(result)
    last = [] if y is None else [one_of("axis", y, axes)]
    others = [axis for axis in axes if axis not in last]
    if not others or (x is not None and x == y):
        raise InputError(f"{y} cannot be both rows and columns. Give it as x alone.")
    if x is None:
        x = next((axis for axis in reversed(others) if result.sizes[axis] > 1), others[-1])
    one_of("axis", x, axes)
    return [axis for axis in others if axis != x] + last, x


def _ticks(count: int, most: int) -> list[int]:
    return list(range(0, count, -(-count // most)))


def _row_title(mean: xr.DataArray, rows: list[str], row: int) -> str:
    index = np.unravel_index(row, mean.shape[:-1])
    values = (text.value(mean[axis].values[i]) for axis, i in zip(rows, index, strict=True))
    return text.plain(" / ".join(values), 44)


def _annotate(ax: Axes, image: AxesImage, mean: xr.DataArray) -> str:
    """Write each cell's number, marked if it is of another kind. Returns the marks' meaning."""
    mixed, meanings = len(text.gap_kinds(mean)) > 1, {}
    for count, index in enumerate(np.ndindex(mean.shape)):
        if np.isnan(value := (cell := mean[index]).item()):
            continue
        number = f"{value:#.3g}"
        if mixed and text.fact(cell, "gap_kind") == "informed":
            number, meanings["†"] = number + "†", "informed gap"
        if text.substituted(cell):
            number, meanings["*"] = number + "*", "shared output rule"
        light = np.dot(image.to_rgba(np.array([value]))[0, :3], (0.3, 0.59, 0.11)) > 0.5
        row, column = divmod(count, mean.shape[-1])
        colour = "black" if light else "white"
        ax.text(column, row, number, ha="center", va="center", color=colour, fontsize="small")
    return "\n" * bool(meanings) + "; ".join(f"{k} {meaning}" for k, meaning in meanings.items())
