"""Many lines over several axes: dashes stand for the shortest axis, and colours for the rest."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from damavl_jax.plot import canvas, legends, text, titles
from damavl_jax.results import axes, naming


def styles(
    ax: Axes, array: xr.DataArray, by: list[str], names: naming.Naming
) -> tuple[dict[int, dict[str, Any]], list[list[Line2D]]]:
    """Each line's style by its position, and two groups of keys for the legend.

    Both are empty if `ax` already has lines, or if there are too few to need this.
    """
    shape = [array.sizes[axis] for axis in by]
    varying = [axis for axis in by if array.sizes[axis] > 1]
    few = 3 if canvas.printed(ax) else canvas.FEW_LINES
    if ax.lines or len(varying) < 2 or math.prod(shape) <= few:
        return {}, []
    dashed = min(varying, key=lambda axis: array.sizes[axis])
    if array.sizes[dashed] > len(canvas.DASHES):
        return {}, []
    rest = [axis for axis in by if axis != dashed]
    colours, found = math.prod(shape) // array.sizes[dashed], {}
    for count, index in enumerate(np.ndindex(*shape)):
        at = dict(zip(by, index, strict=True))
        colour = np.ravel_multi_index([at[x] for x in rest], [array.sizes[x] for x in rest])
        found[count] = canvas.crossed_style(int(colour), colours, at[dashed])

    def key(part: xr.DataArray, among: list[str], style: dict[str, Any]) -> Line2D:
        caption = text.caption(part, array, among, names)
        return Line2D([], [], label=titles.as_label(caption, "", legends.line_width(ax)), **style)

    colour_keys = [
        key(part, rest, canvas.crossed_style(count, colours, 0))
        for count, part in enumerate(axes.parts(array, rest))
    ]
    dash_keys = [
        key(part, [dashed], {"color": "black", "linestyle": canvas.DASHES[count]})
        for count, part in enumerate(axes.parts(array, [dashed]))
    ]
    return found, [colour_keys, dash_keys]
