"""Several variables, or the values of a swept axis, side by side in one figure."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from damavl_jax.errors import InputError, one_of
from damavl_jax.plot import canvas, curves, grids, legends, scales, text, titles, trends
from damavl_jax.results import axes, naming

_KINDS: dict[str, Callable[..., Axes]] = {"curves": curves.gap, "scaling": trends.scaling}
_MOST_COLUMNS, _MOST_PANELS = 4, 24


def panels(
    result: xr.Dataset,
    by: str | None = None,
    *,
    variable: str | Sequence[str] | None = None,
    kind: str = "curves",
    sharey: bool = True,
    size: canvas.Size = None,
    title: titles.Title = None,
    labels: naming.Labels = None,
    **options: Any,
) -> Figure:
    """Draw a panel for each value of an axis, for each of several variables, or for both.

    The panels share one legend, if they have the same lines. Up to four stand in a row, but in a
    one-column figure they are stacked.

    Args:
        by: the axis whose values get a panel each, such as `delays` or `agent`.
        variable: the name of a variable, or a list of names that get a panel each. With `by`, each
            name gets a row of panels. The default is that of the function that draws them.
        kind: `curves` draws each panel with `gap`, and `scaling` draws it with `scaling`.
        sharey: whether the panels of one variable get the same range on their y axis.
        size, title, labels: as for `gap`.
        options: further arguments of `gap` or `scaling`, such as `log`.

    Returns:
        The matplotlib Figure. Save it with `.savefig(path)`. Its `axes` are the panels.
    """
    if not isinstance(result, xr.Dataset):
        raise InputError("plot.panels needs the Dataset that simulate or sweep returned.")
    titles.check(title)
    form = grids.SCREEN if size is None else canvas.format_of(size)
    result = axes.numbered(result)
    names = naming.of(result, labels)
    plot = partial(_KINDS[one_of("kind", kind, _KINDS)], labels=names, **options)
    plots, parts = _for_variables(plot, result, variable), _parts(result, by, names)
    if (count := len(plots) * len(parts)) > _MOST_PANELS:
        raise InputError(
            f"plot.panels draws at most {_MOST_PANELS} panels, and these are {count:,}. "
            "Choose some with result.sel."
        )

    cells = [partial(_draw, one, part, heading) for one in plots for heading, part in parts]
    columns = _columns(len(parts) if len(parts) > 1 else len(plots))
    page = grids.grid(cells, form, title, columns=columns, pyplot=True)
    with canvas.type_of(form):
        for first in range(0, count, len(parts)) if sharey else ():
            _share_y_axis(page.axes[first : first + len(parts)])
        for ax in page.axes:
            if legends.labels(ax) == [ax.get_title()] and (legend := ax.get_legend()):
                legend.remove()
        _drop_repeats(page.axes)
        page.align_ylabels()
        canvas.fit_height(page)
    return page


def _for_variables(
    plot: Callable, result: xr.Dataset, variable: str | Sequence[str] | None
) -> list[Callable]:
    if variable is None:
        return [plot]
    wanted = list(variable) if isinstance(variable, list | tuple) else [variable]
    if not wanted:
        raise InputError("variable is empty. Name one, such as 'episode_gap'.")
    found = (axes.variable(result, str(name), "plot.panels").name for name in wanted)
    return [partial(plot, variable=name) for name in found]


def _parts(
    result: xr.Dataset, by: str | None, names: naming.Naming
) -> list[tuple[str, xr.Dataset]]:
    """The heading and the data of each panel of one variable."""
    if by is None:
        return [("", result)]
    choices = [*axes.swept(result), *(axis for axis in ("agent", "seed") if axis in result.dims)]
    by = one_of("axis for panels", by, choices)
    return [(names.phrase(by, part[by].item()), part) for part in axes.parts(result, [by])]


def _draw(plot: Callable, part: xr.Dataset, heading: str, ax: Axes) -> None:
    plot(part, ax)
    if heading:
        ax.set_title(text.plain(heading, canvas.line_width(ax) + 6), fontsize="medium")


def _columns(count: int) -> int:
    """For as few rows as possible, which are then about equally long."""
    return math.ceil(count / math.ceil(count / _MOST_COLUMNS))


def _drop_repeats(every: list[Axes]) -> None:
    """Within a column, a title is needed only at the top, and the name of x only at the foot."""
    columns = sum(1 for ax in every if (place := ax.get_subplotspec()) and place.is_first_row())
    pairs = list(zip(every, every[columns:], strict=False))
    for upper, lower in reversed(pairs):
        if lower.get_title() == upper.get_title():
            lower.set_title("")
    for upper, lower in pairs:
        if upper.get_xlabel() == lower.get_xlabel() and not upper.get_legend():
            upper.set_xlabel("")


def _share_y_axis(some: list[Axes]) -> None:
    """Panels that differ in their scale, or in their kind of gap, keep their own."""
    if len({(ax.get_yscale(), ax.get_ylabel()) for ax in some}) > 1:
        return
    lows, highs = zip(*(ax.get_ylim() for ax in some), strict=True)
    for ax in some:
        ax.set_ylim(min(lows), max(highs))
        if ax.get_yscale() == "log":
            scales.label_log(ax.yaxis)
        if (place := ax.get_subplotspec()) and ax is not some[0] and not place.is_first_col():
            ax.set_ylabel("")
            ax.tick_params(which="both", labelleft=False)
