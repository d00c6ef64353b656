"""Runs side by side: one run's functions under `vmap`, inside the loop over rounds."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays import mapping, rows, tables
from damavl_jax.arrays.mapping import Compiler, where_mapped
from damavl_jax.arrays.rows import Numbers
from damavl_jax.arrays.trees import count_bytes
from damavl_jax.engines.contract import Simulation
from damavl_jax.user_code import tracing

MOST_STOPS = 128
_RECORD_BYTES = 2**24

InputTree = Any
"""A simulation's named tuple of inputs, or something else for each of its arrays."""


class InputShapes(NamedTuple):
    """Those of one run's inputs, in a form that can be hashed."""

    nesting: jax.tree_util.PyTreeDef
    arrays: tuple[jax.ShapeDtypeStruct, ...]

    @classmethod
    def of(cls, inputs: InputTree) -> Self:
        leaves, nesting = jax.tree.flatten(inputs)
        return cls(nesting, tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves))

    def tree(self) -> InputTree:
        return jax.tree.unflatten(self.nesting, self.arrays)


class Runs(NamedTuple):
    """What an engine carries from round to round."""

    rounds: Numbers  # how many have been played, which is the same for all runs
    states: Any  # the simulation's own


class Recorded(NamedTuple):
    """What is kept of a stop. Either may be None."""

    measured: Any
    log: Any  # of the first run


class Stops(NamedTuple):
    """The rounds of one call at which the runs are measured."""

    ends: Numbers  # [capacity]: rounds
    recorded: Numbers  # [capacity]: false if it only ends the call
    used: Numbers  # how many of those places hold a stop


class Playing(Protocol):
    """Vectors of runs on an engine. Arrays here are NumPy's, with a first axis of vectors."""

    def advance(self, stops: Stops) -> tuple[Recorded, np.ndarray]:
        """The records `[vectors, capacity, width, ...]`, and the status `[vectors, width, ...]`."""

    def export(self) -> Runs:
        """They are valid until the next `advance`."""

    def restore(self, saved: Runs) -> None: ...


class Program(Protocol):
    vector: "Vector"

    def start(self, inputs: InputTree, seeds: np.ndarray) -> Playing:
        """The first axis of an input may have length 1, if all vectors share it."""


@functools.lru_cache(maxsize=64)
def state_shapes(simulation: Simulation, inputs: InputShapes) -> Any:
    """The shapes and dtypes of one run's state, found without allocating it."""
    seed = jax.ShapeDtypeStruct((), np.uint32)
    with tracing.in_precision(simulation.precision), jax.disable_jit(False), rows.by_masks(False):
        return jax.eval_shape(lambda *given: simulation.init(*given), inputs.tree(), seed)


class Vector(NamedTuple):
    """All that a program is compiled for."""

    simulation: Simulation
    input_shapes: InputShapes
    width: int
    varies: frozenset[str]  # the inputs that each run has for itself
    masks: bool = False  # as in `rows`
    compiler: Compiler = Compiler.XLA
    block: int = 1  # rounds are played in loops of this length, and then the rest one by one

    def inputs(self) -> InputTree:
        """The shapes and dtypes of the inputs of all runs in this vector."""
        one = self.input_shapes.tree()
        return one._replace(**{x: jax.tree.map(self._widen, getattr(one, x)) for x in self.varies})

    def runs(self) -> Runs:
        """The shapes and dtypes of what this vector carries."""
        one = state_shapes(self.simulation, self.input_shapes)
        states = jax.tree.map(
            lambda x, own: self._widen(x) if own else x, one, self.of_each_run().states
        )
        return Runs(rounds=jax.ShapeDtypeStruct((), np.int32), states=states)

    def of_each_run(self) -> Runs:
        """For each array that it carries, whether that has an axis of runs."""
        one = state_shapes(self.simulation, self.input_shapes)
        return Runs(rounds=False, states=tables.of_each_run(one))

    def records(self) -> Recorded:
        """The shapes and dtypes of what one call of `advance` records."""
        return _records(self)

    def stops(self) -> Stops:
        """Room for those of one call."""
        capacity = jax.tree.leaves(self.records())[0].shape[0]
        ends, recorded = np.zeros(capacity, np.int32), np.zeros(capacity, bool)
        return Stops(ends=ends, recorded=recorded, used=np.int32(0))

    def init(self, inputs: InputTree, seeds: Array) -> Runs:
        init = self._map(self.simulation.init, (self._input_axes(), 0), self._state_axes())
        return Runs(rounds=jnp.int32(0), states=init(inputs, seeds))

    def advance(
        self, inputs: InputTree, stops: Stops, runs: Runs, records: Recorded
    ) -> tuple[Runs, Recorded]:
        """Play to each of the stops, and put what is measured there into `records`."""
        axes = self._input_axes(), self._state_axes(), None
        after_measuring = self._map(self.simulation.after_measuring, axes, self._state_axes())

        def to_stop(index: Array, carry: tuple[Runs, Recorded]) -> tuple[Runs, Recorded]:
            runs, record = self.until(inputs, carry[0], stops.ends[index])
            runs = runs._replace(states=after_measuring(inputs, runs.states, stops.recorded[index]))
            store = functools.partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
            return runs, jax.tree.map(store, carry[1], record)

        return lax.fori_loop(jnp.int32(0), stops.used, to_stop, (runs, records))

    def until(self, inputs: InputTree, runs: Runs, end: Array) -> tuple[Runs, Recorded]:
        """The runs after the round `end`, and their record there."""
        axes = self._state_axes()
        advance = self._map(self.simulation.advance, (self._input_axes(), axes, None), (axes, 0))

        def play(runs: Runs) -> tuple[Runs, object]:
            number = runs.rounds + 1
            states, log = advance(inputs, runs.states, number)
            return Runs(rounds=number, states=states), log

        if self.simulation.logs:  # Every round is then a stop.
            runs, log = play(runs)
            return runs, Recorded(self.measure(inputs, runs), jax.tree.map(lambda x: x[:1], log))

        @functools.partial(jax.jit, inline=True)
        def one(runs: Runs) -> Runs:
            return play(runs)[0]

        def several(runs: Runs) -> Runs:
            return lax.fori_loop(0, self.block, lambda _, x: one(x), runs)

        if self.block > 1:
            runs = lax.while_loop(lambda x: x.rounds + self.block <= end, several, runs)
        runs = lax.while_loop(lambda x: x.rounds < end, one, runs)
        return runs, Recorded(measured=self.measure(inputs, runs), log=None)

    def measure(self, inputs: InputTree, runs: Runs) -> object:
        return _measuring(self)(inputs, runs.states, runs.rounds)

    def _widen(self, one: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((self.width, *one.shape), one.dtype)

    def _state_axes(self) -> object:
        return jax.tree.map(lambda own: 0 if own else None, self.of_each_run().states)

    def _input_axes(self) -> InputTree:
        one = self.input_shapes.tree()
        return one._make(0 if name in self.varies else None for name in one._fields)

    def _map(self, function: Callable, in_axes: tuple, out_axes: object) -> Callable:
        def one(*arguments: object) -> object:
            with rows.by_masks(self.masks), mapping.suited_to(self.compiler):
                return function(*arguments)

        # Without `vmap`, a run is quicker to trace, and shows plain numbers to a debugger.
        def alone(*arguments: object) -> object:
            result = one(*where_mapped(jnp.squeeze, in_axes, arguments))
            return where_mapped(jnp.expand_dims, out_axes, result)

        return jax.vmap(one, in_axes, out_axes) if self.width > 1 else alone


@functools.lru_cache(maxsize=8)
def _measuring(vector: Vector) -> Callable:
    """Jitted so that it is traced once, for its shapes and for the loop."""
    axes = vector._input_axes(), vector._state_axes(), None
    return jax.jit(vector._map(vector.simulation.measure, axes, 0), inline=True)


@functools.lru_cache(maxsize=64)
def _records(vector: Vector) -> Recorded:
    arguments = vector.inputs(), vector.runs()
    with tracing.in_precision(vector.simulation.precision), jax.disable_jit(False):
        if vector.simulation.logs:
            one = jax.eval_shape(vector.until, *arguments, np.int32(0))[1]
        else:
            one = Recorded(measured=jax.eval_shape(vector.measure, *arguments), log=None)
    capacity = max(1, min(MOST_STOPS, _RECORD_BYTES // count_bytes(one)))
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((capacity, *x.shape), x.dtype), one)
