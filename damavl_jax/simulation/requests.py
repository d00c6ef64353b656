"""What the argument `measure` asks for, and what a run needs in order to measure that."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from damavl_jax.errors import InputError, is_list, one_of
from damavl_jax.evaluation import shortfall
from damavl_jax.evaluation.own import OwnMeasure
from damavl_jax.games.dynamics import Dynamics, Sizes
from damavl_jax.games.game import Game
from damavl_jax.simulation import variables
from damavl_jax.user_code import imports, tracing

MEASURES = ("policy", "nash_gap", "ce_gap", "returns", "regret", "memory")

Functions: TypeAlias = Mapping[str, Callable | str]
Measure: TypeAlias = str | Functions | Sequence[str | Functions] | None


class Requested(NamedTuple):
    names: tuple[str, ...]  # of the built-in ones, in the order of `MEASURES`
    functions: dict[str, Callable]  # a user's own, in the order of their names

    def as_given(self) -> list[str | Functions]:
        """The same as an argument `measure`, which needs no module to be imported."""
        return [*self.names, *([self.functions] if self.functions else [])]


def read(measure: Measure, folder: str | os.PathLike = "") -> Requested:
    """A module named as in `my_module:NAME` is looked for on Python's path, then in `folder`."""
    names: set[str] = set()
    functions: dict[str, Callable] = {}
    for item in measure if is_list(measure) else [] if measure is None else [measure]:
        if callable(item):
            raise InputError("give your own measure a name, as in measure={'price': function}.")
        if not (isinstance(item, Mapping) or imports.is_meant(item)):
            names.add(one_of("measure", item, MEASURES))
            continue
        for name, given in _by_name(item, folder).items():
            function = _imported(given, folder)
            _check(name, function)
            if functions.setdefault(name, function) is not function:
                raise InputError(f"two measures are named {name!r}. Rename one.")
    return Requested(tuple(x for x in MEASURES if x in names), dict(sorted(functions.items())))


def _by_name(item: object, folder: str | os.PathLike) -> Mapping[str, object]:
    """`my_module:NAME` is a dict of functions, or one function that goes by that name."""
    if isinstance(found := _imported(item, folder), Mapping):
        return found
    return {re.split("[:.]", str(item).strip())[-1]: found}


def _imported(given: object, folder: str | os.PathLike) -> Any:
    return imports.find("measure", str(given), folder) if imports.is_meant(given) else given


def _check(name: object, function: object) -> None:
    if not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
        raise InputError(f"a measure needs a name such as 'price', not {name!r:.60}.")
    if name in variables.TAKEN:
        raise InputError(f"a result already has the name {name!r}. Give your measure another.")
    if not callable(function):
        raise InputError(f"measure {name!r} must be a function of (play), not {function!r:.60}.")


def own_measures(
    functions: dict[str, Callable], shape: Sizes, precision: str
) -> tuple[OwnMeasure, ...]:
    def checked(name: str, function: Callable) -> OwnMeasure:
        key = name, shape, precision
        return tracing.remembered(
            function, key, lambda: OwnMeasure.checked(name, function, shape, precision)
        )

    return tuple(checked(name, function) for name, function in functions.items())


def shortfalls(game: Game, precision: str) -> np.ndarray | None:
    """What the regret of an agent that is alone needs. A game of one step needs nothing."""
    if game.horizon == 1 and (game.discount is None or game.agents > 1):
        return None
    if game.agents > 1:
        raise InputError(
            f"regret is for games of one step or of one agent, and {game.name} has {game.horizon} "
            f"steps and {game.agents} agents. There gap='empirical' measures the best deviation "
            "from the play as it happened."
        )
    key = "shortfalls", precision
    return tracing.remembered(game, key, lambda: shortfall.shortfalls(game).astype(precision))


def unreached(game: Game, dynamics: Dynamics) -> np.ndarray | None:
    """`[N, 2]`: the steps and states that a run leaves out, or None if there are none."""

    def find() -> np.ndarray | None:
        left_out = np.ones((game.horizon, game.states + 1), bool)  # The last takes those that pad.
        for step, labels in dynamics.cells():
            left_out[step, labels] = False
        return np.argwhere(left_out[:, :-1]).astype(np.int32) if left_out[:, :-1].any() else None

    return tracing.remembered(dynamics, "unreached", find)
