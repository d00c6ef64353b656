"""The hashes by which version 0.1 knew a user's functions, so that its folders still resume.

They were hashes of printed jaxprs, in colour on a terminal or in a notebook. Each function here
must trace exactly what that version traced, operation by operation, so it shares no code with
the simulator. Fields and settings that came later are left out.
"""

import dataclasses
import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from damavl_jax.delays.custom import FunctionSampler
from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning.algorithms import Algorithm
from damavl_jax.learning.cells.learner import Cell, Feedback, Learner
from damavl_jax.learning.cells.rules.skipping import ByFunctions
from damavl_jax.learning.settings import SCHEDULES, Settings
from damavl_jax.results import dataset
from damavl_jax.simulation.job import Job
from damavl_jax.user_code import hashing, tracing

_SETTINGS = """d_max c iota bonus_scale eta_scale gamma_scale centre monotone rate_numerator
holding_weight""".split()  # noqa: SIM905
_CELL = """step state horizon states actions legal visits used holding holding_at_used value
settings""".split()  # noqa: SIM905
_FEEDBACK = """action chance policy reward value next_value visit holding used skipped latest_value
step horizon actions settings""".split()  # noqa: SIM905

Hash = Callable[..., tuple[str, Any]]
"""From a function and its arguments to the hash, and the result as zeros."""


def restated(job: Job, facts: dict[str, Any], coloured: bool) -> dict[str, Any]:
    """The job's configuration or description, with the old hashes in place of today's."""

    def hashed(function: Callable, *arguments: Any) -> tuple[str, Any]:
        with hashing.for_a_hash():
            jaxpr, shapes = tracing.trace(function, *arguments)
        plain = re.sub(r"\x1b\[[\d;]*m", "", str(jaxpr))
        text = re.sub(
            r" at 0x[0-9a-f]+", "", jaxpr.pretty_print(use_color=True) if coloured else plain
        )
        data = text.encode() + b"".join(map(tracing.constant_bytes, _constants(jaxpr)))
        return _short(data), jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)

    def once(subject: Any, key: Any, find: Callable[[], str]) -> str:
        return tracing.remembered(subject, ("old", coloured, key), find)

    def plain(function: Callable, *arguments: Any) -> str:
        with jax.numpy_dtype_promotion("standard"):
            return once(function, None, lambda: hashed(function, *arguments)[0])

    if job.structure.reads:
        return facts  # That version could not have run it.
    count, old = jax.ShapeDtypeStruct((), np.int32), {}
    for settings in (job.settings, *job.group_settings):
        for schedule in filter(None, (getattr(settings, name) for name in SCHEDULES)):
            old[dataset.schedule_hash(schedule)] = plain(schedule, count)
    if isinstance(sampler := job.delays.sampler, FunctionSampler):
        key = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))
        old[job.structure.drawing.identity.lasting] = plain(sampler.function, key, *[count] * 5)
    if re.fullmatch("[0-9a-f]{16}", facts.get("algorithm_id", "")):
        parts = []
        for group, settings in zip(job.structure.groups, job.group_settings, strict=True):
            algorithm = group.learner.algorithm
            frame = *Sizes.of(job.game)[1:], job.structure.dtype
            same = frame, id(algorithm.release), jax.tree.structure(settings)
            find = functools.partial(_member, hashed, algorithm, settings, *frame)
            parts.append(f"{once(algorithm.learner, same, find)} {group.agents}")
        old[facts["algorithm_id"]] = _short(" ".join(parts).encode())

    def replaced(fact: Any) -> Any:
        if not isinstance(fact, str):
            return fact
        return re.sub("[0-9a-f]{16}", lambda found: old.get(found[0], found[0]), fact)

    return {name: replaced(fact) for name, fact in facts.items()}


def _short(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _constants(jaxpr: Any) -> Iterator[Any]:
    """The text of a program leaves out its arrays, and those of the programs inside it."""
    yield from getattr(jaxpr, "consts", ())
    plain = getattr(jaxpr, "jaxpr", jaxpr)
    for atom in [*(atom for eqn in plain.eqns for atom in eqn.invars), *plain.outvars]:
        if isinstance(atom, Literal) and np.ndim(atom.val):
            yield atom.val
    for inner in (inner for eqn in plain.eqns for inner in tracing.inner_jaxprs(eqn)):
        yield from _constants(inner)


def _record(kind: Any, names: list[str], *values: Any) -> Any:
    return kind._make(map(dict(zip(names, values, strict=True)).get, kind._fields))


def _like(old: Any, new: Any) -> Any:
    return jax.tree.map(lambda before, after: jnp.asarray(after).astype(before.dtype), old, new)


def _total(high: Any, low: Any, dtype: str) -> Any:
    return high.astype(dtype) * float(1 << 30) + low.astype(dtype)


def _member(
    hashed: Hash,
    algorithm: Algorithm,
    given: Settings,
    horizon: int,
    states: int,
    actions: int,
    dtype: str,
) -> str:
    learner, rule = algorithm.learner, algorithm.release
    if not isinstance(learner, Learner):  # That version had no other kind.
        return ""

    def cell(place: tuple, visits: Any, counts: tuple, value: Any, settings: Settings) -> Cell:
        known = visits, counts[2], _total(counts[0], counts[1], dtype), counts[3], value, settings
        return _record(Cell, _CELL, *place[:2], horizon, states, actions, place[2], *known)

    def as_array(leaf: Any) -> Any:
        array = jnp.asarray(leaf)
        return jnp.asarray(array, dtype if array.dtype.kind == "f" else array.dtype)

    def init(place: tuple, settings: Settings) -> Any:
        visits, zero = jnp.zeros((), np.int32), jnp.zeros((), np.int32)
        counts = zero, zero, zero, jnp.zeros((), dtype)
        return jax.tree.map(as_array, learner.init(cell(place, visits, counts, None, settings)))

    def act(state: Any, *rest: Any) -> Any:
        chances, value = learner.act(state, cell(*rest))
        return _like(np.zeros(actions, dtype), chances), _like(rest[3], value)

    def update(state: Any, lesson: tuple, stamp: tuple, used: Any, *rest: Any) -> Any:
        skipped, latest, step, settings = jnp.asarray(rest[0]), *rest[1:]
        lesson = (*lesson[:3], jnp.where(skipped, 0, lesson[3]), *lesson[4:])
        latest = jax.tree.map(lambda x: jnp.where(skipped, x, jnp.zeros_like(x)), latest)
        known = *lesson, *stamp, used, skipped, latest, step, horizon, actions, settings
        return _like(state, learner.update(state, _record(Feedback, _FEEDBACK, *known)))

    def overdue(age: Any, high: Any, low: Any) -> Any:
        assert isinstance(rule, ByFunctions)
        sides = rule.metric(age.astype(dtype)), rule.threshold(_total(high, low, dtype))
        return jnp.greater(*(jnp.asarray(side).astype(dtype) for side in sides))

    count, real = np.int32(0), np.zeros((), dtype)
    place, counts = (count, count, np.ones(actions, bool)), (count, count, count, real, count)
    numbers = dict.fromkeys([*_SETTINGS, *learner.settings], real)
    settings = dataclasses.replace(given, numbers=numbers)
    with jax.enable_x64(dtype == "float64"):
        first, (state, value) = hashed(init, place, settings)
        second, (policy, _) = hashed(act, state, place, count, counts, value, settings)
        lesson, rest = (
            (count, real, policy, real, value, value),
            (np.False_, value, count, settings),
        )
        third, _ = hashed(update, state, lesson, (count, real), count, *rest)
        released = hashed(overdue, *[count] * 3)[0] if isinstance(rule, ByFunctions) else None
    return f"{_short((first + second + third).encode())} {released or type(rule).__name__}"
