"""All that an engine knows of what it runs.

A *run* starts from a seed and advances in *rounds*, which count from 1. At some rounds, its
*stops*, it is measured. `Simulation` is the part that is compiled, and `Runnable` is the part that
stays on the host. A class that inherits from either gets the methods that have a body here.
"""

import enum
import math
from collections.abc import Hashable, Mapping
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from jax import Array

from damavl_jax.arrays.trees import from_named, named

Inputs = TypeVar("Inputs", contravariant=True)
"""A named tuple of pytrees, which stay the same during a run. Changing one does not recompile."""

State = TypeVar("State")
"""A pytree of arrays and `Table`s, of fixed shapes."""

Buffers = tuple[int, ...]
"""The sizes of a simulation's buffers. They must not change its results."""

Records = dict[str, np.ndarray]
"""Arrays `[run, stop, ...]`, by variable."""

Saved = dict[str, np.ndarray]
"""All that some runs need to go on. Each array's first axis is the run."""


class Simulation(Hashable, Protocol[Inputs, State]):
    """One run, as pure JAX functions. It is hashable, and equal simulations share a program."""

    @property
    def precision(self) -> str:
        """`float32` or `float64`."""
        return "float32"

    @property
    def round_name(self) -> str:
        """What a user calls a round."""
        return "round"

    @property
    def buffers(self) -> Buffers:
        return ()

    @property
    def logs(self) -> bool:
        """Whether `advance` gives a log of each round. The engine keeps that of the first run."""
        return False

    def init(self, inputs: Inputs, seed: Array) -> State:
        """The state before the first round."""

    def advance(self, inputs: Inputs, state: State, number: Array) -> tuple[State, object]:
        """The state after the round with this `number`, and that round's log or None."""

    def measure(self, inputs: Inputs, state: State, number: Array) -> object:
        """A pytree of what to record after the round with this `number`."""

    def after_measuring(self, inputs: Inputs, state: State, recorded: Array) -> State:
        """Start afresh any sums that span two records, if the measurement was `recorded`."""
        return state

    def status(self, state: State) -> Array:
        """A field of the state with int32 flags, which are 0 as long as all is well.

        Bit i says that buffer i was too small. The engine then plays the run again with a larger
        one. Any higher bit stops the run with the error that `Runnable.explain` words.
        """

    def in_vector(self, buffers: Buffers, alike: frozenset[str]) -> Self:
        """The same simulation with these buffers, for runs that lie side by side.

        Args:
            alike: the inputs that are the same in all those runs. It is empty on an engine that
                gains nothing from a `Table`'s shared counts.
        """
        return self


class Cost(enum.IntEnum):
    """What it costs if the runs of one vector differ in an input."""

    FREE = 0
    SMALL = 1  # a few numbers for each run, which stand in the way of shared counts
    LARGE = 2


class Hints(NamedTuple):
    """What helps an engine to choose sizes. None of it changes a result."""

    width: int = 8  # the runs that the native engine should put side by side
    in_turn: bool = False  # whether those should take turns at `mapping.heavy` work
    scratch: int = 0  # about how many numbers a round works on, besides the state
    effort: int = 10**6  # about how many small updates a whole run makes
    if_too_large: str = ""  # what to tell a user whose run does not fit in memory


Job = TypeVar("Job", bound="Runnable")


class Members(NamedTuple, Generic[Job]):
    """The jobs that the runs of a batch belong to."""

    jobs: list[Job]  # each of them once
    which: np.ndarray  # [run]: a position in `jobs`


class Runnable(Protocol):
    """A *job*: a simulation with its inputs, ready to run for any seeds.

    A method that takes `Members` serves a whole batch, and is called on any one of its jobs. States
    are then NumPy's, with a first axis of runs.
    """

    inputs: Any  # the simulation's `Inputs`, as NumPy arrays
    stops: np.ndarray  # the ascending rounds at which to record; a run ends at the last

    @property
    def simulation(self) -> Simulation: ...

    def record_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each variable for one run, with a first axis of stops."""

    def to_records(self, members: Members, measured: Any, first_stop: int) -> Records:
        """The variables, from what `measure` gave at some stops in a row: `[run, stop, ...]`."""
        return named(measured)

    def save(self, members: Members, simulation: Simulation, states: Any, number: int) -> Saved:
        """The states after this round, in a form that does not depend on the buffers."""
        return named(states)

    def load(self, members: Members, fresh: Any, saved: Saved) -> Any:
        """The states that `save` was given. It may overwrite the `fresh` ones from `init`."""
        return from_named(fresh, saved)

    def buffers_for(self, saved: Saved) -> Buffers:
        """The smallest into which saved states can be loaded."""
        return self.simulation.buffers

    def usable_size(self, wanted: int) -> int:
        """The size to give a buffer that needs so many slots."""
        return wanted

    def explain(self, state: Any, seed: int, number: int) -> str:
        """What went wrong in one run, whose status was still 0 after the round `number`."""
        flags = self.simulation.status(state).tolist()
        return f"seed {seed} got the status {flags} after round {number:,}."

    def hints(self, simulation: Simulation, runs_per_core: int, lanes: int) -> Hints:
        """For a processor whose vector registers hold so many `lanes` of 32 bits."""
        return Hints()

    def input_costs(self) -> Mapping[str, Cost]:
        """An input that is left out is `LARGE`. Runs are sorted by these, the last one first."""
        return {}

    def code(self) -> str:
        """A hash of any user's functions that it calls. A verification is remembered under it."""
        return ""

    def trial_inputs(self, inputs: Any) -> list:
        """Inputs on which to verify a program, so that a pass holds for any others."""
        return [inputs]


def last_round(job: Runnable) -> int:
    return int(job.stops[-1])


def empty_records(job: Runnable, runs: int) -> Records:
    shapes, dtype = job.record_shapes(), job.simulation.precision
    return {name: np.zeros((runs, *shape), dtype) for name, shape in shapes.items()}


def record_bytes(job: Runnable) -> int:
    """Of one run."""
    numbers = sum(map(math.prod, job.record_shapes().values()))
    return numbers * np.dtype(job.simulation.precision).itemsize
