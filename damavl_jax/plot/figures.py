"""Whole figures, as the commands write them. They need no display and no pyplot."""

import os

import xarray as xr
from matplotlib.figure import Figure

from damavl_jax.files.atomic import atomic_path
from damavl_jax.plot import curves, text


def both_gaps(result: xr.Dataset) -> Figure:
    """The episode policy's gap beside the output policy's."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    for ax, policy in zip(figure.subplots(1, 2, sharey=True), ("episode", "output"), strict=True):
        curves.gap(result, ax, policy=policy)
        ax.axhline(0, color="black", linewidth=0.6)
        ax.tick_params(labelleft=True)
    fixed = [f"{name} {result.attrs[name]}" for name in ("game", "delays") if name in result.attrs]
    seeds = result.sizes["seed"]
    spread = f"mean of {seeds:,} seeds with its 95% confidence band" if seeds > 1 else "one seed"
    figure.suptitle(text.plain("; ".join([*fixed, spread]), 110), fontsize="medium")
    return figure


def save(figure: Figure, path: str | os.PathLike) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130)
