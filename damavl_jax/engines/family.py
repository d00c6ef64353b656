"""Jobs that share a program, so that their runs can fill one batch."""

from collections.abc import Mapping, Sequence
from typing import Generic

import jax
import numpy as np

from damavl_jax.engines import setups
from damavl_jax.engines.contract import Job
from damavl_jax.engines.programs import Engine
from damavl_jax.engines.setups import Demand, Limits
from damavl_jax.engines.vector import InputShapes, InputTree, Vector


class Family(Generic[Job]):
    """`jobs` are keyed by the caller's labels, and each has `seeds` runs.

    Attributes:
        setup: how its runs fill batches. A `Runner` replaces it after a setback.
        compile_seconds: what runners have spent on its programs.
    """

    def __init__(self, jobs: Mapping[int, Job], seeds: int, engine: Engine) -> None:
        self.jobs, self.seeds, self.first = jobs, seeds, next(iter(jobs.values()))
        self.demand = Demand(
            job=self.first,
            labels=np.array(list(jobs)),
            seeds=seeds,
            variants=setups.variants_of(jobs),
        )
        each_size = zip(*(job.simulation.buffers for job in jobs.values()), strict=True)
        limits = Limits(engine.for_runs(self.demand.runs), buffers=tuple(map(max, each_size)))
        self.setup = setups.choose(self.demand, limits)
        self.compile_seconds = 0.0

    @property
    def engine(self) -> Engine:
        return self.setup.engine

    @property
    def labels(self) -> np.ndarray:
        """Those with equal inputs follow one another, in the same order on any engine."""
        variants = self.demand.variants
        keys = [variants[name] for name in self.first.input_costs() or variants]
        return self.demand.labels[np.lexsort(keys)]

    def inputs(self, vector: Vector, labels: np.ndarray) -> InputTree:
        """Those of the runs with `labels[vectors, width]`."""

        def of_input(name: str) -> object:
            wanted = labels if name in vector.varies else labels[:, 0]
            distinct, which = np.unique(wanted, return_inverse=True)
            values = [getattr(self.jobs[label].inputs, name) for label in distinct.tolist()]
            if name not in vector.varies and all(value is values[0] for value in values):
                return jax.tree.map(lambda x: np.asarray(x)[None], values[0])
            return jax.tree.map(lambda *x: np.stack(x)[which.reshape(wanted.shape)], *values)

        return self.first.inputs._make(map(of_input, self.first.inputs._fields))

    def some_inputs(self, vector: Vector) -> InputTree:
        """Those of one vector, whose runs are spread over the jobs."""
        spread = np.linspace(len(self.jobs) - 1, 0, vector.width).round().astype(int)
        return self.inputs(vector, self.labels[spread][None])


def group(jobs: Sequence[Job]) -> list[dict[int, Job]]:
    """The jobs that can make each family, by their positions. Their buffers may differ."""
    groups: dict[tuple, dict[int, Job]] = {}
    for label, job in enumerate(jobs):
        no_buffers = (0,) * len(job.simulation.buffers)
        key = (
            job.simulation.in_vector(no_buffers, frozenset()),
            InputShapes.of(job.inputs),
            tuple(job.record_shapes().items()),
            job.stops.tobytes(),
        )
        groups.setdefault(key, {})[label] = job
    return list(groups.values())
