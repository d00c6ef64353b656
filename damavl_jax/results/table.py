"""A summary as a table for a paper."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.results import axes, markup, naming

_MEAN = ("estimate", "low", "high")
_DIFFERENCE = ("difference", "difference_low", "difference_high")
_MOST_DIGITS = 6


class _Language(NamedTuple):
    text: Callable[[str], str]
    number: Callable[[str], str]
    layout: Callable[[markup.Grid, int], str]


def _latex_number(number: str) -> str:
    digits, _, exponent = number.replace("∞", r"\infty").partition("e")
    return f"${digits}" + rf" \times 10^{{{exponent}}}" * bool(exponent) + "$"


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
    decimals: int | None = None,
) -> str:
    """Write a summary as a Markdown or LaTeX table, with each mean and its interval in one cell.

    The table has a row for each combination of the swept axes, and a column for each variable.
    A cell reads `0.120 [0.108, 0.131]`. With one seed there is no interval, so the mean stands
    alone, and a missing mean is a dash. If the summary has a baseline, each variable gets a second
    column with its difference from that baseline. A gap that is not exact is marked with its kind.

    Args:
        summary: what `summarize` or `best` returned, or a selection from it.
        format: `markdown` or `latex`. The LaTeX is one `tabular`, and needs no package.
        columns: a swept axis whose values become the columns, in place of the variables.
        labels: your own text for values, axes and variables, as for `plot.gap`.
        decimals: the number of digits after the point in every cell. By default each cell has
            enough to show the width of its interval to two significant digits. A mean without an
            interval gets three significant digits.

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
    if "quantity" not in summary.coords:
        summary = summary.assign_coords(quantity=summary.attrs.get("variable", "mean"))
    summary = axes.numbered(summary)
    names = naming.of(summary, labels)
    headings, blocks = zip(*_quantities(summary, names, language, decimals), strict=True)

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
    for index in np.ndindex(cells.shape[:-1]):
        row = [language.text(texts[axis][i]) for axis, i in zip(down, index, strict=True)]
        grid.append([*row, *cells.values[index]])
    return language.layout(grid, len(down))


def _quantities(
    summary: xr.Dataset, names: naming.Naming, language: _Language, decimals: int | None
) -> Iterator[tuple[str, np.ndarray]]:
    """Each heading, and its cells over the swept axes."""
    for name in summary.data_vars:
        if name not in (*_MEAN, *_DIFFERENCE):  # a setting that `best` chose
            chosen = summary[name].broadcast_like(summary["estimate"]).values
            texts = ["–" if x != x else names.value(str(name), x) for x in chosen.ravel().tolist()]
            cells = np.array([language.text(text) for text in texts], object)
            yield names.axis(str(name)), cells.reshape(chosen.shape)
    for part in axes.parts(summary, ["quantity"] if "quantity" in summary.dims else []):
        variable = part["quantity"].item()
        means = part["estimate"].rename(variable).assign_attrs(summary.attrs)
        kinds, heading = axes.gap_kinds(means), names.variable(variable)
        if len(kinds) == 1 and kinds != ["exact"]:
            heading += f" ({kinds[0]})"
        cells = _cells(part, _MEAN, language, decimals)
        for index in np.ndindex(cells.shape):
            own = axes.gap_kinds(means[index])
            remarks = own if len(kinds) > 1 and own != ["exact"] else []
            if remarks := remarks + ["shared output rule"] * naming.substituted(means[index]):
                cells[index] += f" ({', '.join(remarks)})"
        yield heading, cells
        if all(name in part.data_vars for name in _DIFFERENCE):
            baseline = part.attrs.get("baseline", "baseline")
            cells = _cells(part, _DIFFERENCE, language, decimals)
            for index in np.ndindex(cells.shape):
                if axes.fact(means[index], "algorithm") == baseline:
                    cells[index] = ""
            yield f"{names.variable(variable)} − {names.value('algorithm', baseline)}", cells


def _cells(
    part: xr.Dataset, keys: tuple[str, str, str], language: _Language, decimals: int | None
) -> np.ndarray:
    means, lows, highs = (part[key].transpose(*part["estimate"].dims).values for key in keys)
    cells = np.full(means.shape, language.text("–"), object)
    for index in np.ndindex(cells.shape):
        if not np.isnan(means[index]):
            rounded = _rounded(means.item(index), lows.item(index), highs.item(index), decimals)
            mean, *ends = map(language.number, rounded)
            cells[index] = f"{mean} [{', '.join(ends)}]" if ends else mean
    return cells


def _rounded(mean: float, low: float, high: float, decimals: int | None) -> list[str]:
    """The mean, and the ends of its interval if it has one, all to the same decimal place."""
    has_interval = math.isfinite(mean) and not math.isnan(low) and not math.isnan(high)
    values = [float(x) for x in ([mean, low, high] if has_interval else [mean])]
    exponent = 0
    if decimals is None:
        first = _first_place(max((abs(x) for x in values if math.isfinite(x)), default=0))
        width, last = values[-1] - values[1] if has_interval else 0, first - 2
        if 0 < width < math.inf:
            last = max(_first_place(width) - 1, first - _MOST_DIGITS + 1)
        exponent = 0 if -5 < first < 7 else first
        decimals = max(0, exponent - last)
    return [
        f"{x / 10.0**exponent:z.{decimals}f}" + f"e{exponent}" * bool(exponent)
        if math.isfinite(x)
        else "-" * (x < 0) + "∞"
        for x in values
    ]


def _first_place(size: float) -> int:
    """The power of ten of its first significant digit."""
    return math.floor(math.log10(size)) if size else 0
