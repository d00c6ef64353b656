"""The choice of an engine, and the programs that this process has compiled."""

import functools
import threading
import warnings
from typing import NamedTuple

import jax

from damavl_jax.errors import InputError, one_of
from damavl_jax.native import Unsupported, host
from damavl_jax.simulation.engines import native, xla
from damavl_jax.simulation.engines.vector import Program, Vector

ENGINES = ("auto", "native", "xla")

_lock = threading.Lock()


class Engine(NamedTuple):
    name: str  # native or xla
    devices: tuple
    forced: bool = False  # whether the user asked for this one
    eager: bool = False
    note: str = ""  # why `auto` is not native

    def fall_back(self, reason: str) -> "Engine":
        if self.forced:
            raise InputError(f"the native engine cannot run this: {reason}. Use engine 'xla'.")
        note = f"XLA ran in place of the native engine, which is faster on a CPU, since {reason}."
        return Engine("xla", tuple(jax.local_devices()), note=note)


def choose(engine: str, devices: tuple | None = None) -> Engine:
    """The engine to try first. `auto` is native on a CPU."""
    devices, forced = (
        devices or tuple(jax.local_devices()),
        one_of("engine", engine, ENGINES) != "auto",
    )
    if jax.config.jax_disable_jit and engine != "native":
        note = "JAX's jit is disabled, so the run went one operation at a time."
        return Engine("xla", devices[:1], forced, eager=True, note=note)
    if engine == "xla" or (not forced and devices[0].platform != "cpu"):
        return Engine("xla", devices, forced)
    chosen = Engine("native", devices[:1] if devices[0].platform == "cpu" else (_HOST,), forced)
    try:
        host()
    except Unsupported as error:
        chosen = chosen.fall_back(str(error))
        warnings.warn(chosen.note, stacklevel=2)
    return chosen


class _Host(NamedTuple):
    """Stands for the CPU where JAX's own devices are accelerators."""

    platform: str = "cpu"
    device_kind: str = "cpu"


_HOST = _Host()


def get(engine: Engine, vector: Vector) -> Program | Engine:
    """The compiled program, or the engine to use in place of one that cannot compile it."""
    # A function's own draws depend on this setting, although its traced program does not.
    drawing = jax.config.jax_threefry_partitionable
    with _lock, jax.enable_x64(vector.structure.dtype == "float64"), jax.disable_jit(False):
        before = compilations()
        made = _compile(engine._replace(forced=False, note=""), vector, drawing)
    if not isinstance(made, str):
        return made
    other = engine.fall_back(made)
    if compilations() > before:
        warnings.warn(other.note, stacklevel=2)
    return other


def compilations() -> int:
    """How many programs this process has compiled."""
    return _compile.cache_info().misses


@functools.lru_cache(maxsize=32)
def _compile(engine: Engine, vector: Vector, _: bool) -> Program | str:
    if engine.name == "xla":
        return xla.Program(vector, engine.devices, engine.eager)
    try:
        return native.Program(vector)
    except Unsupported as error:
        return str(error)
