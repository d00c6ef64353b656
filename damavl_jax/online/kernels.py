"""A learner's functions, compiled for one cell and shared by all agents that compute the same.

A call costs about as much per array as its arithmetic does in all, so numbers travel packed.
Cells keep NumPy arrays, which stay float64 outside `jax.enable_x64` and through a pickle.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import wide
from damavl_jax.learning import status
from damavl_jax.learning.cells.calls import CellLearner, InspectedLearner, Place, bounds_in
from damavl_jax.learning.cells.learner import FULL_INFORMATION
from damavl_jax.learning.cells.rules.contract import Skip, Turn
from damavl_jax.learning.cells.rules.skipping import ByFunctions
from damavl_jax.learning.moves import Counts
from damavl_jax.learning.settings import Settings
from damavl_jax.user_code import tracing


class KernelKey(NamedTuple):
    """The static part of a learner."""

    learner: InspectedLearner
    names: tuple[str, ...]  # of its numeric settings
    original_bonus: bool
    eta: Callable | None
    gamma: Callable | None

    def with_settings(self, numbers: Array) -> CellLearner:
        settings = Settings(
            numbers=dict(zip(self.names, numbers, strict=True)),
            original_bonus=self.original_bonus,
            eta=self.eta,
            gamma=self.gamma,
        )
        return CellLearner(self.learner, settings)


class Address(NamedTuple):
    """A `Place`, but for its legal actions."""

    step: int
    state: int
    agent: int
    serial: int
    seed: int


@dataclasses.dataclass(frozen=True)
class Kernels:
    recipe: KernelKey
    numbers: np.ndarray

    @classmethod
    def of(cls, learner: InspectedLearner, settings: Settings) -> "Kernels":
        static = settings.original_bonus, settings.eta, settings.gamma
        recipe = KernelKey(learner, tuple(settings.numbers), *static)
        kernels = cls(recipe, np.array(list(settings.numbers.values())))
        if learner.checked or isinstance(learner.algorithm.release, ByFunctions):
            kernels._compile()
        return kernels

    def _compile(self) -> None:
        """Now, so that a later edit of the user's arrays cannot slip in under this hash."""
        learner, place = self.recipe.learner, Address(step=0, state=0, agent=0, serial=0, seed=0)
        policy = np.full(learner.sizes.actions, 1 / learner.sizes.actions)
        learned, value = self.init(place, policy > 0)
        self.decide(learned, value, (*place, 1, 0, 0, 0), policy > 0)
        vectors = [policy] * len(self.vectors)
        self.include(learned, [1] * 11, policy, value, value, value, *vectors)
        if learner.algorithm.release.skips:
            self.overdue(1, 1)

    @property
    def vectors(self) -> list[str]:
        """The fields of full information that the learner reads."""
        return _vectors(self.recipe.learner)

    def init(self, place: Address, legal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The learner's state and value."""
        both = self._call(_init, place, legal)
        end = len(both) - _size(self.recipe.learner.blank_move.value)
        return both[:end], both[end:]

    def decide(
        self, learned: np.ndarray, value: np.ndarray, counts: Sequence[float], legal: np.ndarray
    ) -> tuple[int, float, float, np.ndarray, np.ndarray]:
        """The `Status` flags, V̄, V̲, the policy and the value.

        `counts` are the `Address`, n′, n, T and Tⁿ.
        """
        result = self._call(_decide, counts, legal, value, learned)
        (flags, upper, lower), end = result[:3].tolist(), 3 + len(legal)
        return int(flags), upper, lower, result[3:end].copy(), result[end:].copy()

    def include(self, learned: np.ndarray, counts: Sequence[float], *arrays: Any) -> Any:
        """The state after one more visit.

        `counts` are the step, the visit's number and T, n, whether it is skipped, the action, its
        chance, the reward, and the episodes of the visit, of its arrival and now. `arrays` are its
        policy, value and next value, the value now, and its `vectors`.
        """
        return self._call(_include, counts, *arrays, learned)

    def overdue(self, age: int, total: int) -> bool:
        counts = np.array([age, *divmod(total, 1 << wide.BITS)], np.int32)
        with tracing.on_the_host():
            return bool(_overdue(self.recipe.learner, counts))

    def _call(self, kernel: Callable, *parts: Any) -> np.ndarray:
        with tracing.on_the_host():
            return np.array(kernel(self.recipe, self.numbers, np.concatenate(parts, dtype=float)))


_COUNT: Any = np.int32(0)
_REAL: Any = np.float64(0)
_ADDRESS = Address(_COUNT, _COUNT, _COUNT, _COUNT, cast(Any, np.uint32(0)))


def _legal(learner: InspectedLearner) -> np.ndarray:
    return np.zeros(learner.sizes.actions, bool)


def _vectors(learner: InspectedLearner) -> list[str]:
    return sorted(learner.reads & FULL_INFORMATION)


@functools.partial(jax.jit, static_argnums=0)
def _init(recipe: KernelKey, numbers: Array, words: Array) -> Array:
    address, legal = _unpack((_ADDRESS, _legal(recipe.learner)), words)
    place = Place(legal=legal, **address._asdict())
    return _pack(recipe.with_settings(numbers).init(place))


@functools.partial(jax.jit, static_argnums=0)
def _decide(recipe: KernelKey, numbers: Array, words: Array) -> Array:
    learner = recipe.learner
    blank = (
        _ADDRESS,
        *[_COUNT] * 2,
        _REAL,
        _REAL,
        _legal(learner),
        learner.blank_move.value,
        learner.acted_on.blank,
    )
    address, visits, used, holding, at_used, legal, value, learned = _unpack(blank, words)
    high, low = (part.astype(np.int32) for part in jnp.divmod(holding, 2.0**wide.BITS))
    counts = Counts(holding=wide.Wide(high, low), used=used, holding_at_used=at_used, skipped=used)
    place = Place(legal=legal, **address._asdict())
    policy, value = recipe.with_settings(numbers).act(learned, place, visits, counts, value)
    return _pack((status.of_policy(policy, legal), bounds_in(value, (), "float64"), policy, value))


@functools.partial(jax.jit, static_argnums=0)
def _include(recipe: KernelKey, numbers: Array, words: Array) -> Array:
    learner, value = recipe.learner, recipe.learner.blank_move.value
    policy, names = learner.blank_move.policy, _vectors(learner)
    counts = _COUNT, _COUNT, _REAL, _COUNT, np.False_, (_COUNT, _REAL, _REAL), [_COUNT] * 3
    arrays = policy, (value, value), value, [policy] * len(names), learner.acted_on.blank
    counts, (policy, values, now, vectors, learned) = _unpack((counts, arrays), words)
    step, visit, holding, used, skip, (action, chance, reward), (earned, arrival, episode) = counts
    move = learner.blank_move._replace(
        policy=policy,
        action=action,
        chance=chance,
        reward=reward,
        delay=arrival - earned - 1,
        value=values[0],
        next_value=values[1],
        episode=earned,
        **dict(zip(names, vectors, strict=True)),
    )
    turn = Turn(step=step, number=visit, holding=holding, used=used)
    skipping = Skip(skipped=skip, latest_value=now, episode=episode)
    return _pack(recipe.with_settings(numbers).update(learned, move, turn, skipping))


@functools.partial(jax.jit, static_argnums=0)
def _overdue(learner: InspectedLearner, counts: Array) -> Array | bool:
    return learner.algorithm.release.overdue(counts[0], wide.Wide(*counts[1:]), "float64")


def _size(tree: Any) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(tree))


def _pack(tree: Any) -> Array:
    leaves = (leaf.astype(np.float64).ravel() for leaf in jax.tree.leaves(tree))
    return jnp.concatenate([np.zeros(0), *leaves])


def _unpack(blank: Any, words: Array) -> Any:
    leaves, nesting = jax.tree.flatten(blank)
    parts = jnp.split(words, np.cumsum([leaf.size for leaf in leaves])[:-1])
    pairs = zip(parts, leaves, strict=True)
    return jax.tree.unflatten(
        nesting, [x.reshape(leaf.shape).astype(leaf.dtype) for x, leaf in pairs]
    )
