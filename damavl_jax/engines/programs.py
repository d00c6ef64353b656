"""The choice of an engine, and the programs that this process has compiled and verified."""

import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple, cast

import jax

from damavl_jax.engines import resources
from damavl_jax.engines.contract import Runnable, last_round
from damavl_jax.engines.native import NativeProgram
from damavl_jax.engines.vector import InputTree, Vector
from damavl_jax.engines.verification import passed, trial
from damavl_jax.engines.verification.checks import Check
from damavl_jax.engines.xla import XlaProgram
from damavl_jax.errors import InputError, one_of
from damavl_jax.native import Unsupported, host
from damavl_jax.user_code import tracing

ENGINES = ("auto", "native", "xla")

FEW_RUNS = 2_048
"""Fewer runs of one program do not fill an accelerator, so `auto` plays them on the CPU."""

_lock = threading.Lock()


class Engine(NamedTuple):
    name: str  # native or xla
    devices: tuple
    forced: bool = False  # whether the user asked for this one
    eager: bool = False
    note: str = ""  # what a result should say of this choice
    check: Check = Check.PASSED  # what becomes of native programs
    memory: int | None = None  # the bytes of a device that cannot be asked
    cores: int | None = None  # how many batches may run at once, if not one for each core

    @property
    def accelerator(self) -> bool:
        return self.devices[0].platform != "cpu"

    def for_runs(self, runs: int) -> "Engine":
        """What `auto` takes for so many runs of one program. No timing decides it."""
        if self.forced or self.eager or not self.accelerator or runs >= FEW_RUNS:
            return self
        try:
            host()
        except Unsupported:
            return self
        note = (
            f"The native engine ran on the CPU, since fewer than {FEW_RUNS:,} runs do not fill a "
            f"{self.devices[0].platform.upper()}. Engine 'xla' would use it."
        )
        return Engine("native", (_HOST,), note=note, check=self.check, cores=self.cores)

    def free_memory(self) -> int:
        return self.memory or resources.free_memory(self.devices)

    @property
    def checked(self) -> Check:
        """What holds for its runs."""
        return self.check if self.name == "native" else Check.REFERENCE

    def fall_back(self, reason: str, bug: bool = False) -> "Engine":
        """XLA, with a warning. An error if the user asked for the native engine."""
        refusal = f"the native engine cannot run this: {reason}."
        note = f"XLA ran in place of the native engine, which is faster on a CPU, since {reason}."
        if bug:
            report = (
                "Please report this message to the developers of damavl-jax, with the call or "
                f"command that gave it ({passed.versions()}, {host().cpu})."
            )
            refusal = f"the native engine failed its verification: {reason}. {report}"
            note = f"The native engine failed its verification, so XLA ran: {reason}. {report}"
        if self.forced:
            raise InputError(f"{refusal} Use engine 'xla'.")
        warnings.warn(note, stacklevel=2)
        return Engine("xla", tuple(jax.local_devices()), note=note, cores=self.cores)


def choose(engine: str, devices: tuple | None = None, check: Check = Check.PASSED) -> Engine:
    """The engine to try first. `auto` is native on a CPU, and see `for_runs` elsewhere."""
    devices, forced = (
        devices or tuple(jax.local_devices()),
        one_of("engine", engine, ENGINES) != "auto",
    )
    if jax.config.jax_disable_jit and engine != "native":
        note = "JAX's jit is disabled, so the run went one operation at a time."
        return Engine("xla", devices[:1], forced, eager=True, note=note)
    if engine == "xla" or (not forced and devices[0].platform != "cpu"):
        return Engine("xla", devices, forced, check=check)
    cpu = devices[:1] if devices[0].platform == "cpu" else (_HOST,)
    chosen = Engine("native", cpu, forced, check=check)
    try:
        host()
    except Unsupported as error:
        return chosen.fall_back(str(error))
    return chosen


class _Host(NamedTuple):
    """Stands for the CPU where JAX's own devices are accelerators."""

    platform: str = "cpu"
    device_kind: str = "cpu"


_HOST = _Host()


def on_xla(engine: Engine, vector: Vector) -> XlaProgram:
    """Raises `xla.OutOfMemory`."""
    with _compiling(vector):
        return cast(XlaProgram, _compile(vector, _drawing(), engine.devices, engine.eager))


def natively(
    engine: Engine, vector: Vector, job: Runnable, inputs: Callable[[], InputTree]
) -> NativeProgram:
    """Raises `native.Unsupported`, `native.Bug` or `trial.Mismatch` if it cannot run rightly.

    Args:
        job: one of those that it is going to play.
        inputs: gives those of one vector, if the program has to be verified.
    """
    with _compiling(vector):
        program = cast(NativeProgram, _compile(vector, _drawing()))
        if engine.check == Check.PASSED:
            _verify(program, job, inputs)
            program.keep()
        program.wait()
        return program


def compilations() -> int:
    """How many programs this process has compiled."""
    return _compile.cache_info().misses


@contextlib.contextmanager
def _compiling(vector: Vector) -> Iterator[None]:
    with _lock, tracing.in_precision(vector.simulation.precision), jax.disable_jit(False):
        yield


def _drawing() -> bool:
    """A function's own draws depend on this setting, although its traced program does not."""
    return jax.config.jax_threefry_partitionable


@functools.lru_cache(maxsize=32)
def _compile(
    vector: Vector, _: bool, devices: tuple = (), eager: bool = False
) -> XlaProgram | NativeProgram:
    """For XLA on the `devices`, or without any for the native engine."""
    return XlaProgram(vector, devices, eager) if devices else NativeProgram(vector)


def _verify(program: NativeProgram, job: Runnable, inputs: Callable[[], InputTree]) -> None:
    """A fault could turn two of a user's functions into the same code, so they count too."""
    vector, identity = program.vector, f"{program.digest} {job.code()}"
    effort = job.hints(vector.simulation, vector.width, host().lanes).effort
    rounds = trial.length(vector, last_round(job), effort)
    if passed.covers(identity, rounds.first):
        return
    if (size := trial.memory(vector)) > (free := resources.free_memory()):
        raise Unsupported(
            f"verifying it would take {resources.readable(size)}, and {resources.readable(free)} "
            "is free (verify=False runs it unchecked)"
        )
    trial.run(program, job.trial_inputs(inputs()), rounds)
    passed.add(identity, rounds.first)
