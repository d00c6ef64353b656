"""How many runs share a tile, how many tiles run at once, and whether they fit in memory."""

import math

import jax
import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.lanes import kernel
from damavl_jax.simulation.job import Job
from damavl_jax.simulation.resources import (
    free_memory,
    readable,
    require_host_memory,  # noqa: F401
    require_precision,
    workers,
)

KERNEL_LANES = 32
"""Enough to fill a CPU's vector units. More would slow a run of few seeds."""

WIDE_LANES = 128
"""More lanes share the fixed costs: Python's for each tile, and XLA's without the CPU kernel."""

SMALL_TILE_BYTES = 4 * 2**20

ACCELERATOR_LANES = 16_384
CPU_TILE_BYTES = 600 * 2**20
"""A CPU tile is narrowed until it is this small."""

_LARGEST_ARRAY = 2**31 - 1  # tables are addressed with int32


def tile_bytes(job: Job) -> int:
    """An estimate of the memory that a running tile of the job needs."""
    return _footprint(job)[0]


def _footprint(job: Job) -> tuple[int, int]:
    """The tile's bytes, and the length of its largest array."""
    structure, inputs = job.structure, job.inputs
    word = np.dtype(structure.dtype).itemsize
    lengths = [leaf.size for leaf in jax.tree.leaves(job.abstract_state)]
    constants = sum(leaf.size for leaf in jax.tree.leaves(inputs))
    # Each lane works on one state's transitions at a time, and on the whole history tree.
    agents = len(structure.outline.actions)
    rows = [stage.evaluator for stage in inputs.layout.stages]
    work = agents * sum(math.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(rows))
    work += 2 * sum(level.entries.size for level in inputs.layout.levels or [])
    return word * (sum(lengths) + 2 * constants + 2 * work * structure.lanes), max(lengths)


def fit(job: Job, seeds: int, devices: tuple) -> Job:
    """The job with as many lanes as suit `seeds` runs. Refuses a job that cannot fit."""
    require_precision(job.structure.dtype, devices)
    free = free_memory(devices)
    if devices[0].platform == "cpu":
        at_once = len(devices) * workers(devices)
        budget = min(CPU_TILE_BYTES, free // (2 * at_once))
        many = seeds >= 2 * WIDE_LANES * at_once
        wide = many and tile_bytes(job.resized(lanes=WIDE_LANES)) <= SMALL_TILE_BYTES
        lanes = WIDE_LANES if wide or not kernel.available("cpu") else KERNEL_LANES
    else:
        budget, share = free // 2, -(-seeds // len(devices))
        lanes = min(ACCELERATOR_LANES, max(WIDE_LANES, 1 << (share - 1).bit_length()))
    while True:
        job = job.resized(lanes=lanes)
        size, longest = _footprint(job)
        if longest <= _LARGEST_ARRAY and size <= (budget if lanes > 2 else 0.8 * free):
            return job
        if lanes <= 2:
            raise InputError(
                f"the smallest batch needs {readable(size)}, which cannot be used here "
                f"({readable(free)} is free, and one table may hold 2³¹ numbers). Its buffers "
                f"have {job.structure.flight:,} slots for rewards in flight and "
                f"{job.structure.lag:,} for recent visits, in each reachable state. Use shorter "
                "delays, fewer episodes, a smaller game, or the gap 'none'."
            )
        lanes //= 2
