"""The XLA engine: a vector of runs on each device, under `jit`."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from damavl_jax.arrays.trees import Tree
from damavl_jax.engines.vector import InputTree, Recorded, Runs, Stops, Vector

BLOCK = 100
"""It divides the usual distance between two records."""

NARROW = 64
"""A vector of up to so many runs fills no accelerator, and is all that a CPU gets."""


class OutOfMemory(Exception):
    """A device has too little memory for the vector."""


@contextlib.contextmanager
def _memory_watched() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if "RESOURCE_EXHAUSTED" in str(error):
            raise OutOfMemory(str(error).splitlines()[0][:200]) from None
        raise


def block(width: int) -> int:
    """A GPU asks the host at each turn of a loop whose length it does not know, so rounds are
    played in blocks. That doubles the time to compile, which a narrow vector would not repay.
    """
    return BLOCK if width > NARROW else 1


def advance(vector: Vector, inputs: InputTree, stops: Stops, runs: Runs) -> tuple[Runs, Recorded]:
    empty = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), vector.records())
    return vector.advance(inputs, stops, runs, empty)


class XlaProgram:
    """With `eager`, nothing is compiled, so that a debugger can step into a user's function."""

    def __init__(self, vector: Vector, devices: tuple, eager: bool = False) -> None:
        self.vector, self._eager = vector, eager
        self._sharding = NamedSharding(Mesh(np.array(devices), ("runs",)), PartitionSpec("runs"))
        inputs, seeds = vector.inputs(), np.zeros(vector.width, np.uint32)
        self.init = self._build(vector.init, inputs, seeds)
        arguments = inputs, vector.stops(), vector.runs()
        self.advance = self._build(lambda *x: advance(vector, *x), *arguments, donate=(2,))

    @property
    def bytes(self) -> int:
        """The most that it takes on each device, by the compiler's own figures. 0 if unknown."""
        figures = [] if self._eager else [x.memory_analysis() for x in (self.init, self.advance)]
        return max(map(_bytes, filter(None, figures)), default=0)

    @_memory_watched()
    def start(self, inputs: InputTree, seeds: np.ndarray) -> "_PlayingOnXla":
        given = self.put(inputs)
        return _PlayingOnXla(self, given, self.init(given, self.put(seeds)))

    def put(self, arrays: Tree) -> Tree:
        """Vectors on their devices. Spare devices repeat the work of others."""
        count = self._sharding.num_devices
        filled = jax.tree.map(
            lambda x: x if len(x) == count else x[np.arange(count) % len(x)], arrays
        )
        return jax.device_put(filled, self._sharding)

    @_memory_watched()
    def _build(self, function: Callable, *examples: object, donate: tuple[int, ...] = ()) -> Any:
        def on_one(*arguments: object) -> object:
            with jax.disable_jit(self._eager):
                result = function(*jax.tree.map(lambda x: x.reshape(x.shape[1:]), arguments))
            return jax.tree.map(lambda x: x[None], result)

        def spread(x: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
            shape = (self._sharding.num_devices, *x.shape)
            return jax.ShapeDtypeStruct(shape, x.dtype, sharding=self._sharding)

        if self._eager:
            return on_one
        mesh, spec = self._sharding.mesh, self._sharding.spec
        split = jax.shard_map(on_one, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
        jitted = jax.jit(split, out_shardings=self._sharding, donate_argnums=donate)
        return jitted.lower(*jax.tree.map(spread, examples)).compile()


def _bytes(memory: Any) -> int:
    """`memory` is a compiler's analysis, which has no public type."""
    kept = memory.argument_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    return kept + memory.temp_size_in_bytes


class _PlayingOnXla:
    def __init__(self, program: XlaProgram, inputs: InputTree, runs: Runs) -> None:
        self._program, self._inputs, self._runs = program, inputs, runs

    @_memory_watched()
    def advance(self, stops: Stops) -> tuple[Recorded, np.ndarray]:
        given = self._program.put(jax.tree.map(lambda x: x[None], stops))
        self._runs, records = self._program.advance(self._inputs, given, self._runs)
        return jax.device_get((records, self._program.vector.simulation.status(self._runs.states)))

    def export(self) -> Runs:
        return jax.tree.map(np.array, self._runs)

    @_memory_watched()
    def restore(self, saved: Runs) -> None:
        del self._runs  # The device may not have room for both.
        self._runs = self._program.put(saved)
