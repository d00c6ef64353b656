"""A check of this machine: whether its engines agree, and how fast each is."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from damavl_jax import native
from damavl_jax.api import simulate
from damavl_jax.engines import compiling, programs, xla
from damavl_jax.engines.family import Family
from damavl_jax.engines.programs import Engine
from damavl_jax.engines.verification import trial
from damavl_jax.engines.verification.checks import Check
from damavl_jax.errors import InputError
from damavl_jax.simulation import preparing
from damavl_jax.simulation.job import Job
from damavl_jax.user_code import tracing


class Case(NamedTuple):
    game: str
    delays: str
    algorithm: str = "damavl"
    timed: bool = True


CASES = {
    "paper": Case("paper", "paper"),
    "mid": Case("random:agents=3,states=10,actions=3,horizon=5", "uniform:low=0,high=50"),
    "lossy": Case(
        "random:agents=2,states=3,actions=2,horizon=2",
        "uniform:high=9,loss=0.05",
        "skip+naive",
        False,
    ),
}
CPU_RUNS, ACCELERATOR_RUNS = (1, 16, 256), (256, 2_048, 16_384)
SECONDS = 0.5
"""About how long each speed is measured."""

_TRIAL_EPISODES, _EARLY = 1_000, 20


class Agreement(NamedTuple):
    case: str
    engine: str
    difference: str  # empty if there is none


class Timing(NamedTuple):
    case: str
    engine: str
    runs: int
    episodes_per_second: float | None  # over all runs; None if they were wrong
    difference: str


def engines() -> dict[str, Engine | str]:
    """Each engine, or why it cannot run here."""
    found: dict[str, Engine | str] = {"native": "", "xla": programs.choose("xla")}
    try:
        native.host()
    except native.Unsupported as error:
        return found | {"native": str(error)}
    return found | {"native": programs.choose("native", check=Check.OFF)}


def agreement(name: str, engine: Engine) -> Agreement:
    """The trial that verifies native programs, here on any engine and never from a cache."""
    runs = 2 * xla.NARROW * len(engine.devices) if engine.accelerator else max(CPU_RUNS)
    family = Family({0: _job(name, _TRIAL_EPISODES)}, runs, engine)
    try:
        setup, program = compiling.working_program(family, family.setup)
        inputs = family.first.trial_inputs(family.some_inputs(setup.vector))
        with tracing.in_precision("float32"):
            trial.run(program, inputs, trial.Length(_TRIAL_EPISODES, _TRIAL_EPISODES))
    except (trial.Mismatch, InputError) as error:
        return Agreement(name, engine.name, str(error))
    return Agreement(name, engine.name, "")


def timings(name: str, usable: list[Engine]) -> Iterator[Timing]:
    """Each size may have a program of its own, so its first episodes are compared once more."""
    first: np.ndarray | None = None
    for engine in usable:
        for runs in (ACCELERATOR_RUNS if engine.accelerator else CPU_RUNS)[::-1]:
            try:
                result = _timed(name, engine, runs)
            except InputError as error:
                yield Timing(name, engine.name, runs, None, str(error))
                continue
            early = result.output_gain.values[:, 0]
            first = early if first is None else first
            count = min(len(first), runs)
            # Rounding can tip a draw, but seldom does so early.
            apart = int((~(abs(early[:count] - first[:count]) < 1e-3)).any(-1).sum())
            if apart > count // 16:
                difference = f"{apart} of {count} seeds differ by episode {_EARLY}"
                yield Timing(name, engine.name, runs, None, difference)
            else:
                yield Timing(
                    name, engine.name, runs, runs * result.episodes / result.run_seconds, ""
                )


def _timed(name: str, engine: Engine, runs: int) -> xr.Dataset:
    episodes, began = 2 * xla.BLOCK, time.monotonic()
    while True:
        prepared = _job(name, episodes)
        result = simulate.run_job(prepared, np.arange(runs), engine=engine.name, verify=True)
        if result.run_seconds > SECONDS / 2 or time.monotonic() > began + 60:
            return result
        episodes *= min(100, max(2, round(SECONDS / result.run_seconds)))


def _job(name: str, episodes: int) -> Job:
    """With a fixed ι, runs of any length begin alike."""
    game, delays, algorithm, _ = CASES[name]
    return preparing.prepare(
        game, delays, algorithm, episodes, settings={"iota": 20}, record=[_EARLY]
    )
