"""What a sweep will compile, run and store, worked out before anything is allocated."""

import json
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from damavl_jax.simulation import records, tiling
from damavl_jax.sweeps import identity
from damavl_jax.sweeps.experiment import Experiment, reported_at
from damavl_jax.sweeps.grid import Grid, expand

CHUNK_BYTES = 32 * 2**20
"""Finished runs are written out once they take this much."""

_COPIES = 3  # of a tile's records: its own, the padded one, and the chunk being written


class Plan(NamedTuple):
    grid: Grid  # its jobs have their final lanes and buffers
    groups: list[list[int]]  # the combinations that share each compilation
    seeds: np.ndarray  # ascending
    variables: dict[str, tuple[int, ...]]  # for one run, padded to the most agents
    dtype: np.dtype
    devices: tuple
    tile_runs: int  # the most runs whose records one tile may hold
    memory: int  # bytes, while running
    descriptions: list[dict[str, Any]]  # by combination
    identifier: str  # equal for experiments that differ only in their seeds

    @property
    def run_bytes(self) -> int:
        return _run_bytes(self.variables, self.dtype)

    @property
    def episodes(self) -> int:
        return self.grid.jobs[0].episodes


def make(experiment: Experiment) -> Plan:
    """Refuses an experiment of which any combination is wrong or cannot fit in memory."""
    grid, devices = expand(experiment), tuple(jax.local_devices())
    seeds, at_once = np.sort(experiment.seeds), len(devices) * tiling.workers(devices)
    groups: dict[tuple, list[int]] = {}
    variables: dict[str, tuple[int, ...]] = {}
    for combination, job in enumerate(grid.jobs):
        groups.setdefault(job.shapes, []).append(combination)
        for name, shape in records.shapes(job).items():
            variables[name] = max(shape, variables.get(name, ()))
    dtype = np.result_type(*{job.structure.dtype for job in grid.jobs})

    run_bytes = _run_bytes(variables, dtype)
    with reported_at(experiment.place):
        size = _COPIES * at_once * run_bytes
        tiling.require_host_memory(size, "the records of the smallest batches", "Lower record.")
        tile_runs = max(1, tiling.free_memory() // (4 * size))
        size = 4 * len(grid.jobs) * len(seeds)
        tiling.require_host_memory(size, "the list of runs", "Lower seeds.")
    memory = 0
    for group in groups.values():
        _fit(experiment.place, grid, group, len(seeds), devices)
        job = grid.jobs[group[0]]
        runs = min(job.structure.lanes, tile_runs, len(seeds))
        busy = max(len(devices), min(at_once, len(group) * -(-len(seeds) // runs)))
        memory = max(memory, busy * (tiling.tile_bytes(job) + _COPIES * runs * run_bytes))
    memory += 2 * min(CHUNK_BYTES, len(grid.jobs) * len(seeds) * run_bytes)

    descriptions = [identity.describe(job) for job in grid.jobs]
    identifier = identity.digest(json.dumps(descriptions, sort_keys=True).encode())
    return Plan(
        grid, list(groups.values()), seeds, variables, dtype, devices, tile_runs, memory,
        descriptions, identifier,
    )  # fmt: skip


def _fit(place: str, grid: Grid, group: list[int], seeds: int, devices: tuple) -> None:
    """Give the group's jobs its largest buffers and equal lanes, so that they compile once."""
    structures = {combination: grid.jobs[combination].structure for combination in group}
    flight = max(structure.flight for structure in structures.values())
    lag = max(structure.lag for structure in structures.values())
    largest = max(group, key=lambda c: structures[c].flight + structures[c].lag)
    with reported_at(place + (f" ({grid.name(largest)})" if grid.labels else "")):
        fitted = tiling.fit(grid.jobs[largest].resized(flight=flight, lag=lag), seeds, devices)
    for combination in group:
        job = grid.jobs[combination]
        grid.jobs[combination] = job.resized(lanes=fitted.structure.lanes, flight=flight, lag=lag)


def _run_bytes(variables: dict[str, tuple[int, ...]], dtype: np.dtype) -> int:
    return dtype.itemsize * sum(map(math.prod, variables.values()))
