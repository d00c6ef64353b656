"""A variable against the episode."""

import math
import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import special

from damavl_jax.errors import InputError, number, one_of
from damavl_jax.plot import canvas, facts, scales, text, titles
from damavl_jax.results import axes


def gap(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    policy: str = "episode",
    variable: str | None = None,
    log: str | None = None,
    size: canvas.Size = None,
    label: str | None = None,
    confidence: float = 0.95,
    **style: Any,
) -> Axes:
    """Draw the mean gap over seeds, with a confidence band for that mean (Student's t).

    Each combination of swept axes gets a curve, and so does each agent if the variable has them.
    Over 8 agents are drawn as their mean, lowest and highest.

    Args:
        policy: `episode` or `output`, whose gap is drawn.
        variable: any variable of the result, to draw in place of that gap.
        log: the logarithmic axes: `x`, `y`, `xy` or `none`. By default `x` if the records
            are spaced geometrically.
        size: of a new figure: `one-column`, `two-column` or (width, height) in inches.
        label: begins each line's entry in the legend.
        style: goes to `Axes.plot`.
    """
    array = axes.variable(result, chosen(policy, variable), "plot.gap")
    return _curves(array, ax, log, size, label, confidence, style)


def policy(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    agent: int | str | None = None,
    step: int | None = None,
    state: int | None = None,
    log: str | None = None,
    size: canvas.Size = None,
    label: str | None = None,
    confidence: float = 0.95,
    **style: Any,
) -> Axes:
    """Draw one agent's probability of each action, at one step and state, against the episode.

    The result needs the measure `policy`. The curves are means over seeds, which hide cycles and
    runs that settle on different equilibria; pass `result.sel(seed=0)` to see one run.

    Args:
        agent: a name or a position; the first by default.
        step: from 0; the first by default.
        state: from 0; by default the first at that step where some agent has learned.
        log, size, label, style: as for `gap`.
    """
    array = at_one_cell(result, step, state, "plot.policy")
    array = _of_agent(array, agent)
    ax = _curves(array, ax, log, size, label, confidence, style)
    if ax.get_yscale() == "linear":
        ax.set_ylim(-0.03, 1.03)
    return ax


def regret(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    agent: int | str | None = None,
    log: str | None = None,
    size: canvas.Size = None,
    label: str | None = None,
    confidence: float = 0.95,
    **style: Any,
) -> Axes:
    """Draw the mean regret over seeds against the episode. The result needs the measure `regret`.

    Args:
        agent: a name or a position. By default all are drawn, as in `gap`.
        log, size, label, confidence, style: as for `gap`.
    """
    array = _measured(result, "regret", "plot.regret")
    if agent is not None or array.sizes.get("agent") == 1:
        array = _of_agent(array, agent)
    return _curves(array, ax, log, size, label, confidence, style)


def at_one_cell(result: xr.Dataset, step: int | None, state: int | None, by: str) -> xr.DataArray:
    """All agents' policies at the step and state that `policy` describes."""
    array = at(_measured(result, "policy", by), "step", step)
    if state is None and "state" in array.dims:
        state = xr.DataArray(worth_drawing(axes.final(array)).idxmax()).item()
    if axes.final(array := at(array, "state", state)).isnull().all():
        place = ", ".join(f"{axis} {axes.fact(array, axis)}" for axis in ("step", "state"))
        raise InputError(f"{by}: {place} cannot be reached. Choose another state.")
    return array


def _of_agent(array: xr.DataArray, agent: int | str | None) -> xr.DataArray:
    """By its position or its name; the first by default."""
    if isinstance(agent, numbers.Integral) and 0 <= int(agent) < array.sizes.get("agent", 0):
        agent = array["agent"].values.tolist()[agent]
    return at(array, "agent", agent)


def _measured(result: xr.Dataset, name: str, by: str) -> xr.DataArray:
    if isinstance(result, xr.Dataset) and name not in result:
        raise InputError(f"{by} needs a result that was run with measure=[{name!r}].")
    return axes.variable(result, name, by)


def worth_drawing(end: xr.DataArray) -> xr.DataArray:
    """The steps and states where a last policy is not uniform, or else all that have one.

    A cell that was never visited is uniform over its legal actions.
    """
    rest = [axis for axis in end.dims if axis not in ("step", "state")]
    learned = ((end > 0) & (end < end.fillna(0).max("action"))).any(rest)
    return learned if learned.any() else end.notnull().any(rest)


def chosen(policy: str, variable: str | None) -> str:
    """The variable that the two options name."""
    name = one_of("policy", policy, ("episode", "output")) + "_gap"
    if policy != "episode" and variable not in (None, name):
        raise InputError(f"policy={policy!r} means {name}, not {variable!r}. Give only one.")
    return name if variable is None else variable


def half_width(values: np.ndarray, confidence: float) -> np.ndarray:
    """Of Student's interval for the mean along the first axis, which has two or more entries."""
    error = values.std(0, ddof=1, dtype=float) / np.sqrt(len(values))
    return special.stdtrit(len(values) - 1, (1 + confidence) / 2) * error


def at(array: xr.DataArray, axis: str, label: Any) -> xr.DataArray:
    position = 0
    if label is not None:
        if axis not in array.coords:
            raise InputError(f"the result has no {axis} axis left to choose from.")
        labels = [str(known) for known in np.ravel(array[axis])]
        position = labels.index(one_of(axis, str(label), labels))
    return array.isel({axis: position}, missing_dims="ignore")


def _lines(array: xr.DataArray, by: list[str]) -> Iterator[tuple[xr.DataArray, list[str]]]:
    """Each line, and the axes that name it. An algorithm gets one for a setting that it ignores."""
    settings = [axis for axis in by if "algorithm" in by and array[axis].dtype.kind in "iuf"]
    within = ["seed", "episode"]
    ignored = {axis: axes.ignores(array.isel(episode=[-1]), axis).all(within) for axis in settings}
    for index in np.ndindex(*(array.sizes[axis] for axis in by)):
        at = dict(zip(by, index, strict=True))
        idle = [axis for axis in settings if ignored[axis].isel(at, missing_dims="ignore")]
        if not any(at[axis] for axis in idle):
            yield array.isel(at), [axis for axis in by if axis not in idle]


def _crossed(array: xr.DataArray, by: list[str]) -> tuple[dict[int, dict[str, Any]], list[Line2D]]:
    """For many lines over several axes, dashes for the shortest axis and colours for the rest.

    Returns:
        Each line's style by its position, and a short legend. Both are empty otherwise.
    """
    shape = [array.sizes[axis] for axis in by]
    varying = [axis for axis in by if array.sizes[axis] > 1]
    if len(varying) < 2 or math.prod(shape) <= canvas.FEW_LINES or array.sizes["episode"] == 1:
        return {}, []
    dashed = min(varying, key=lambda axis: array.sizes[axis])
    if array.sizes[dashed] > len(canvas.DASHES):
        return {}, []
    rest = [axis for axis in by if axis != dashed]
    colours, keys, styles = math.prod(shape) // array.sizes[dashed], [], {}
    for count, index in enumerate(np.ndindex(*shape)):
        at = dict(zip(by, index, strict=True))
        colour = np.ravel_multi_index([at[x] for x in rest], [array.sizes[x] for x in rest])
        styles[count] = canvas.crossed_style(int(colour), colours, at[dashed])
    for names in (rest, [dashed]):
        for count, part in enumerate(axes.parts(array, names)):
            own = canvas.crossed_style(count, colours, 0 if names is rest else count)
            own |= {} if names is rest else {"color": "black", "marker": ""}
            keys.append(
                Line2D([], [], label=titles.as_label(text.caption(part, array, names)), **own)
            )
    return styles, keys


def _curves(
    array: xr.DataArray,
    ax: Axes | None,
    log: str | None,
    size: canvas.Size,
    label: str | None,
    confidence: float,
    style: dict[str, Any],
) -> Axes:
    confidence, log = number("confidence", confidence, 0, 1), scales.check_log(log)
    if "episode" not in array.dims:
        raise InputError(f"a curve needs {array.name} over episodes. Keep the episode axis.")
    array = axes.over_agents(array)
    by, episodes, hidden = axes.others(array), array["episode"].values, 0
    known = titles.Entry("", facts.shared(array), text.spread(array, confidence), label)
    with canvas.drawing(ax, size) as ax:
        lines = list(_lines(array, by))
        plain = label or style or ax.lines or any(own != by for _, own in lines)
        crossed, keys = ({}, []) if plain else _crossed(array, by)
        for count, (part, own) in enumerate(lines):
            values = part.transpose("seed", ...).values
            mean = values.mean(0, dtype=float)
            if np.isnan(mean).all():
                continue
            hidden += int((mean <= 0).sum())
            (line,) = ax.plot(
                episodes, mean, **canvas.line_style(ax, crossed.get(count, style), len(mean) == 1)
            )
            titles.enter(line, known._replace(caption=text.caption(part, array, own, label)))
            if len(values) > 1:
                half, colour = half_width(values, confidence), line.get_color()
                ax.fill_between(episodes, mean - half, mean + half, color=colour, alpha=0.25, lw=0)
        ax.set(xlabel=axes.time_unit(array), ylabel=canvas.side_label(ax, text.quantity(array)))
        scales.apply(ax, log or scales.for_records(episodes), episodes="x")
        if keys:
            canvas.summarise(ax, keys)
        titles.write(ax)
    if hidden and "y" in (log or ""):
        message = f"{hidden:,} means of {array.name} are not positive, so a log axis hides them."
        warnings.warn(message, stacklevel=3)
    return ax
