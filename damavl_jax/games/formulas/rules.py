"""The formulas of a game that has no table: one step of it, in its own units."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.games.dynamics import Units
from damavl_jax.user_code import hashing, tracing
from damavl_jax.user_code.hashing import Identity

STATIC = {"static": True}

SLACK = 1e-5
"""By this share of their size, rounding may take rewards past the bounds, or chances' sum off 1."""

LARGE_OFFSET = 16
"""Payoffs of this many times their range lose over a digit if they are rescaled after rounding."""


class ByAction(NamedTuple):
    """What each agent can expect of each of its actions."""

    rewards: Array  # [M, A]
    later: Array | None = None  # [V, M, A]: the next state's worth; None if it stays or is unwanted


class Outline(Protocol):
    """A game without a table, as its rules see it. `game.FormulaGame` explains the attributes."""

    name: str
    horizon: int
    discount: np.ndarray | None
    rules: "Rules"
    recipe: str | None
    bounds: np.ndarray
    units: Units
    initial: np.ndarray
    legal: np.ndarray
    agent_names: tuple[str, ...]
    state_names: tuple[str, ...]
    action_names: tuple[tuple[str, ...], ...]

    @property
    def agents(self) -> int: ...

    @property
    def states(self) -> int: ...

    @property
    def actions(self) -> tuple[int, ...]: ...

    @property
    def layers(self) -> int: ...

    @property
    def limits(self) -> np.ndarray: ...

    @property
    def fingerprint(self) -> str: ...


class Rules(abc.ABC):
    """An implementation is a pytree of its constants.

    `step` and `state` are int32, and the game's own numbers. `worths[V, M, S]` are V ways in which
    each agent values the next states, or None if only rewards are wanted.
    """

    @property
    def code(self) -> "GameCode | None":
        """A user's functions, whose results have to be checked as a run goes."""
        return None

    @property
    def moves(self) -> bool:
        """Whether the state can change."""
        return False

    def play(self, step: Array, state: Array, actions: Array) -> tuple[Array, Array | None]:
        """The rewards `[M]` of `actions[M]`, and the next states' chances `[S]` if it draws one."""
        return own(self.deviate(step, state, actions, None).rewards, actions), None

    def successor(self, state: Array, actions: Array) -> Array | None:
        """The next state, if it `moves` without a draw. Then `play` gives no chances."""
        return None

    @abc.abstractmethod
    def deviate(self, step: Array, state: Array, actions: Array, worths: Array | None) -> ByAction:
        """Against the others' `actions[M]`."""

    @abc.abstractmethod
    def expect(self, step: Array, state: Array, policies: Array, worths: Array | None) -> ByAction:
        """Against the others' independent `policies[M, A]`."""

    @abc.abstractmethod
    def work(self, game: Outline) -> int:
        """About how many operations `expect` takes."""

    def memory(self, game: Outline) -> int:
        """About how many numbers `expect` holds at once."""
        return self.work(game)

    def obstacle(self, game: Outline) -> str | None:
        """Why it cannot `expect`, if so."""
        return None

    def ready(self, game: Outline, dtype: str, expects: bool) -> Self:
        """The rules as a run of this precision takes them."""
        return self

    def for_bounds(self, bounds: np.ndarray) -> Self:
        """The rules as a game with these bounds keeps them."""
        return self


class Signature(NamedTuple):
    """How a user's function is called: with a step, a state and one array."""

    name: str
    parameter: str
    example: np.ndarray
    result: tuple[int, ...]  # its shape


@dataclasses.dataclass(frozen=True)
class GameCode:
    """A user's functions. Two are equal if they compute the same, and so share a compilation."""

    reward: Callable = dataclasses.field(compare=False)
    transition: Callable | None = dataclasses.field(compare=False)
    signatures: tuple[Signature, Signature] = dataclasses.field(compare=False)
    expect: Callable | None = dataclasses.field(default=None, compare=False)
    identity: Identity | None = None
    wide: bool = False  # whether they get int64 in float64. JAX divides int32 in float32 even then.

    def __call__(self, step: Array, state: Array, given: Array) -> tuple[Array, Array | None]:
        """The rewards and the chances, as real numbers."""
        if self.wide and jax.config.jax_enable_x64:
            arguments = (jnp.asarray(x, np.int64) for x in (step, state, given))
            with jax.numpy_dtype_promotion("standard"):
                return dataclasses.replace(self, wide=False)(*arguments)
        rewards = real(self.reward(step, state, given))
        return rewards, real(self.transition(step, state, given)) if self.transition else None

    def check(self) -> None:
        """Refuse functions that cannot be traced, or give the wrong shapes."""
        for function, form in zip((self.reward, self.transition), self.signatures, strict=True):
            if function is not None:
                arguments = np.int32(0), np.int32(0), form.example
                parameters = f"step, state, {form.parameter}"
                tracing.check_numbers(form.name, parameters, function, arguments, form.result)

    def identify(self, dtype: str) -> Identity:
        """What `reward` and `transition` compute now: they may read variables that change."""
        with tracing.in_precision(dtype):
            self.check()
            plain = dataclasses.replace(self, wide=False)
            return hashing.of_call(plain, np.int32(0), np.int32(0), self.signatures[0].example)

    def reads_step(self) -> bool:
        arguments = np.int32(0), np.int32(0), self.signatures[0].example
        return tracing.inputs_read(tracing.trace(self, *arguments)[0])[0]


@dataclasses.dataclass(frozen=True)
class OfFunctions(Rules):
    """Rules that call a reward and a transition function."""

    functions: GameCode = dataclasses.field(metadata=STATIC)
    actions: int = dataclasses.field(metadata=STATIC)

    @property
    def code(self) -> GameCode:
        return self.functions

    @property
    def moves(self) -> bool:
        return self.functions.transition is not None

    def for_bounds(self, bounds: np.ndarray) -> Self:
        if not has_large_offset(bounds):
            return self
        wide = dataclasses.replace(self.functions, wide=True)
        try:
            with tracing.in_precision("float64"):
                tracing.trace(wide, np.int32(0), np.int32(0), wide.signatures[0].example)
        except Exception:  # They insist on int32, or have a mistake that `GameCode.check` names.
            return self
        return dataclasses.replace(self, functions=wide)


def has_large_offset(bounds: np.ndarray) -> bool:
    """Of `bounds[2, M]`."""
    return bool((np.abs(bounds).max(0) > LARGE_OFFSET * (bounds[1] - bounds[0])).any())


def real(numbers: Any) -> Array:
    return jnp.asarray(numbers).astype(float)


def one_hot(actions: Array, count: int) -> Array:
    """`[..., A]`: booleans."""
    return actions[..., None] == np.arange(count, dtype=np.int32).reshape(*[1] * actions.ndim, -1)


def own(by_action: Array, actions: Array) -> Array:
    """Each agent's entry of `[M or 1, A]`. The others may be NaN."""
    return jnp.where(one_hot(actions, by_action.shape[-1]), by_action, 0).sum(-1)


def are_chances(chances: Any) -> Any:
    """Whether each row is a distribution. NumPy's arrays stay NumPy's."""
    return (chances >= 0).all(-1) & (abs(chances.sum(-1) - 1) <= SLACK)


def price(chances: Array, worths: Array) -> Array:
    """`[M, A, S]` and `[V, M, S]` to `[V, M, A]`. A state of chance 0 may be worth NaN."""
    chances, worths = chances[None], worths[:, :, None]
    return jnp.where(chances == 0, 0, chances * worths).sum(-1)


def vetted(chances: Array) -> Array:
    """NaN in place of each row that is no distribution."""
    return jnp.where(are_chances(chances)[..., None], chances, np.nan)
