"""A figure of several panels, under one title."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from damavl_jax.plot import canvas, legends, text, titles
from damavl_jax.results import axes

Panel = Callable[[Axes], Any]

MOST_CURVES, MOST_PANELS = 16, 8
SCREEN = canvas.Format(11, 3.4, printed=False)


def grid(
    panels: Sequence[Panel],
    form: canvas.Format,
    title: titles.Title = None,
    remarks: Iterable[str] = (),
    columns: int = 2,
    pyplot: bool = False,
) -> canvas.Page:
    """Draw each panel. What they all share is said once, above and below them."""
    columns = 1 if form.width < 5 else min(columns, len(panels))
    if not form.printed and columns == 1:
        form = form._replace(width=0.65 * form.width)
    with canvas.type_of(form):
        page = canvas.new_page(form, pyplot)
        cells = page.add_gridspec(math.ceil(len(panels) / columns), columns)
        drawn = [page.add_subplot(cells[count]) for count in range(len(panels))]
        for panel, ax in zip(panels, drawn, strict=True):
            panel(ax)
        automatic = title is True or (title is None and not form.printed)
        shared, width = titles.common(drawn), canvas.letters(form.width - 0.1)
        for ax in drawn:
            titles.write_panel(ax, shared, automatic)
        if automatic:
            page.suptitle(text.phrases([*shared, *remarks], width), fontsize="medium")
        elif title:
            page.suptitle(titles.own(str(title), width), fontsize="medium")
        labels = legends.labels(drawn[0])
        if labels and all(legends.labels(ax) == labels for ax in drawn):
            for ax in drawn:
                if legend := ax.get_legend():
                    legend.remove()
            page.legend(loc="outside lower center", **legends.arranged(drawn[0], form.width - 0.15))
        canvas.fit_height(page)
    return page


def split(
    result: xr.Dataset, lines: str | None, what: str, along: str | None = None
) -> tuple[list[xr.Dataset], list[str]]:
    """A part for each row of panels, which keeps the axes `lines` and `along`, and a remark if
    that leaves some combinations out."""
    others = [axis for axis in axes.swept(result) if axis not in (lines, along)]
    some = result.isel({lines: slice(MOST_CURVES)} if lines else {})
    rows = list(itertools.islice(axes.parts(some, others), MOST_PANELS))
    shown, total = (
        math.prod(part.sizes[a] for a in axes.swept(part)) for part in (rows[0], result)
    )
    return rows, shortfall(what, shown * len(rows), total, "combinations")


def shortfall(what: str, shown: int, total: int, unit: str) -> list[str]:
    if shown == total:
        return []
    warnings.warn(
        f"{what} shows {shown} of {total:,} {unit}. "
        "Choose others with damavl plot --select AXIS=VALUE.",
        stacklevel=2,
    )
    return [f"only {shown} of {total:,} {unit}"]
