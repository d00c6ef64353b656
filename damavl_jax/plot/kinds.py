"""Each kind of figure that the commands write, as panels."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from damavl_jax.errors import InputError
from damavl_jax.plot import canvas, complexity, curves, grids, titles, trends
from damavl_jax.plot.heatmap import MOST_COLUMNS, arrange, heatmap
from damavl_jax.results import axes
from damavl_jax.results.numbers import Number, choose, name, swept

MOST_CELLS = 12

Named = Iterator[tuple[str, Figure]]


class Request(NamedTuple):
    """The options of `damavl plot`. What is left out is chosen to suit the result."""

    kinds: Sequence[str] = ()
    variables: Sequence[str] = ()
    x: str | None = None
    epsilon: Sequence[float] = ()
    log: str | None = None
    size: canvas.Size = None
    title: titles.Title = None
    fit: bool = True
    labels: Any = None  # as a user gives them, until `figures.draw` makes a `Naming` of them

    @property
    def form(self) -> canvas.Format:
        return grids.SCREEN if self.size is None else canvas.format_of(self.size)

    def stem(self, usual: str) -> str:
        """The start of a file's name, which holds the variables that were asked for."""
        parts = ["+".join(self.variables), "" if self.variables and usual == "gap" else usual]
        return "-".join(filter(None, parts))

    def chosen(self, result: xr.Dataset, one: bool = False) -> list[str]:
        """The variables asked for, or every gap, or the output gap where only one has room."""
        gaps = [gap for gap in axes.gaps(result) if axes.final(result[gap]).notnull().any()]
        if one or self.form.width < 5:
            gaps = ["output_gap"] if "output_gap" in gaps else gaps[:1]
        return list(dict.fromkeys(self.variables)) or gaps

    def numbers(self, result: xr.Dataset, with_epsilon: bool = False) -> list[Number]:
        levels = xr.Dataset(coords={"epsilon": np.array(self.epsilon, float)})
        return swept(result, axes.swept(result)) + swept(levels, ["epsilon"] * with_epsilon)


class _FigureFamily(NamedTuple):
    """Figures with a column of panels for each variable."""

    plot: Callable
    result: xr.Dataset
    request: Request
    stem: str
    variables: list[str]

    def by_axes(self) -> Named:
        """A figure for each axis, with a line for each of its values."""
        for axis in axes.swept(self.result):
            yield self._figure(f"{self.stem}-by-{axis}", axis)
        if not axes.swept(self.result):
            yield self._figure(self.stem, None)

    def against(self, found: list[Number]) -> Named:
        """A figure for each swept number, with a line for each value of another axis."""
        for number in found if self.request.x is None else [choose(found, self.request.x)]:
            others = [axis for axis in axes.swept(self.result) if axis != number.axis]
            lines = "algorithm" if "algorithm" in others else next(reversed(others), None)
            along = self._replace(plot=partial(self.plot, x=number.address))
            yield along._figure(f"{self.stem}-against-{name(number, found)}", lines, number.axis)

    def _figure(self, stem: str, lines: str | None, along: str | None = None) -> tuple[str, Figure]:
        rows, remarks = grids.split(self.result, lines, stem, along)
        cells = [
            partial(
                self.plot, row, variable=variable, log=self.request.log, labels=self.request.labels
            )
            for row, variable in itertools.product(rows, self.variables)
            if axes.final(row[variable]).notnull().any()
        ]
        if not cells:
            raise InputError(f"{stem} has only NaN to draw. Choose another variable or selection.")
        columns = 3 if len(self.variables) % 3 == 0 else 2
        return stem, grids.grid(cells, self.request.form, self.request.title, remarks, columns)


def earnings(result: xr.Dataset) -> list[str]:
    """Its variables that get curves of their own, beside those of the gaps."""
    return [name for name in ("returns", "regret") if name in result.data_vars]


def _curves(result: xr.Dataset, request: Request) -> Named:
    if variables := request.chosen(result):
        yield from _FigureFamily(
            curves.gap, result, request, request.stem("gap"), variables
        ).by_axes()
    for earned in () if request.variables else earnings(result):
        yield from _FigureFamily(curves.gap, result, request, earned, [earned]).by_axes()


def _scaling(result: xr.Dataset, request: Request) -> Named:
    plot = partial(trends.scaling, fit=request.fit)
    family = _FigureFamily(plot, result, request, request.stem("gap"), request.chosen(result))
    return family.against(request.numbers(result))


def _complexity(result: xr.Dataset, request: Request) -> Named:
    levels = request.epsilon if len(request.epsilon) > 1 else request.epsilon[0]
    plot = partial(complexity.sample_complexity, epsilon=levels)
    stem = request.stem("sample-complexity")
    family = _FigureFamily(plot, result, request, stem, request.chosen(result, one=True))
    if request.x is None:
        yield from family.by_axes()
    yield from family.against(request.numbers(result, with_epsilon=True))


def _heatmap(result: xr.Dataset, request: Request) -> Named:
    variables, form = request.chosen(result), request.form
    if not form.printed:
        columns = result.sizes[arrange(result[variables[0]])[1]]
        form = form._replace(width=12.5 + 1.3 * min(columns, MOST_COLUMNS))
    cells = [
        partial(heatmap, result, variable=variable, labels=request.labels) for variable in variables
    ]
    yield (
        request.stem("heatmap"),
        grids.grid(cells, form, request.title, columns=1 if form.printed else 2),
    )


def _policy(result: xr.Dataset, request: Request) -> Named:
    """A panel for each step and state worth drawing, each combination and each agent.

    Many agents get one panel, for their mean.
    """
    if result.sizes["agent"] > axes.FEW_AGENTS:
        result = axes.over_agents(result[["policy"]]).sel(agent=["mean"])
    order = ["step", "state", *axes.swept(result), "agent"]
    end = axes.final(result["policy"])
    wanted = end.notnull().any(["seed", "action"]) & curves.worth_drawing(end)
    places = np.argwhere(wanted.transpose(*order).values)
    cells = [
        partial(
            curves.policy,
            result.isel(dict(zip(order, place, strict=True))),
            log=request.log,
            labels=request.labels,
        )
        for place in places[:MOST_CELLS]
    ]
    if not cells:
        raise InputError("the selected states cannot be reached at the selected steps.")
    remarks = grids.shortfall("policy", len(cells), len(places), "panels")
    columns = 3 if result.sizes["agent"] % 3 == 0 else 2
    yield "policy", grids.grid(cells, request.form, request.title, remarks, columns)


KINDS: dict[str, Callable[[xr.Dataset, Request], Named]] = {
    "curves": _curves,
    "scaling": _scaling,
    "heatmap": _heatmap,
    "sample-complexity": _complexity,
    "policy": _policy,
}
