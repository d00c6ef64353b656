"""The compiled programs: one tile of runs on each device."""

import functools
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from damavl_jax.lanes import cpu_options, kernel
from damavl_jax.simulation import episode, measure, state
from damavl_jax.simulation.job import Job
from damavl_jax.simulation.state import Inputs, State, Structure

STOPS = 128
"""The most records that one call of a program makes."""

_lock = threading.Lock()


class Recording(NamedTuple):
    measurements: bool = True
    moves: bool = False  # of the first lane; every episode must then be a stop


class Program(NamedTuple):
    """Arguments and results have a first axis of tiles, one for each device."""

    init: Callable[[Inputs, np.ndarray], State]
    advance: Callable[[Inputs, State, np.ndarray, np.ndarray], tuple[State, Any]]
    sharding: NamedSharding


def advance(
    structure: Structure,
    recording: Recording,
    inputs: Inputs,
    run: State,
    stops: Array,
    count: Array,
) -> tuple[State, Any]:
    """Play up to each of the first `count` of `stops`, and make a record at each."""

    def leg(run: State, stop: Array) -> tuple[State, Any]:
        moves = None
        if recording.moves:
            run, played = episode.play(structure, inputs, run)
            moves = jax.tree.map(lambda x: x[..., 0], measure.describe(structure, inputs, played))
        else:
            run = lax.while_loop(
                lambda run: run.episode < stop,
                lambda run: episode.play(structure, inputs, run)[0],
                run,
            )
        measured = measure.measure(structure, inputs, run) if recording.measurements else None
        return run, (measured, moves)

    # Jitted so that it is traced once, for its shapes and for the loop.
    leg = jax.jit(leg, inline=True)

    def body(index: Array, carry: tuple[State, Any]) -> tuple[State, Any]:
        run, record = leg(carry[0], stops[index])
        store = functools.partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
        return run, jax.tree.map(store, carry[1], record)

    _, shapes = jax.eval_shape(leg, run, stops[0])
    empty = jax.tree.map(lambda x: jnp.zeros((len(stops), *x.shape), x.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), count, body, (run, empty))


def get(job: Job, recording: Recording, devices: tuple) -> tuple[Program, float]:
    """The job's program, and the seconds spent compiling it just now."""
    with _lock:
        began = time.perf_counter()
        program = _compile(job.structure, *job.shapes[1:], recording, devices)
        return program, time.perf_counter() - began


def compilations() -> int:
    """How many programs this process has compiled."""
    return _compile.cache_info().misses


@functools.lru_cache(maxsize=32)
def _compile(
    structure: Structure, nesting: Any, arrays: tuple, recording: Recording, devices: tuple
) -> Program:
    mesh = Mesh(np.array(devices), ("tiles",))
    sharding = NamedSharding(mesh, PartitionSpec("tiles"))

    def spec(shape: tuple[int, ...], dtype: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((len(devices), *shape), dtype, sharding=sharding)

    def build(function: Callable, *arguments: Any, donate: tuple[int, ...] = ()) -> Any:
        def lowered(inner: Callable, options: dict | None) -> Any:
            split = jax.shard_map(
                _on_one_tile(inner),
                mesh=mesh,
                in_specs=sharding.spec,
                out_specs=sharding.spec,
                check_vma=False,
            )
            jitted = jax.jit(
                split, out_shardings=sharding, donate_argnums=donate, compiler_options=options
            )
            return jitted.lower(*arguments)

        if kernel.available(devices[0].platform):
            candidate = lowered(kernel.one_kernel(function), cpu_options.OPTIONS)
            try:
                if kernel.can_emit(candidate.as_text()):
                    with cpu_options.without_unrolling():
                        return candidate.compile()
            except jax.errors.JaxRuntimeError as error:
                warnings.warn(f"using the slower, portable CPU program: {error}", stacklevel=1)
        return lowered(function, None).compile()

    with jax.enable_x64(structure.dtype == "float64"):
        inputs = jax.tree.unflatten(nesting, [spec(*array) for array in arrays])
        seeds = spec((structure.lanes,), np.uint32)
        init = build(functools.partial(state.init, structure), inputs, seeds)
        run = jax.tree.map(lambda x: spec(x.shape[1:], x.dtype), init.out_info)
        loop = functools.partial(advance, structure, recording)
        counts = spec((STOPS,), np.int32), spec((), np.int32)
        return Program(init, build(loop, inputs, run, *counts, donate=(1,)), sharding)


def _on_one_tile(function: Callable) -> Callable:
    def wrapped(*arguments: Any) -> Any:
        result = function(*jax.tree.map(lambda x: x.reshape(x.shape[1:]), arguments))
        return jax.tree.map(lambda x: x[None], result)

    return wrapped
