"""A summary as a table for a paper."""

import json
import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.results import axes, markup, naming
from damavl_jax.results.rounding import Estimate, Rounding
from damavl_jax.simulation.variables import MEANINGS

_MEAN = ("estimate", "low", "high")
_DIFFERENCE = ("difference", "difference_low", "difference_high")


class _Language(NamedTuple):
    text: Callable[[str], str]
    number: Callable[[str], str]
    layout: Callable[[markup.Grid, int], str]


class _Style(NamedTuple):
    language: _Language
    interval: str
    decimals: int | None


def _latex_number(number: str) -> str:
    number = re.sub(r"e(-?\d+)", r" \\times 10^{\1}", number)
    return "$" + number.replace("∞", r"\infty").replace("±", r"\pm") + "$"


_LANGUAGES = {
    "markdown": _Language(markup.markdown_text, str, markup.markdown),
    "latex": _Language(markup.latex_text, _latex_number, markup.latex),
}


def table(
    summary: xr.Dataset,
    format: str = "markdown",
    *,
    columns: str = "quantity",
    labels: naming.Labels = None,
    interval: str = "ends",
    decimals: int | None = None,
) -> str:
    """Write a summary as a Markdown or LaTeX table, with each mean and its interval in one cell.

    The table has a row for each combination of the swept axes, and a column for each variable.
    A cell reads `0.120 [0.108, 0.131]`. With one seed there is no interval, so the mean stands
    alone, and a missing mean is a dash. If the summary has a baseline, each variable gets a second
    column with its difference from that baseline. A gap that is not exact is marked with its kind.
    An algorithm that ignores a swept setting gets one row, which has `any` for that setting.

    Args:
        summary: what `summarize` or `best` returned, or a selection from it.
        format: `markdown` or `latex`. The LaTeX is one `tabular`, and needs no package.
        columns: a swept axis whose values become the columns, in place of the variables.
        labels: your own text for values, axes and variables, as for `plot.gap`.
        interval: `ends` writes both ends of each interval. `plus-minus` makes a narrower table,
            whose cells read `0.120 ± 0.012`. The second number is the distance from the mean to the
            further end.
        decimals: the number of digits after the point in every cell. By default all cells of a
            variable get as many as show a typical interval's width to two significant digits.

    Example:
        >>> import damavl_jax as dm
        >>> result = dm.sweep({"algorithm": ["damavl", "naive"], "episodes": 500, "seeds": 8})
        >>> text = dm.table(dm.summarize(result), "latex", labels={"damavl": "Ours"})
        >>> [line.split()[0] for line in text.splitlines() if "&" in line]
        ['algorithm', 'Ours', 'naive']
    """
    language = _LANGUAGES[one_of("format", format, _LANGUAGES)]
    if not isinstance(summary, xr.Dataset) or not all(name in summary.data_vars for name in _MEAN):
        raise InputError("table needs a summary. Write dm.table(dm.summarize(result)).")
    if not summary["estimate"].size:
        raise InputError("table: the summary is empty. Check what was selected from it.")
    decimals = None if decimals is None else whole("decimals", decimals, 0, 15)
    style = _Style(language, one_of("interval", interval, ("ends", "plus-minus")), decimals)
    if "quantity" not in summary.coords:
        summary = summary.assign_coords(quantity=summary.attrs.get("variable", "mean"))
    summary = axes.numbered(summary)
    if summary.sizes.get("agent") == 1 and columns != "agent":
        summary = summary.squeeze("agent")
    names = naming.of(summary, labels, _variables(summary))
    headings, blocks = zip(*_quantities(summary, names, style), strict=True)

    swept = [str(axis) for axis in summary["estimate"].dims if axis != "quantity"]
    cells = xr.DataArray(np.stack(blocks, -1), dims=[*swept, "quantity"])
    texts = {x: [names.value(x, value) for value in summary[x].values.tolist()] for x in swept}
    texts["quantity"] = list(headings)
    one_of("axis for columns", columns, texts)
    if columns != "quantity" and len(headings) == 1:
        cells = cells.squeeze("quantity")
    down = [str(axis) for axis in cells.dims if axis != columns]
    cells = cells.transpose(*down, columns)

    across = texts[columns]
    if columns != "quantity":
        across = [names.phrase(columns, value) for value in summary[columns].values.tolist()]
    grid = [[language.text(text) for text in (*map(names.axis, down), *across)]]
    for place in _rows(summary, cells, down):
        row = [texts[axis][place[axis]] if axis in place else "any" for axis in down]
        numbers = cells.isel(dict.fromkeys(down, 0) | place).values
        if any(numbers):  # A baseline has no difference from itself.
            grid.append([*map(language.text, row), *numbers])
    return language.layout(grid, len(down))


def _variables(summary: xr.Dataset) -> list[str]:
    """All that the summarised result may have had, including the user's own measures."""
    stored = (
        text for text in axes.values(summary, "function_ids") if isinstance(text, str) and text
    )
    own = (name for text in stored for name in json.loads(text))
    return [*MEANINGS, *(x.removeprefix("measure ") for x in own if x.startswith("measure "))]


def _rows(summary: xr.Dataset, cells: xr.DataArray, down: list[str]) -> Iterator[dict[str, int]]:
    """Each row's position on the axes that run `down` the table."""
    if "quantity" in down:  # Its headings are not those of the summary.
        others = [axis for axis in down if axis != "quantity"]
        return (
            place | {"quantity": position}
            for place in _rows(summary, cells, others)
            for position in range(cells.sizes["quantity"])
        )
    numbers = [name for name in (*_MEAN, *_DIFFERENCE) if name in summary.data_vars]
    return axes.distinct_places(summary[numbers].to_dataarray("quantity_part"), down)


def _quantities(
    summary: xr.Dataset, names: naming.Naming, style: _Style
) -> Iterator[tuple[str, np.ndarray]]:
    """Each heading, and its cells over the swept axes."""
    for name in summary.data_vars:
        if name not in (*_MEAN, *_DIFFERENCE):  # a setting that `best` chose
            chosen = summary[name].broadcast_like(summary["estimate"]).values
            texts = ["–" if x != x else names.value(str(name), x) for x in chosen.ravel().tolist()]
            cells = np.array([style.language.text(text) for text in texts], object)
            yield names.axis(str(name)), cells.reshape(chosen.shape)
    for part in axes.parts(summary, ["quantity"] if "quantity" in summary.dims else []):
        variable = part["quantity"].item()
        means = part["estimate"].rename(variable).assign_attrs(summary.attrs)
        kinds, heading = axes.gap_kinds(means), names.variable(variable)
        if len(kinds) == 1 and kinds != ["exact"]:
            heading += f" ({kinds[0]})"
        cells = _cells(part, _MEAN, style)
        for index in np.ndindex(cells.shape):
            own = axes.gap_kinds(means[index])
            remarks = own if len(kinds) > 1 and own != ["exact"] else []
            if remarks := remarks + ["shared output rule"] * naming.substituted(means[index]):
                cells[index] += f" ({', '.join(remarks)})"
        yield heading, cells
        if all(name in part.data_vars for name in _DIFFERENCE):
            baseline = part.attrs.get("baseline", "baseline")
            axis = part.attrs.get("baseline_axis", "algorithm")
            cells = _cells(part, _DIFFERENCE, style)
            for index in np.ndindex(cells.shape):
                if axes.fact(means[index], axis) == baseline:
                    cells[index] = ""
            other = names.phrase(axis, baseline)
            other = f"({other})" if "=" in other else other
            yield f"{names.variable(variable)} − {other}", cells


def _cells(part: xr.Dataset, keys: tuple[str, str, str], style: _Style) -> np.ndarray:
    """All get the same digits."""
    columns = [part[key].transpose(*part["estimate"].dims).values.astype(float) for key in keys]
    estimates = {
        index: Estimate(*(column.item(index) for column in columns))
        for index in np.ndindex(columns[0].shape)
    }
    if style.decimals is None:
        rounding = Rounding.suited_to(estimates.values())
    else:
        rounding = Rounding(style.decimals)
    cells = np.empty(columns[0].shape, object)
    for index, estimate in estimates.items():
        cells[index] = _cell(estimate, rounding, style)
    return cells


def _cell(estimate: Estimate, rounding: Rounding, style: _Style) -> str:
    def written(number: float) -> str:
        return style.language.number(rounding.written(number))

    if math.isnan(estimate.mean):
        return style.language.text("–")
    mean, *ends = estimate.numbers
    if not ends:
        return written(mean)
    if style.interval == "plus-minus":
        half_width = max(abs(end - mean) for end in ends)
        return style.language.number(f"{rounding.written(mean)} ± {rounding.written(half_width)}")
    return f"{written(mean)} [{', '.join(map(written, ends))}]"
