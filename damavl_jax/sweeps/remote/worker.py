"""What runs on a worker: one stretch of one batch, on one core."""

import collections
import importlib.metadata
import os
import platform
import socket
import threading
import time
import uuid
from typing import Any, NamedTuple

from damavl_jax._version import __version__
from damavl_jax.engines import programs
from damavl_jax.engines.batch import Batch
from damavl_jax.engines.family import Family
from damavl_jax.engines.runner import Runner
from damavl_jax.engines.setups import Seating
from damavl_jax.engines.verification.checks import Check
from damavl_jax.errors import InputError
from damavl_jax.simulation.job import Job
from damavl_jax.simulation.preparing import prepare
from damavl_jax.sweeps import identity
from damavl_jax.sweeps.remote import forked, jax_settings, shipping
from damavl_jax.user_code import tracing

_KEPT = 8  # families whose jobs a worker remembers

Runs = dict[str, Any]
"""The fields of a `Batch`, but for its family."""


class Recipe(NamedTuple):
    """A family, as a worker makes it again."""

    arguments: dict[int, dict[str, Any]]  # of `prepare`, by combination
    descriptions: dict[int, dict[str, Any]]  # what the caller made of them
    seeds: int
    engine: str
    check: Check


class Report(NamedTuple):
    worker: str  # different for each thread that takes tasks
    seating: Seating | None = None  # None if it needs the recipe
    note: str = ""  # on its engine
    batches: tuple[Runs, ...] = ()  # all that it was given, however far they are now


class Task:
    """A call of `play` that an executor cannot look into. Dask would search it, and hash it."""

    def __init__(self, contents: dict[str, Any]) -> None:
        self._contents, self._name = contents, uuid.uuid4().hex

    def __call__(self) -> Report:
        return play(self._contents)

    def __dask_tokenize__(self) -> str:
        return self._name

    def __repr__(self) -> str:
        return "damavl"


class _Known(NamedTuple):
    recipe: Recipe
    jobs: dict[int, Job]
    local: threading.local  # a family changes as it runs, so each thread has its own


_known: collections.OrderedDict[str, _Known] = collections.OrderedDict()
_lock = threading.Lock()


def versions() -> dict[str, str]:
    """Of all that decides how an experiment is read and what its runs draw."""
    names = ("jax", "jaxlib", "llvmlite", "numpy", "cloudpickle")
    return {
        "damavl-jax": __version__,
        "Python": ".".join(platform.python_version_tuple()[:2]),
        **{name: importlib.metadata.version(name) for name in names},
        **jax_settings.process_wide(),
    }


def as_runs(batch: Batch) -> Runs:
    return {name: x for name, x in vars(batch).items() if name != "family"}


def play(task: dict[str, Any]) -> Report:
    """A task is plain data, so that any version can read it far enough to refuse it.

    It has the caller's `versions` and `jax_settings`, the `key` of a family and perhaps its packed
    `recipe`. With `runs` it also has the `seconds` to play them for, and `keep_state`.
    """
    if forked.is_fork():
        return forked.call(play, task)
    place = f"the worker {socket.gethostname()}:{os.getpid()}"
    own, theirs = versions(), task["versions"]
    if differing := [
        f"{x} {own.get(x)}, not {theirs[x]}" for x in theirs if own.get(x) != theirs[x]
    ]:
        remedy = "Give the workers the caller's environment."
        if any(difference.startswith("jax_") for difference in differing):
            remedy += " JAX reads a setting from the variable of the same name in capitals."
        raise InputError(f"{place} has {'; '.join(differing)}. {remedy}")
    with jax_settings.applied(task["jax_settings"]):
        return _answer(task, place)


def _answer(task: dict[str, Any], place: str) -> Report:
    name = f"{place}:{threading.get_ident()}"
    try:
        family = _family(task["key"], task["recipe"])
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if family is None:
        return Report(name)
    runs = task.get("runs")
    batches = _stretch(Batch(family, **runs), task["seconds"], task["keep_state"]) if runs else []
    return Report(name, family.setup.seating, family.engine.note, tuple(map(as_runs, batches)))


def _family(key: str, packed: bytes | None) -> Family | None:
    with _lock:
        if key not in _known:
            if packed is None:
                return None
            _known[key] = _prepared(shipping.unpack(packed))
        _known.move_to_end(key)
        recipe, jobs, local = _known[key]
        while len(_known) > _KEPT:
            _known.popitem(last=False)
    if not hasattr(local, "family"):
        engine = programs.choose(recipe.engine, check=recipe.check)._replace(cores=1)
        local.family = Family(jobs, recipe.seeds, engine)
    return local.family


def _prepared(recipe: Recipe) -> _Known:
    with tracing.functions_unchanged():
        jobs = {label: prepare(**given) for label, given in recipe.arguments.items()}
        for label, job in jobs.items():
            found = identity.describe(job, identity.configuration(job))
            wanted = recipe.descriptions[label]
            for name in (name for name in wanted | found if wanted.get(name) != found.get(name)):
                raise InputError(
                    f"the experiment is another one there (its {name} differs). A function of "
                    "yours may read a file, the environment or a random number. Or a pytree "
                    "class of yours may need its keys from a method, tree_flatten_with_keys."
                )
    return _Known(recipe, jobs, threading.local())


def _stretch(batch: Batch, seconds: float, keep_state: bool) -> list[Batch]:
    """Its parts, as they are after about so many seconds of play. Compiling does not count."""
    parts: list[Batch] = []
    began, compiled = time.monotonic(), batch.family.compile_seconds

    def on_progress(episodes: int) -> None:
        spent = time.monotonic() - began - (batch.family.compile_seconds - compiled)
        if episodes > 0 and spent >= seconds:
            runner.stop.set()

    runner = Runner(parts.append, on_progress, parts.append, keep_state=keep_state)
    runner.run([batch])
    return [*parts, *runner.waiting]
