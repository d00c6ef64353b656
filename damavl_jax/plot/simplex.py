"""A policy's path through the simplex."""

import numbers
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from damavl_jax.errors import InputError
from damavl_jax.plot import canvas, curves, text, titles
from damavl_jax.results import axes, naming

MOST_SEEDS = 4
_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])


def simplex(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    agent: int | str = 0,
    step: int | None = None,
    state: int | None = None,
    size: canvas.Size = None,
    title: titles.Title = None,
    labels: naming.Labels = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """Draw the path that an agent's policy takes, if the agent has two or three actions.

    A path starts at a ring and ends at a dot. With three actions it lies in a triangle, whose
    corners are the pure actions. With two, the agent's probability of its first action is drawn
    against that of the next agent. If the next agent does not have two actions, the probability
    is drawn against the episode.

    A mean would hide cycles, so each of the first four seeds has its own path. The result must have
    been run with `measure="policy"`, and with records close enough together to follow the policy.

    Args:
        agent, step, state, labels: as for `policy`.
        ax, size, title, label, style: as for `gap`.
    """
    titles.check(title)
    everyone = curves.at_one_cell(result, step, state, "plot.simplex")
    if isinstance(agent, numbers.Integral) and 0 <= agent < everyone.sizes.get("agent", 0):
        agent = everyone["agent"].values.tolist()[agent]
    own = _played(curves.at(everyone, "agent", agent if "agent" in everyone.dims else None))
    if "episode" not in own.dims:
        raise InputError("a path needs the policy over episodes. Keep the episode axis.")
    if own.sizes["action"] not in (2, 3):
        raise InputError(
            f"plot.simplex needs two or three actions, and this agent has {own.sizes['action']} "
            "here. Use plot.policy."
        )
    names, seeds = naming.of(everyone, labels, result.data_vars), own.sizes["seed"]
    shown = [f"{min(seeds, MOST_SEEDS)} of {seeds:,} seeds"] * (seeds > 1)
    with canvas.drawing(ax, size) as ax:
        if own.sizes["action"] == 3:
            x, y = (own.dot(xr.DataArray(corner, dims="action")) for corner in _CORNERS.T)
            _triangle(ax, [_named("action", a, names) for a in own["action"].values.tolist()])
        else:
            x, y = _square(ax, own, everyone, names)
        by, known = axes.others(own, "action"), titles.entry(own, names, shown, label)
        for whole, *pair in zip(*(axes.parts(each, by) for each in (own, x, y)), strict=True):
            paths = [each.transpose("seed", ...).values[:MOST_SEEDS] for each in pair]
            look: Any = {"linewidth": 0.8} | canvas.line_style(ax, style)
            for seed, (across, up) in enumerate(zip(*paths, strict=True)):
                (line,) = ax.plot(across, up, **look)
                look["color"] = line.get_color()
                ax.plot(across[0], up[0], "o", color=look["color"], fillstyle="none")
                ax.plot(across[-1], up[-1], "o", color=look["color"], markeredgecolor="k", zorder=3)
                if not seed:
                    caption = text.caption(whole, own, by, names, label)
                    titles.enter(line, known._replace(caption=caption))
        titles.write(ax, title)
    return ax


def _played(policy: xr.DataArray) -> xr.DataArray:
    """Without the actions that never have a chance, if there are over two."""
    used = (policy > 0).any([axis for axis in policy.dims if axis != "action"]).values
    return policy if len(used) == 2 or used.sum() < 2 else policy.isel(action=used)


def _named(axis: str, value: Any, names: naming.Naming) -> str:
    return names.given(axis, value) or f"{axis} {value}"


def _triangle(ax: Axes, names: list[str]) -> None:
    ax.fill(*_CORNERS.T, fill=False, edgecolor="0.4", linewidth=0.8)
    for corner, name, down in zip(_CORNERS, names, (True, True, False), strict=True):
        place: Any = {"xytext": (0, -6 if down else 6), "va": "top" if down else "bottom"}
        ax.annotate(text.plain(name), corner, textcoords="offset points", ha="center", **place)
    ax.set(xlim=(-0.15, 1.15), ylim=(-0.12, 1), aspect="equal")
    ax.set_axis_off()


def _square(
    ax: Axes, own: xr.DataArray, everyone: xr.DataArray, names: naming.Naming
) -> list[xr.DataArray]:
    def chance(policy: xr.DataArray) -> str:
        words = [_named("action", policy["action"][0].item(), names)]
        if "agent" in policy.coords:
            words.append(_named("agent", policy["agent"].item(), names))
        return canvas.side_label(ax, f"probability of {', '.join(words)}")

    agents = everyone["agent"].values.tolist() if "agent" in everyone.dims else []
    if len(agents) > 1:
        after = (agents.index(own["agent"].item()) + 1) % len(agents)
        if (other := _played(everyone.isel(agent=after))).sizes["action"] == 2:
            limits = -0.03, 1.03
            ax.set(xlabel=chance(own), ylabel=chance(other), xlim=limits, ylim=limits, aspect=1)
            return [own.isel(action=0), other.isel(action=0)]
    ax.set(xlabel=text.plain(names.time(own)), ylabel=chance(own), ylim=(-0.03, 1.03))
    return list(xr.broadcast(own["episode"], own.isel(action=0)))
