"""What the argument `measure` asks for: built-in measures, and a user's own functions."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from damavl_jax.errors import InputError, is_list, one_of
from damavl_jax.simulation import variables
from damavl_jax.user_code import imports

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
