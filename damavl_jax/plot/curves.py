"""A variable against the episode."""

import numbers
import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import special

from damavl_jax.errors import InputError, number, one_of
from damavl_jax.plot import canvas, crossing, legends, scales, text, titles
from damavl_jax.results import axes, naming


def gap(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    policy: str = "episode",
    variable: str | None = None,
    log: str | None = None,
    size: canvas.Size = None,
    title: titles.Title = None,
    labels: naming.Labels = None,
    label: str | None = None,
    confidence: float = 0.95,
    **style: Any,
) -> Axes:
    """Draw the gap against the episode, as a mean over the seeds with a confidence band.

    Each combination of the swept axes gets a curve. If the variable has a value for each agent,
    so does each agent, but more than 8 agents are drawn as their mean, lowest and highest. The
    band is Student's t interval for the mean.

    Args:
        result: what `simulate` or `sweep` returned, or a selection from it.
        ax: the matplotlib Axes to draw in. By default a new figure is made.
        policy: `episode` draws the episode gap, and `output` draws the output gap. A continuing
            game has neither, so its Nash gap is drawn.
        variable: the name of any variable of the result, to draw in place of the gap.
        log: which axes are logarithmic: `x`, `y`, `xy` or `none`. By default the x axis is
            logarithmic if the recorded episodes are spaced geometrically.
        size: makes the new figure for print, with small type and the legend under the axes. It is
            `one-column`, `two-column`, or a width and a height in inches.
        title: your own title, `""` for none, or `True` for one that describes the runs. By
            default a figure for the screen has that description, and one for print has no title.
        labels: your own text for the values of an axis, as in `{"damavl": "Ours"}`. A key may
            also be the name of a variable, or of an axis such as `episode`. If two axes share a
            value, say which you mean, as in `{"rate": {0.1: "slow"}}`. A key that matches nothing
            gets a warning.
        label: text that begins each of these lines' entries in the legend. Use it to tell several
            results apart in the same Axes.
        confidence: the confidence level of the band.
        style: further options, such as `color`, which are passed to `Axes.plot`.

    Returns:
        The Axes. Save the figure with `.figure.savefig(path)`.
    """
    array = axes.variable(result, chosen(policy, variable), "plot.gap")
    return _curves(result, array, ax, log, size, title, labels, label, confidence, style)


def policy(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    agent: int | str | None = None,
    step: int | None = None,
    state: int | None = None,
    log: str | None = None,
    size: canvas.Size = None,
    title: titles.Title = None,
    labels: naming.Labels = None,
    label: str | None = None,
    confidence: float = 0.95,
    **style: Any,
) -> Axes:
    """Draw one agent's probability of each action against the episode, at one step and state.

    The result must have been run with `measure="policy"`. The curves are means over the seeds,
    which hide cycles and runs that settle on different equilibria. To see a single run, pass
    `result.sel(seed=0)`.

    Args:
        agent: the agent's name or position. By default the first agent is drawn.
        step: the step within an episode, counted from 0. By default it is the first.
        state: the state, counted from 0. By default it is the first state at that step in which
            some agent's last policy is not uniform.
        labels: as for `gap`. To name the actions, write `{0: "cooperate", 1: "defect"}`.
        ax, log, size, title, label, confidence, style: as for `gap`.
    """
    array = at_one_cell(result, step, state, "plot.policy")
    array = _of_agent(array, agent)
    ax = _curves(result, array, ax, log, size, title, labels, label, confidence, style)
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
    title: titles.Title = None,
    labels: naming.Labels = None,
    label: str | None = None,
    confidence: float = 0.95,
    **style: Any,
) -> Axes:
    """Draw the regret against the episode, as a mean over the seeds with a confidence band.

    The result must have been run with `measure="regret"`.

    Args:
        agent: the name or position of one agent. By default all agents are drawn, as in `gap`.
        ax, log, size, title, labels, label, confidence, style: as for `gap`.
    """
    array = _measured(result, "regret", "plot.regret")
    if agent is not None or array.sizes.get("agent") == 1:
        array = _of_agent(array, agent)
    return _curves(result, array, ax, log, size, title, labels, label, confidence, style)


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


def _curves(
    result: xr.Dataset,
    array: xr.DataArray,
    ax: Axes | None,
    log: str | None,
    size: canvas.Size,
    title: titles.Title,
    labels: naming.Labels,
    label: str | None,
    confidence: float,
    style: dict[str, Any],
) -> Axes:
    confidence, log = number("confidence", confidence, 0, 1), scales.check_log(log)
    if "episode" not in array.dims:
        raise InputError(f"a curve needs {array.name} over episodes. Keep the episode axis.")
    array = axes.over_agents(array)
    by, episodes, hidden = axes.others(array), array["episode"].values, 0
    titles.check(title)
    names = naming.of(array, labels, result.data_vars, depth=2)
    known = titles.entry(array, names, text.spread(array, confidence), label)
    with canvas.drawing(ax, size) as ax:
        # Curves can meet at the end, as at a gap of 0, so the last record cannot tell them apart.
        compared = np.unique(np.linspace(0, len(episodes) - 1, 10, dtype=int))
        lines = list(axes.distinct_places(array.isel(episode=compared), by))
        plain = label or style or len(episodes) == 1
        crossed, keys = ({}, []) if plain else crossing.styles(ax, array, lines, names)
        shade = max(0.08, min(0.25, 0.8 / len(lines)))  # Many dark bands would hide the lines.
        for count, place in enumerate(lines):
            part = array.isel(dict.fromkeys(by, 0) | place)
            values = part.transpose("seed", ...).values
            mean = values.mean(0, dtype=float)
            if np.isnan(mean).all():
                continue
            hidden += int((mean <= 0).sum())
            (line,) = ax.plot(
                episodes, mean, **canvas.line_style(ax, crossed.get(count, style), len(mean) == 1)
            )
            caption = text.caption(part, array, list(place), names, label)
            titles.enter(line, known._replace(caption=caption))
            if len(values) > 1:
                half, colour = half_width(values, confidence), line.get_color()
                ax.fill_between(episodes, mean - half, mean + half, color=colour, alpha=shade, lw=0)
        ax.set(xlabel=text.plain(names.time(array)), ylabel=canvas.variable_label(ax, array, names))
        scales.apply(ax, log or scales.for_records(episodes), episodes="x")
        if keys:
            legends.summarise(ax, keys)
        titles.write(ax, title)
    if hidden and "y" in (log or ""):
        message = f"{hidden:,} means of {array.name} are not positive, so a log axis hides them."
        warnings.warn(message, stacklevel=3)
    return ax
