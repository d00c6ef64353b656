"""From a setup to a program that works, and what to try next where one does not."""

import functools

from damavl_jax.engines import programs, setups, sizing
from damavl_jax.engines.contract import Buffers
from damavl_jax.engines.family import Family
from damavl_jax.engines.setups import Limits, Setup
from damavl_jax.engines.vector import Program
from damavl_jax.engines.verification.trial import Mismatch
from damavl_jax.engines.xla import OutOfMemory
from damavl_jax.errors import InputError
from damavl_jax.native import Bug, Unsupported


def working_program(family: Family, setup: Setup) -> tuple[Setup, Program]:
    """A compiled and verified program, and its setup, which may be narrower or on XLA."""
    engine, vector = setup.engine, setup.vector
    try:
        if engine.name == "native":
            inputs = functools.partial(family.some_inputs, vector)
            return setup, programs.natively(engine, vector, family.first, inputs)
        program = programs.on_xla(engine, vector)
        share = 1.0
        if engine.accelerator and vector.width > 1:
            share = sizing.USABLE * engine.free_memory() / max(1, program.bytes)
        if share >= 1:
            return setup, program
        limits = setup.limits._replace(widest=max(1, int(vector.width * share)))
    except Unsupported as error:
        limits = setup.limits._replace(engine=engine.fall_back(str(error)))
    except (Bug, Mismatch) as error:
        limits = setup.limits._replace(engine=engine.fall_back(str(error), bug=True))
    except OutOfMemory as error:
        limits = halved(setup, error)
    return working_program(family, setups.choose(family.demand, limits))


def halved(setup: Setup, error: OutOfMemory) -> Limits:
    """Half as many runs on each accelerator, since one has run out of memory."""
    width = setup.size.width
    if width == 1 or not setup.engine.accelerator:
        raise InputError(
            f"the device has too little memory for {width:,} of these runs ({error}). Use "
            "shorter delays, a smaller game or the gap 'none'."
        )
    note = f"The device ran out of memory, so it took at most {width // 2:,} runs at a time."
    return setup.limits._replace(engine=setup.engine._replace(note=note), widest=width // 2)


def roomier(family: Family, wanted: Buffers) -> Limits:
    """The family's limits, with buffers that are at least this large."""
    limits, usable_size = family.setup.limits, family.first.usable_size
    pairs = zip(limits.buffers, wanted, strict=True)
    sizes = (old if new <= old else max(old, usable_size(new)) for old, new in pairs)
    return limits._replace(buffers=tuple(sizes))
