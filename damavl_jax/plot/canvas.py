"""Sizes, type and line styles: what all kinds of plot share."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import xarray as xr
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from damavl_jax.errors import InputError, number, one_of
from damavl_jax.plot import text
from damavl_jax.results import naming

Size = str | tuple[float, float] | None

TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
MARKERS = "os^Dv<>PXh"
DASHES = ("-", "--", "-.", ":")
FEW_LINES = 6
"""A legend of more would cover them."""

_PRINT: Any = {
    **dict.fromkeys(("font.size", "axes.labelsize", "axes.titlesize", "figure.titlesize"), 8),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), 7.5),
    "legend.fontsize": 7,
    **dict.fromkeys(("axes.linewidth", "grid.linewidth"), 0.6),
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
}


class Format(NamedTuple):
    width: float  # in inches
    height: float  # of one row of panels without its titles and legends, if the figure grows
    grows: bool = True
    printed: bool = True


FORMATS = {"one-column": Format(3.25, 2.1), "two-column": Format(6.75, 2.3)}

_FOOTNOTE = "footnote"


class Page(Figure):
    """A figure that keeps its size of type for later plots, and saves with TrueType fonts."""

    format: Format

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(TRUETYPE):
            super().savefig(*arguments, **options)


def format_of(size: Size) -> Format:
    if isinstance(size, str):
        return FORMATS[one_of("size", size, FORMATS)]
    if not isinstance(size, tuple | list) or len(size) != 2:
        raise InputError(f"size must be {', '.join(FORMATS)} or (width, height), not {size!r}.")
    width, height = (number("size, in inches,", side, 1, 50) for side in size)
    return Format(width, height, grows=False)


@contextmanager
def type_of(form: Format | None) -> Iterator[None]:
    # Not rc_context, which would also undo what pyplot's first figure sets up in a notebook.
    wanted = _PRINT if form and form.printed else {}
    before: Any = {key: matplotlib.rcParams[key] for key in wanted}
    matplotlib.rcParams.update(wanted)
    try:
        yield
    finally:
        matplotlib.rcParams.update(before)


def new_page(form: Format, pyplot: bool) -> Page:
    """A notebook shows a figure of pyplot's. Any other needs no display."""
    options: Any = {"figsize": form[:2], "layout": "constrained"}
    if pyplot:
        import matplotlib.pyplot as plt

        page: Any = plt.figure(FigureClass=Page, **options)
    else:
        page = Page(**options)
    page.format = form
    return page


@contextmanager
def drawing(ax: Axes | None, size: Size) -> Iterator[Axes]:
    """`ax`, or the Axes of a new pyplot figure of `size`, with the type set to suit it."""
    if ax is None:
        width, height = matplotlib.rcParams["figure.figsize"]
        form = Format(width, height, False, False) if size is None else format_of(size)
        with type_of(form):
            ax = new_page(form, pyplot=True).subplots()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be matplotlib Axes, not {ax!r:.60}. Give options by name.")
    elif size is not None:
        raise InputError(
            "size is for a new figure. Give either ax or size. dm.plot.panels makes a figure of "
            "several panels for print."
        )
    with type_of(page_format(ax)):
        if printed(ax):
            ax.tick_params(which="both", labelsize=_PRINT["xtick.labelsize"])
        yield ax


def letters(inches: float) -> int:
    """About how many letters of the present type fit in a line."""
    return max(12, int(inches * 72 / (0.56 * matplotlib.rcParams["font.size"])))


def line_width(ax: Axes) -> int:
    """The letters in a line that is centred on `ax`."""
    spec = ax.get_subplotspec()
    share = len(spec.colspan) / spec.get_gridspec().ncols if spec else ax.get_position().width
    return letters(share * ax.figure.bbox.width / ax.figure.dpi - 0.75)


def side_label(ax: Axes, label: str) -> str:
    return text.plain(label, 29 if printed(ax) else 40)


def variable_label(ax: Axes, array: xr.DataArray, names: naming.Naming) -> str:
    return side_label(ax, text.quantity(array, names, brief=printed(ax)))


def line_style(ax: Axes, style: dict[str, Any], marked: bool = False) -> dict[str, Any]:
    """`style`, over dashes and a marker that tell a new line from those before it in grey."""
    count = len(ax.get_legend_handles_labels()[0])
    for name in style:
        if not hasattr(Line2D, f"set_{name}") and name not in ("scalex", "scaley", "data"):
            raise InputError(f"{name} is no option of this plot, nor of a line in matplotlib.")
    chosen: dict[str, Any] = {"linestyle": DASHES[count % len(DASHES)]}
    if marked or count >= len(DASHES):
        chosen |= {"marker": MARKERS[count % len(MARKERS)]}
        chosen |= {"fillstyle": "none"} if marked else {"markevery": (0.02 * (count % 7), 0.15)}
    return chosen | cbook.normalize_kwargs(style, Line2D)


def crossed_style(colour: int, colours: int, dash: int) -> dict[str, Any]:
    """For a line of a grid: one axis has the dashes, and the rest the colours and markers."""
    many = matplotlib.colormaps["turbo"]((colour + 0.5) / colours)
    first = (0.03 * (colour % 7) + 0.1 * dash) % 0.3  # so that the markers do not pile up
    marks = {"marker": MARKERS[colour % len(MARKERS)], "markevery": (first, 0.3)}
    return {"color": f"C{colour}" if colours <= 10 else many, "linestyle": DASHES[dash], **marks}


def footnote(ax: Axes, note: str) -> None:
    """Write `note` under the label of the x axis, in place of any earlier one."""
    if earlier := footnote_of(ax):
        earlier.remove()
    if note:
        place: Any = {"xytext": (0, -3), "textcoords": "offset points", "ha": "center", "va": "top"}
        size = matplotlib.rcParams["legend.fontsize"]
        ax.annotate(note, (0.5, 0), xycoords=ax.xaxis.label, fontsize=size, gid=_FOOTNOTE, **place)


def footnote_of(ax: Axes) -> Text | None:
    return next((note for note in ax.texts if note.get_gid() == _FOOTNOTE), None)


def fit_height(page: Any) -> None:
    """Give titles and legends room of their own, so that the panels keep their height."""
    if not isinstance(page, Page) or not page.format.grows:
        return

    def tall(*artists: Any) -> float:
        return sum(artist.get_window_extent().height for artist in artists if artist) / page.dpi

    cells = [(spec.rowspan.start, ax) for ax in page.axes if (spec := ax.get_subplotspec())]
    height = tall(*page.legends, *page.texts)
    for _, row in itertools.groupby(sorted(cells, key=lambda cell: cell[0]), lambda cell: cell[0]):
        height += max(
            _panel_height(ax, page.format) + tall(ax.title, ax.get_legend(), footnote_of(ax))
            for _, ax in row
        )
    page.set_figheight(height)


def _panel_height(ax: Axes, form: Format) -> float:
    """A heat map also needs room for the names of its rows and columns."""
    if not ax.images:
        return form.height
    rows, columns = (
        [label.get_window_extent().height / ax.figure.dpi for label in labels]
        for labels in (ax.get_yticklabels(), ax.get_xticklabels())
    )
    return max(columns) + max(form.height - 0.1, 0.3 + len(rows) * (max(rows, default=0) + 0.06))


def printed(ax: Axes) -> bool:
    return bool((form := page_format(ax)) and form.printed)


def page_format(ax: Axes) -> Format | None:
    return ax.figure.format if isinstance(ax.figure, Page) else None
