"""One run's start and round, compiled by XLA for the CPU, with no `vmap` over runs."""

import concurrent.futures
import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import rows
from damavl_jax.arrays.mapping import Compiler
from damavl_jax.engines.vector import InputTree, Recorded, Runs, Vector, state_shapes
from damavl_jax.engines.verification import rounding

Compared = tuple[Runs, Recorded | None]

_SHAKES = 48
_ROUNDINGS = (1, 4, 16)  # the largest errors of a shaken call, in turn


class XlaFunction:
    """A function under XLA, which compiles in the background. Its results are NumPy's."""

    def __init__(self, function: Callable, *examples: object) -> None:
        with _on_the_cpu(), rows.by_masks(False):
            self._traced = jax.jit(function).trace(*examples)
            lowered = self._traced.lower()
        with_thread = concurrent.futures.ThreadPoolExecutor(1)
        self._compiled = with_thread.submit(lowered.compile)
        with_thread.shutdown(wait=False)

    def __call__(self, *arguments: object) -> Compared:
        with _on_the_cpu():
            return jax.tree.map(np.asarray, self._compiled.result()(*arguments))

    def shaken(self, *arguments: object) -> Iterator[Compared]:
        """Its results under various small errors of rounding, which are the same every time."""
        rng = np.random.default_rng(0)
        for turn in range(_SHAKES):
            errors = rng.uniform(-1, 1, rounding.ERRORS) * _ROUNDINGS[turn % len(_ROUNDINGS)]
            with _on_the_cpu():
                results = self._shaken(errors.astype(np.float32), *jax.tree.leaves(arguments))
            yield self._nested(results)

    def unfused(self, *arguments: object) -> Compared:
        """Its result by one operation at a time. That is slow, but XLA's fusion has faults too."""
        with _on_the_cpu():
            leaves = jax.tree.leaves(arguments)
            return self._nested(rounding.one_at_a_time(self._traced.jaxpr, *leaves))

    def _nested(self, leaves: list[Array]) -> Compared:
        return jax.tree.unflatten(
            jax.tree.structure(self._traced.out_info), map(np.asarray, leaves)
        )

    @functools.cached_property
    def _shaken(self) -> Callable:
        return jax.jit(functools.partial(rounding.evaluate, self._traced.jaxpr))


class Reference(NamedTuple):
    """Each gives a run and its records, which are None at the start."""

    start: XlaFunction  # of `(inputs, seed)`
    advance: XlaFunction  # of `(inputs, run, recorded)`


def of(vector: Vector) -> Reference:
    """Vectors that differ only in how their runs lie side by side share one."""
    alone = vector._replace(width=1, varies=frozenset())
    alone = alone._replace(masks=False, compiler=Compiler.XLA, block=1)
    return _compile(alone, jax.config.jax_threefry_partitionable)


@functools.lru_cache(maxsize=8)
def _compile(vector: Vector, _: bool) -> Reference:
    simulation, inputs = vector.simulation, vector.inputs()

    def start(inputs: InputTree, seed: Array) -> Compared:
        return Runs(rounds=jnp.int32(0), states=simulation.init(inputs, seed)), None

    def advance(inputs: InputTree, run: Runs, recorded: Array) -> Compared:
        number = run.rounds + 1
        state, log = simulation.advance(inputs, run.states, number)
        record = Recorded(measured=simulation.measure(inputs, state, number), log=log)
        state = simulation.after_measuring(inputs, state, recorded)
        return Runs(rounds=number, states=state), record

    run = Runs(rounds=np.int32(0), states=state_shapes(simulation, vector.input_shapes))
    longer = XlaFunction(advance, inputs, run, np.False_)  # It starts compiling first.
    return Reference(start=XlaFunction(start, inputs, np.uint32(0)), advance=longer)


def _on_the_cpu() -> contextlib.AbstractContextManager:
    """Or on JAX's default device, if it was told to use no CPU."""
    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:
        return contextlib.nullcontext()
