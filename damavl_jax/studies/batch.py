"""Several jobs through one runner, and their results side by side."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from damavl_jax.simulation import records
from damavl_jax.simulation.job import Job
from damavl_jax.simulation.records import Records
from damavl_jax.simulation.runner import Runner
from damavl_jax.simulation.tile import Tile, split


def run(jobs: Sequence[Job], seeds: np.ndarray, on_progress: Callable[[int], Any]) -> list[Records]:
    """Each job's records for the same ascending `seeds`. The jobs must have their final sizes."""
    results = [records.empty(job, len(seeds)) for job in jobs]

    def keep(tile: Tile) -> None:
        rows = np.searchsorted(seeds, tile.seeds)
        for name, array in tile.records.items():
            results[tile.label][name][rows] = array

    Runner(keep, on_progress).run(
        Tile(job, part, index) for index, job in enumerate(jobs) for part in split(job, seeds)
    )
    return results


def join(parts: Sequence[xr.Dataset], axis: str, labels: Sequence[str]) -> xr.Dataset:
    """Results along a new `axis`. An attribute that differs among them becomes a coordinate."""
    joined = xr.concat(parts, axis, combine_attrs="drop_conflicts")
    differing = [name for name in parts[0].attrs if name not in joined.attrs]
    facts = {name: (axis, [part.attrs[name] for part in parts]) for name in differing}
    return joined.assign_coords(facts | {axis: (axis, list(labels))})
