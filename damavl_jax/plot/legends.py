"""Where a legend goes, and how its entries are arranged."""

import math
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from damavl_jax.plot import canvas

_SPACING = {  # in units of the size of the type
    "borderaxespad": 0,
    "borderpad": 0.25,
    "columnspacing": 1.2,
    "handlelength": 2.6,
    "handletextpad": 0.5,
    "labelspacing": 0.25,
}

_keys: WeakKeyDictionary[Axes, tuple[int, list[list[Line2D]]]] = WeakKeyDictionary()


def summarise(ax: Axes, keys: list[list[Line2D]]) -> None:
    """Let these groups of labelled lines stand for all in the legend, until a line is added."""
    _keys[ax] = len(ax.get_legend_handles_labels()[0]), keys


def groups(ax: Axes) -> list[list[Any]]:
    """The legend's handles. There are two groups if colours and dashes stand for different axes."""
    handles = ax.get_legend_handles_labels()[0]
    count, keys = _keys.get(ax, (None, []))
    return keys if count == len(handles) else [handles]


def labels(ax: Axes) -> list[str]:
    return [handle.get_label() for group in groups(ax) for handle in group]


def line_width(ax: Axes) -> int:
    """The letters in one line of an entry."""
    return canvas.letters(_room(ax)) if canvas.printed(ax) else canvas.line_width(ax) - 2


def place(ax: Axes) -> None:
    """Under the axes in print, or if the figure can grow. Otherwise beside them, if it is long."""
    form = canvas.page_format(ax)
    crowded = len(ax.get_legend_handles_labels()[0]) > canvas.FEW_LINES
    if crowded and isinstance(ax.figure, canvas.Page) and form and not (form.printed or form.grows):
        ax.figure.format = form = form._replace(height=0.85 * form.height, grows=True)
    if not (form and (form.grows or form.printed)):
        beside: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
        handles = [handle for group in groups(ax) for handle in group]
        ax.legend(handles=handles, frameon=False, **beside if crowded else {})
        return
    drop = (3.7 if ax.axison else 0.5) * matplotlib.rcParams["font.size"] / 72
    if note := canvas.footnote_of(ax):
        drop += note.get_window_extent().height / ax.figure.dpi + 0.04
    across = ax.figure.transSubfigure if _is_alone(ax) else ax.transAxes
    shift = ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
    under = blended_transform_factory(across, ax.transAxes) + shift
    style = arranged(ax, _room(ax))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under, **style)


def arranged(ax: Axes, inches: float) -> dict[str, Any]:
    """The options of a legend with as few rows as fit in this width."""
    every = groups(ax)
    longest, widths = max(map(len, every)), {label: _width(ax, label) for label in labels(ax)}
    for rows in range(1, longest + 1):
        # Each group starts a column of its own.
        columns = [column for group in every for column in _columns(group, rows)]
        needed = sum(max(widths[handle.get_label()] for handle in column) for column in columns)
        edges = 2 * _SPACING["borderpad"] - _SPACING["columnspacing"]
        if needed + edges * _type_size() / 72 <= inches:
            break
    else:
        columns = [[handle for group in every for handle in group]]
    if len(every) > 1 and len(columns) > 1:
        # Matplotlib evens out the columns, which would move entries into another group's.
        blank, rows = Line2D([], [], linestyle="none", label=" "), max(map(len, columns))
        columns = [column + [blank] * (rows - len(column)) for column in columns]
    handles = [handle for column in columns for handle in column]
    return {"handles": handles, "ncols": len(columns), "frameon": False, **_SPACING}


def _columns(handles: list[Any], rows: int) -> list[list[Any]]:
    """As few as have at most this many rows, and as even as matplotlib makes them."""
    parts = np.array_split(np.arange(len(handles)), math.ceil(len(handles) / rows))
    return [[handles[position] for position in part] for part in parts]


def _is_alone(ax: Axes) -> bool:
    spec = ax.get_subplotspec()
    return spec is not None and spec.get_gridspec().ncols == 1


def _room(ax: Axes) -> float:
    """The width in inches that a legend under `ax` may have."""
    spec, inches = ax.get_subplotspec(), ax.figure.bbox.width / ax.figure.dpi
    if _is_alone(ax):
        return inches - 0.15
    return inches * (1 / spec.get_gridspec().ncols if spec else ax.get_position().width) - 0.6


def _type_size() -> float:
    return FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size_in_points()


def _width(ax: Axes, label: str) -> float:
    """In inches, of an entry with its handle and the space after it."""
    sample = Text(text=label, fontsize=_type_size(), figure=ax.figure)
    around = sum(_SPACING[name] for name in ("handlelength", "handletextpad", "columnspacing"))
    return sample.get_window_extent().width / ax.figure.dpi + around * _type_size() / 72
