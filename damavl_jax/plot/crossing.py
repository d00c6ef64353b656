"""Many lines over several axes: dashes stand for the shortest axis, and colours for the rest."""

from typing import Any, TypeAlias

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from damavl_jax.plot import canvas, legends, text, titles
from damavl_jax.results import naming

Place: TypeAlias = dict[str, int]
"""A line's position on each axis, except for the settings that its algorithm ignores."""


def styles(
    ax: Axes, array: xr.DataArray, lines: list[Place], names: naming.Naming
) -> tuple[dict[int, dict[str, Any]], list[list[Line2D]]]:
    """Each line's style by its position, and two groups of keys for the legend.

    Both are empty if `ax` already has lines, or if there are too few to need this.
    """
    few = 3 if canvas.printed(ax) else canvas.FEW_LINES
    if ax.lines or len(lines) <= few or (dashed := _dashed_axis(array, lines)) is None:
        return {}, []

    def rest(line: Place) -> Place:
        return {axis: position for axis, position in line.items() if axis != dashed}

    def key(place: Place, style: dict[str, Any]) -> Line2D:
        caption = text.caption(array.isel(place), array, list(place), names)
        return Line2D([], [], label=titles.as_label(caption, "", legends.line_width(ax)), **style)

    colours = [rest(line) for line in lines if line[dashed] == 0]
    found = {
        count: canvas.crossed_style(colours.index(rest(line)), len(colours), line[dashed])
        for count, line in enumerate(lines)
    }
    colour_keys = [
        key(place, canvas.crossed_style(count, len(colours), 0))
        for count, place in enumerate(colours)
    ]
    dash_keys = [
        key({dashed: count}, {"color": "black", "linestyle": canvas.DASHES[count]})
        for count in range(array.sizes[dashed])
    ]
    return found, [colour_keys, dash_keys]


def _dashed_axis(array: xr.DataArray, lines: list[Place]) -> str | None:
    """The shortest axis along which the same lines repeat, unless it is too long."""
    varying = dict.fromkeys(axis for line in lines for axis in line if array.sizes[axis] > 1)

    def repeats(axis: str) -> bool:
        along = range(array.sizes[axis])
        return all(line | {axis: position} in lines for line in lines for position in along)

    short = [axis for axis in varying if array.sizes[axis] <= len(canvas.DASHES) and repeats(axis)]
    return min(short, key=lambda axis: array.sizes[axis]) if short and len(varying) > 1 else None
