"""Finished runs as rows, in which all combinations have the same variables and shapes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from damavl_jax.engines.batch import Batch
from damavl_jax.sweeps.plan import Plan

Rows = dict[str, np.ndarray]
"""`combination`, `seed`, `engine` and `checks`, all `[n]`, and each variable `[n, episode, …]`."""

INDEX, ENGINE, CHECKS = ("combination", "seed"), "engine", "checks"
ENGINE_BITS = {"native": 1, "xla": 2}


def of_batch(plan: Plan, batch: Batch) -> Rows:
    """NaN stands for the agents, states and gaps that a run's combination does not have."""
    engines = np.full(len(batch), sum(ENGINE_BITS[name] for name in batch.engines), np.uint8)
    rows = {"combination": batch.labels.astype(np.int64), "seed": batch.seeds, ENGINE: engines}
    rows[CHECKS] = np.full(len(batch), batch.checks, np.uint8)
    for name, variable in plan.variables.items():
        rows[name] = np.full((len(batch), *variable.shape), np.nan, plan.dtype)
        if (array := batch.records.get(name)) is not None:
            rows[name][tuple(map(slice, array.shape))] = array
    return rows


def join(parts: Sequence[Rows]) -> Rows:
    """The parts in the order of the results, so that neighbours can be copied together."""
    parts = sorted(parts, key=lambda part: (part["combination"][0], part["seed"][0]))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def positions(seeds: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each of `seeds` is in the ascending `wanted`, or −1."""
    found = np.minimum(np.searchsorted(wanted, seeds), len(wanted) - 1)
    return np.where(wanted[found] == seeds, found, -1)


def cells(rows: Rows, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `seeds`, as an index into an array `[combination, seed]`."""
    found = positions(rows["seed"], seeds)
    return rows["combination"][found >= 0], found[found >= 0]


def copy(plan: Plan, rows: Rows, targets: Mapping[str, Any]) -> None:
    """Put the rows in their places in arrays or HDF5 datasets `[*axes, seed, ...]`."""
    for combination, source, target in _stretches(rows, plan.seeds):
        index = np.unravel_index(combination, plan.grid.shape)
        for name, array in targets.items():
            array[(*index, target)] = rows[name][source]


def _stretches(rows: Rows, seeds: np.ndarray) -> Iterator[tuple[int, slice, slice]]:
    found, combinations = positions(rows["seed"], seeds), rows["combination"]
    breaks = (np.diff(found) != 1) | (np.diff(combinations) != 0) | (found[:-1] < 0)
    starts = [0, *(np.flatnonzero(breaks) + 1)]
    for start, end in zip(starts, [*starts[1:], len(found)], strict=True):
        if (first := found[start]) >= 0:
            yield combinations[start], slice(start, end), slice(first, first + end - start)
