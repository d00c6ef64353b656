"""How the runs of a family fill batches on an engine. Nothing here compiles or changes anything."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from damavl_jax.arrays import rows
from damavl_jax.arrays.mapping import Compiler
from damavl_jax.arrays.trees import count_numbers
from damavl_jax.engines import sizing, xla
from damavl_jax.engines.contract import Buffers, Cost, Runnable
from damavl_jax.engines.programs import Engine
from damavl_jax.engines.sizing import BatchSize
from damavl_jax.engines.vector import InputShapes, Vector

_FEW_NUMBERS = 1_000  # A copy of so many for each run does not count.


class Demand(NamedTuple):
    """What a family has to play."""

    job: Runnable  # any one of its jobs
    labels: np.ndarray  # of all of them
    seeds: int  # the runs of each
    variants: dict[str, np.ndarray]  # by input: a number for each job, equal where that input is

    @property
    def runs(self) -> int:
        return len(self.labels) * self.seeds


class Limits(NamedTuple):
    """What a setup must keep to. A setback changes one of these, and a new setup is chosen."""

    engine: Engine
    buffers: Buffers
    widest: int = sizing.ACCELERATOR_WIDTH  # the most runs on one accelerator


class Seating(NamedTuple):
    """Which runs lie side by side."""

    width: int
    vectors: int
    kinds: np.ndarray  # by label: only runs of one kind share a vector

    def seats(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vector and the lane of each run, in as many vectors as they need."""
        kinds, position = self.kinds[labels], np.arange(len(labels))
        starts = np.r_[True, kinds[1:] != kinds[:-1]]
        lanes = (position - np.maximum.accumulate(position * starts)) % self.width
        return np.cumsum(lanes == 0) - 1, lanes

    def fitting(self, labels: np.ndarray) -> int:
        """How many of the first runs go into one batch."""
        vectors, _ = self.seats(labels[: self.width * self.vectors])
        return int(np.searchsorted(vectors, self.vectors))


class Setup(NamedTuple):
    limits: Limits
    vector: Vector
    size: BatchSize
    seating: Seating
    vectors: int  # that all the family's runs need

    @property
    def engine(self) -> Engine:
        return self.limits.engine

    @property
    def batches(self) -> int:
        return -(-self.vectors // self.size.vectors)

    @property
    def places(self) -> int:
        """For runs, in all batches. Under XLA every batch has all its vectors."""
        vectors = self.batches * self.size.vectors if self.engine.name == "xla" else self.vectors
        return vectors * self.size.width


def choose(demand: Demand, limits: Limits) -> Setup:
    """Runs of different jobs share a vector, unless each job has enough to fill its own."""
    costs = demand.job.input_costs()
    differing = frozenset(name for name, variants in demand.variants.items() if variants.any())
    if limits.engine.name == "xla":
        # One program for any batch gives a run the same bits in all of them.
        small = {name for name, cost in costs.items() if cost <= Cost.SMALL}
        return _varying(demand, limits, differing | small)

    def fill(setup: Setup) -> float:
        return demand.runs / setup.places

    apart = _varying(demand, limits, frozenset())
    if fill(apart) >= 0.75:
        return apart
    free = frozenset(name for name in differing if costs.get(name) == Cost.FREE)
    mixed = _varying(demand, limits, free)
    if fill(mixed) >= (0.4 if mixed.size.width > 8 else 0.75):
        return mixed
    return _varying(demand, limits, differing)


def variants_of(jobs: Mapping[int, Runnable]) -> dict[str, np.ndarray]:
    """`Demand.variants`. Large arrays count as equal only if they are the same object."""

    def of_input(name: str) -> np.ndarray:
        seen: dict[tuple, int] = {}
        parts = (jax.tree.leaves(getattr(job.inputs, name)) for job in jobs.values())
        keys = (tuple(x.tobytes() if x.size <= 64 else id(x) for x in leaves) for leaves in parts)
        return np.array([seen.setdefault(key, len(seen)) for key in keys])

    return {name: of_input(name) for name in next(iter(jobs.values())).inputs._fields}


def _varying(demand: Demand, limits: Limits, varies: frozenset[str]) -> Setup:
    """The setup in which each run of a vector has these inputs for itself."""
    job, engine = demand.job, limits.engine
    alike = frozenset(demand.variants) - varies
    natively = engine.name == "native"
    simulation = job.simulation.in_vector(limits.buffers, alike if natively else frozenset())
    copied = sum(count_numbers(getattr(job.inputs, name)) for name in varies)
    size = sizing.choose(job, simulation, demand.runs, engine, copied > _FEW_NUMBERS, limits.widest)
    if size.width == 1 and varies:
        return _varying(demand, limits, frozenset())

    vector = Vector(simulation, InputShapes.of(job.inputs), width=size.width, varies=varies)
    if natively:
        compiler = Compiler.NATIVE_IN_TURN if size.in_turn else Compiler.NATIVE
        vector = vector._replace(compiler=compiler)
    else:
        masks = rows.needs_masks(engine.devices[0].platform)
        vector = vector._replace(masks=masks, block=xla.block(size.width))

    fixed = np.zeros((len(demand.labels), 1 + len(alike)), int)
    for column, name in enumerate(sorted(alike)):
        fixed[:, column] = demand.variants[name]
    kind_of_job = np.unique(fixed, axis=0, return_inverse=True)[1].ravel()
    kinds = np.zeros(demand.labels.max() + 1, int)
    kinds[demand.labels] = kind_of_job
    runs_of_kind = np.bincount(kind_of_job) * demand.seeds
    return Setup(
        limits=limits,
        vector=vector,
        size=size,
        seating=Seating(width=size.width, vectors=size.vectors, kinds=kinds),
        vectors=int((-(-runs_of_kind // size.width)).sum()),
    )
