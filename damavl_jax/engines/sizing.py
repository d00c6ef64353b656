"""How many runs lie side by side, how many make a batch, and whether they fit in memory."""

from typing import NamedTuple

import jax
import numpy as np

from damavl_jax import native
from damavl_jax.arrays.trees import count_bytes
from damavl_jax.engines import resources, xla
from damavl_jax.engines.contract import Runnable, Simulation, record_bytes
from damavl_jax.engines.programs import Engine
from damavl_jax.engines.vector import InputShapes, state_shapes
from damavl_jax.errors import InputError

XLA_CPU_WIDTH = xla.NARROW
"""It is the same for any number of runs, since XLA's rounding can depend on it."""

ACCELERATOR_WIDTH = 16_384
USABLE = 0.8  # of the free memory

CPU_VECTOR_BYTES = 600 * 2**20
"""A vector on a CPU is narrowed until it is this small."""

BATCH_EFFORT, BATCH_BYTES = 2 * 10**7, 16 * 2**20
"""Short native runs are gathered into batches of about this size, which share Python's costs."""

RECORD_COPIES = 3  # a batch's own, the padded one, and the chunk being written
STATE_COPIES = 5  # that the host holds at most, while it saves or loads a checkpoint
_SCRATCH_COPIES = 4
_LARGEST_ARRAY = 2**31 - 1  # tables are addressed with int32


class BatchSize(NamedTuple):
    width: int  # runs in a vector
    vectors: int  # in a batch: one for each device, or on the native engine one after another
    at_once: int  # batches
    bytes: int  # of a running batch
    in_turn: bool  # as in `Hints`

    @property
    def runs(self) -> int:
        return self.width * self.vectors


def choose(
    job: Runnable, simulation: Simulation, runs: int, engine: Engine, own_inputs: bool, widest: int
) -> BatchSize:
    """The size for `runs` runs like the job's. Refuses a run that cannot fit.

    With `own_inputs`, each run has a copy of the inputs. A vector on an accelerator has at most
    `widest` runs.
    """
    devices, free, on_host = engine.devices, engine.free_memory(), resources.free_memory()
    resources.require_precision(simulation.precision, devices)
    workers = 1
    if not (engine.eager or engine.accelerator):
        workers = engine.cores or resources.workers(devices)
    runs_per_core = -(-runs // workers)
    lanes = native.host().lanes if engine.name == "native" else 1
    hints = job.hints(simulation, runs_per_core, lanes)

    state = state_shapes(simulation, InputShapes.of(job.inputs))
    longest = max(leaf.size for leaf in jax.tree.leaves(state))
    scratch = _SCRATCH_COPIES * hints.scratch * np.dtype(simulation.precision).itemsize
    of_a_run, shared = count_bytes(state) + scratch, count_bytes(job.inputs)
    if own_inputs:
        of_a_run, shared = of_a_run + shared, 0
    records = RECORD_COPIES * record_bytes(job)
    resources.require_host_memory(records, "the records of one run", "Lower record.")
    if longest > _LARGEST_ARRAY or of_a_run + shared > USABLE * free:
        raise InputError(
            f"one run needs {resources.readable(of_a_run + shared)}, which cannot be used here "
            f"({resources.readable(free)} is free, and one table may hold 2³¹ numbers). "
            + hints.if_too_large
        )

    at_once = workers * len(devices)
    budget = int(USABLE * free)
    if not engine.accelerator:
        budget = min(CPU_VECTOR_BYTES, free // (2 * at_once))
    limits = [
        (budget - shared) // of_a_run,
        on_host // (4 * at_once * records),
        _LARGEST_ARRAY // longest,
    ]
    if engine.accelerator:
        # A device can hold far more than the host that saves its checkpoints.
        limits += [widest, on_host // (2 * at_once * STATE_COPIES * count_bytes(state))]
    most, vectors = max(1, min(limits)), len(devices)

    if engine.accelerator:
        batches = -(-runs // (vectors * most))
        width = -(-runs // (vectors * batches))
    elif engine.name == "xla":
        width = 1 if engine.eager else min(XLA_CPU_WIDTH, 1 << most.bit_length() - 1)
    else:
        few = 4 * runs_per_core <= max(hints.width, 4)
        width = 1 if few or hints.width > most else hints.width
        short = BATCH_EFFORT // hints.effort, BATCH_BYTES // (of_a_run + records)
        vectors = max(1, min(*short, runs // (4 * workers)) // width)
    size = vectors * width * (of_a_run + records) + shared * len(devices)
    return BatchSize(
        width=width,
        vectors=vectors,
        at_once=max(1, min(workers, int(USABLE * free) // size)),
        bytes=size,
        in_turn=hints.in_turn and width > 1,
    )
