"""The simulator's update code, compiled for one cell and shared by all agents of a method.

A call costs about as much per array as its arithmetic does in all, so numbers travel packed.
Cells keep NumPy arrays, which stay float64 outside `jax.enable_x64` and through a pickle.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.lanes import wide
from damavl_jax.learning import means, update
from damavl_jax.learning.records import Released, Sample
from damavl_jax.learning.rules.skipping import Skipping
from damavl_jax.learning.settings import Settings
from damavl_jax.learning.update import Method
from damavl_jax.learning.values import Bounds


class Learner(NamedTuple):
    method: Method
    settings: np.ndarray  # the fields of `Settings`


class Status(NamedTuple):
    """What a decision depends on, beside the mean and the legal actions."""

    step: Any
    number: Any  # n
    used: Any
    holding_high: Any  # Tⁿ⁻¹, as `split` gives it
    holding_low: Any
    holding_at_used: Any
    upper: Any
    lower: Any


class Lesson(NamedTuple):
    """A visit that is being used. The bounds are the cell's then, or now if it is skipped."""

    used: Any  # u, counting this visit
    skipped: Any
    upper: Any
    lower: Any
    action: Any
    chance: Any
    gamma: Any
    reward: Any
    next_upper: Any
    next_lower: Any


def blank_mean(actions: int) -> np.ndarray:
    """A `means.Running` of the two targets and the losses: values above, errors below."""
    return np.zeros((2, 2 + actions))


def split(count: int) -> tuple[int, int]:
    return divmod(count, 1 << wide.BITS)


def decide(
    learner: Learner, mean: np.ndarray, status: Status, legal: np.ndarray
) -> tuple[int, float, float, float, np.ndarray]:
    """Tⁿ, V̄, V̲, γ and the policy."""
    result = _call(_decide, learner, mean, status, legal)
    high, low, upper, lower, gamma = result[:5].tolist()
    return (int(high) << wide.BITS) + int(low), upper, lower, gamma, result[5:].copy()


def include(learner: Learner, mean: np.ndarray, lesson: Lesson) -> np.ndarray:
    return _call(_include, learner, mean, lesson)


def overdue(rule: Skipping, age: int, holding: int, waited: int) -> bool:
    return bool(_overdue(rule, np.array([age, *split(holding), waited], np.int32)))


def _call(
    kernel: Callable, learner: Learner, mean: np.ndarray, numbers: Sequence, *rest: Any
) -> Any:
    with jax.enable_x64(True):
        return np.array(kernel(*learner, mean, np.array(numbers, np.float64), *rest))


@functools.partial(jax.jit, static_argnums=0)
def _decide(method: Method, settings: Array, mean: Array, numbers: Array, legal: Array) -> Array:
    real, count = Status(*numbers[:, None, None]), Status(*numbers[:, None, None].astype(np.int32))
    decision = update.decide(
        method,
        Settings(*settings),
        count.step[0, 0],
        count.number,
        wide.Wide(count.holding_high, count.holding_low),
        Bounds(real.upper, real.lower),
        Released(count.used, real.holding_at_used, _unpack(mean[0])),
        legal[:, None, None],
    )
    return _pack(*decision.holding, *decision.bounds, decision.gamma, decision.policy)


@functools.partial(jax.jit, static_argnums=0)
def _include(method: Method, scalars: Array, mean: Array, numbers: Array) -> Array:
    settings, lesson = Settings(*scalars), Lesson(*numbers[:, None, None])
    bounds, unread = Bounds(lesson.upper, lesson.lower), dict.fromkeys(update.Decision._fields)
    earned = update.earned_sample(
        method,
        settings,
        update.Decision(**{**unread, "bounds": bounds, "gamma": lesson.gamma}),  # type: ignore[arg-type]
        lesson.action.astype(np.int32),
        lesson.chance,
        lesson.reward,
        Bounds(lesson.next_upper, lesson.next_lower),
    )
    sample = means.where(
        lesson.skipped > 0, update.skipped_sample(method, settings, bounds), earned
    )
    running = means.Running(*map(_unpack, mean))
    running = means.include(running, sample, lesson.used.astype(np.int32), method.horizon)
    return jnp.stack([_pack(*part.target, part.loss) for part in running])


@functools.partial(jax.jit, static_argnums=0)
def _overdue(rule: Skipping, counts: Array) -> Array:
    age, high, low, waited = counts
    return rule.overdue(age, wide.Wide(high, low), waited)


def _pack(*arrays: Array) -> Array:
    return jnp.concatenate([array.astype(np.float64).ravel() for array in arrays])


def _unpack(row: Array) -> Sample:
    row = row[:, None, None]
    return Sample(Bounds(row[0], row[1]), row[2:], None)
