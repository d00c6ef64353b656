"""Whole figures, as the commands write them. They need no display and no pyplot."""

import itertools
import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from damavl_jax.files.atomic import atomic_path
from damavl_jax.learning.settings import NAMES
from damavl_jax.plot import curves, text
from damavl_jax.plot.heatmap import MOST_COLUMNS, MOST_ROWS, arrange, heatmap

POLICIES = ("episode", "output")
MOST_CURVES, MOST_PANELS = 10, 8


def both_gaps(result: xr.Dataset) -> Figure:
    """The episode policy's gap beside the output policy's."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    _draw_pair(result, figure.subplots(1, 2, sharey=True))
    figure.suptitle(_title(result, band=True), fontsize="medium")
    return figure


def by_axis(result: xr.Dataset, axis: str) -> Figure:
    """A curve for each value of `axis`, and a row of panels for each combination of the others."""
    others = [other for other in text.swept_axes(result) if other != axis]
    shape = [result.sizes[other] for other in others]
    rows = list(itertools.islice(np.ndindex(*shape), MOST_PANELS))
    figure = Figure(figsize=(13, 0.5 + 3.6 * len(rows)), layout="constrained")
    pairs = figure.subplots(len(rows), 2, sharey="row", squeeze=False)
    for pair, index in zip(pairs, rows, strict=True):
        part = result.isel({axis: slice(MOST_CURVES), **dict(zip(others, index, strict=True))})
        _draw_pair(part, pair)
        title = "; ".join(f"{other} = {text.value(part[other].item())}" for other in others)
        for ax in pair:
            ax.set_title(text.plain(title, 50), fontsize="medium")
        pair[0].get_legend().remove()
        pair[1].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    title = _title(result, band=True)
    shown, total = len(rows) * part.sizes[axis], math.prod(shape) * result.sizes[axis]
    if shown < total:
        title += f"\nonly {shown} of {total:,} combinations"
        warnings.warn(
            f"the curves by {axis} show {shown} of {total:,} combinations. "
            "Choose others with damavl plot --select AXIS=VALUE.",
            stacklevel=2,
        )
    figure.suptitle(title, fontsize="medium")
    return figure


def both_heatmaps(result: xr.Dataset) -> Figure:
    rows, x = arrange(result)
    height = min(math.prod(result.sizes[axis] for axis in rows), MOST_ROWS)
    width = min(result.sizes[x], MOST_COLUMNS)
    figure = Figure(
        figsize=(12.5 + 0.7 * width, max(5.5, 3.6 + 0.35 * height)), layout="constrained"
    )
    for ax, policy in zip(figure.subplots(1, 2), POLICIES, strict=True):
        heatmap(result, ax, policy=policy)
    figure.suptitle(_title(result, band=False), fontsize="medium")
    return figure


def save_all(result: xr.Dataset, folder: Path, suffix: str = "png") -> list[str]:
    """Write every figure of a run or a sweep, and return the files' names."""
    if "gap" in result.dims:
        result = result.drop_sel(gap="none", errors="ignore")
    single = [axis for axis in text.swept_axes(result) if result.sizes[axis] == 1]
    axes = text.swept_axes(result := result.squeeze(single))
    names = []

    def write(figure: Figure, name: str) -> None:
        names.append(f"{name}.{suffix}")
        save(figure, folder / names[-1])

    for axis in axes:
        write(by_axis(result, axis), f"gap-by-{axis}")
    if axes:
        write(both_heatmaps(result), "heatmap")
    else:
        write(both_gaps(result), "gap")
    return names


def save(figure: Figure, path: str | os.PathLike) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130)


def _draw_pair(result: xr.Dataset, pair: Sequence[Axes]) -> None:
    for ax, policy in zip(pair, POLICIES, strict=True):
        curves.gap(result, ax, policy=policy)
        ax.axhline(0, color="black", linewidth=0.6)
        ax.tick_params(labelleft=True)


def _title(result: xr.Dataset, band: bool) -> str:
    names = ["game", "delays"] + ["algorithm"] * bool(text.swept_axes(result))
    names += [str(n) for n in result.coords if n in ("preset", *NAMES) and n not in result.dims]
    facts = {name: text.fact(result, name) for name in names}
    fixed = [f"{name} {text.value(fact)}" for name, fact in facts.items() if fact is not None]
    seeds = result.sizes.get("seed", 1)
    spread = f"mean of {seeds:,} seeds" + " with its 95% confidence band" * band
    return text.plain("; ".join([*fixed, spread if seeds > 1 else "one seed"]), 110)
