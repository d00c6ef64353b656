"""What figures and tables call the axes and values of a result: a user's `labels`, or else ours."""

import collections
import difflib
import re
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from damavl_jax.errors import InputError
from damavl_jax.results import axes, numbers, readable

MATHS = "\ue000"
"""Stands for each dollar around mathematics in a user's label, so that other dollars stay text."""

Labels = Mapping[Any, Any] | None

_FACTS = ("game", "delays", "noise", "algorithm", "preset")
_NUMBERED = ("seed", "episode", "step", "state")
"""A bare number in `labels` never means one of these."""


class Naming:
    """The names for one result. `labels` is checked against it, and a stray key gets a warning.

    `labels` may also name the `other_variables`, so that one mapping serves a whole paper.
    """

    def __init__(
        self,
        whole: xr.Dataset | xr.DataArray,
        labels: Labels = None,
        other_variables: Iterable[Hashable] = (),
    ) -> None:
        if not isinstance(labels, Mapping | None):
            raise InputError(
                f"labels must be a dict such as {{'damavl': 'Ours'}}, not {labels!r:.60}."
            )
        self._whole = whole
        self._usual: dict[str, dict[Any, str]] = {}
        self._values: dict[tuple[str, Any], str] = {}
        self._headings: dict[str, str] = {}
        self.strays: list[str] = []  # a sentence for each key that matches nothing
        known = _known_values(whole) if labels else {}
        headings = [*_headings(whole, known), *map(str, other_variables)] if labels else []
        for key, text in (labels or {}).items():
            if not isinstance(text, Mapping):
                self._add(key, text, known, headings)
            elif key not in known:
                self.strays.append(_stray(key, "an axis", list(known)))
            else:
                for value, inner in text.items():
                    self._add(value, inner, {key: known[key]}, None)

    def given(self, axis: str, value: Any) -> str | None:
        """The user's text for this value, if there is one."""
        return self._values.get((axis, value))

    def value(self, axis: str, value: Any) -> str:
        if (given := self.given(axis, value)) is not None:
            return given
        if axis not in self._usual:
            self._usual[axis] = _distinct_names(self._whole, axis)
        return self._usual[axis].get(value) or _usual_name(self._whole, axis, value)

    def phrase(self, axis: str, value: Any) -> str:
        """As `value`, after the name of the axis if the value is a bare number."""
        if isinstance(value, str) or self.given(axis, value) is not None:
            return self.value(axis, value)
        return f"{self.axis(axis)} = {self.value(axis, value)}"

    def heading(self, name: str) -> str | None:
        """The user's text for an axis, a variable or a swept number, if there is one."""
        return self._headings.get(name)

    def axis(self, name: str) -> str:
        return self._headings.get(name, readable.AXES.get(name, name))

    def time(self, part: xr.Dataset | xr.DataArray) -> str:
        """The name of the episode axis. In a continuing game, its key may also be `period`."""
        unit = axes.time_unit(part)
        return self._headings.get(unit, self._headings.get("episode", unit))

    def variable(self, name: str) -> str:
        return self._headings.get(name, readable.VARIABLES.get(name, name))

    def number(self, number: numbers.Number) -> str:
        if number.name == number.axis:
            return self.axis(number.axis)
        models = {family.partition(":")[0] for some in number.families for family in some}
        ours = number.axis == "delays" and models & readable.DELAYS.keys()
        usual = readable.DELAY_OPTIONS.get(number.name, number.name) if ours else number.name
        return self._headings.get(number.name, usual)

    def _add(
        self, key: Any, text: Any, known: dict[str, list[Any]], headings: list[str] | None
    ) -> None:
        """`headings` is None if the user named the axis, which is then the only one `known`."""
        if not isinstance(text, str):
            raise InputError(f"labels: {key!r} needs some text, not {text!r:.60}.")
        if headings is not None:
            known = {axis: values for axis, values in known.items() if axis not in _NUMBERED}
        found = {axis: x for axis, values in known.items() for x in values if _matches(key, x)}
        found = {axis: x for axis, x in found.items() if axis in self._whole.dims} or found
        if len(found) > 1:
            first = next(iter(found))
            raise InputError(
                f"labels: {key!r} is a value of {' and of '.join(found)}. Say which, as in "
                f"labels={{{first!r}: {{{key!r}: {text!r}}}}} or --label {first}={key} TEXT."
            )
        if found:
            self._values[found.popitem()] = marked(text)
        elif key in (headings or ()):
            self._headings[key] = marked(text)
        else:
            values = [written(value) for values in known.values() for value in values]
            self.strays.append(_stray(key, "a value or a name", [*values, *(headings or ())]))


def of(
    whole: xr.Dataset | xr.DataArray,
    labels: Labels | Naming,
    other_variables: Iterable[Hashable] = (),
    depth: int = 1,
) -> Naming:
    """The panels of one figure share a `Naming`, which is passed on as it is.

    `depth` counts our functions between the user's code and this one, for the warning.
    """
    if isinstance(labels, Naming):
        return labels
    names = Naming(whole, labels, other_variables)
    for stray in names.strays:
        warnings.warn(f"labels: {stray}", stacklevel=2 + depth)
    return names


def marked(label: str) -> str:
    """A user's label, with `MATHS` for its dollars if matplotlib can typeset what they enclose."""
    dollars = re.compile(r"(?<!\\)\$")
    if not (count := len(dollars.findall(label))) or count % 2:
        return label
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(label)
    except ValueError:
        return label
    return dollars.sub(MATHS, label).replace(r"\$", "$")


def written(value: Any) -> str:
    """A value of an axis as the user would write it."""
    return f"{value:.10g}" if isinstance(value, float | np.floating) else str(value)


def substituted(part: xr.DataArray) -> bool:
    """Whether these are the gaps of naive training under another output rule than its own."""
    facts = axes.fact(part, "algorithm"), axes.fact(part, "output_rule")
    return bool(axes.gap_kinds(part)) and facts == ("naive", "shared")


def identity(part: xr.Dataset | xr.DataArray) -> str:
    """What the result stores of an algorithm that is not simply a built-in one."""
    return "+".join(x for x in axes.values(part, "algorithm_id") if isinstance(x, str) and x)


def _distinct_names(whole: xr.Dataset | xr.DataArray, axis: str) -> dict[Any, str]:
    """Values that would get the same name keep their own text."""
    if axis not in whole.dims:
        return {}
    names = {
        value: _usual_name(whole.isel({axis: position}), axis, value)
        for position, value in enumerate(whole[axis].values.tolist())
    }
    while True:
        counts = collections.Counter(names.values())
        alike = {x: str(x) for x, name in names.items() if counts[name] > 1 and name != str(x)}
        if not alike:
            return names
        names |= alike


def _usual_name(part: xr.Dataset | xr.DataArray, axis: str, value: Any) -> str:
    if not isinstance(value, str):
        return written(value)
    if axis == "algorithm":
        return readable.algorithm(value, identity(part))
    if axis == "delays":
        # The stored name spells out the options that a label leaves to their defaults.
        ours = value == "default" or value.partition(":")[0] in readable.DELAYS
        in_full = ours and value in axes.values(part, "delays") and axes.fact(part, "delays_name")
        return readable.delays(in_full or value)
    return readable.game(value) if axis == "game" else value


def _known_values(whole: xr.Dataset | xr.DataArray) -> dict[str, list[Any]]:
    """The values of each axis, also of one that was selected, and the families of its specs."""
    known = {name: [whole.attrs[name]] for name in _FACTS if name in whole.attrs}
    for name in dict.fromkeys([*whole.dims, *whole.coords]):
        coordinate = whole[name]
        selected = not coordinate.ndim and not str(name).endswith(("_name", "_id"))
        if (selected or name in whole.dims) and name != "quantity":
            known[str(name)] = coordinate.values.ravel().tolist()
    for number in _options(whole):
        known[number.axis] += [family for some in number.families for family in some]
    return known


def _headings(whole: xr.Dataset | xr.DataArray, known: dict[str, list[Any]]) -> list[str]:
    variables = whole.data_vars if isinstance(whole, xr.Dataset) else [whole.name]
    options = (number.name for number in _options(whole))
    named = (*known, *variables, *axes.values(whole, "quantity"), *options)
    always = ["episode", axes.time_unit(whole), "quantity"]
    return [str(name) for name in (*named, *always) if name not in ("seed", None)]


def _options(whole: xr.Dataset | xr.DataArray) -> Iterator[numbers.Number]:
    among = [str(axis) for axis in whole.dims if whole[axis].dtype.kind in "UO"]
    return (number for number in numbers.swept(whole, among) if number.name != number.axis)


def _matches(key: Any, value: Any) -> bool:
    """A number may be given as text, as it is on the command line."""
    if isinstance(key, str) and not isinstance(value, str):
        try:
            return float(key) == value
        except ValueError:
            return key.lower() == str(value).lower()
    return bool(key == value)


def _stray(key: Any, what: str, known: list[str]) -> str:
    known = list(dict.fromkeys(known))
    specs = [name for name in known if name.startswith(f"{key}:")]
    near = specs or difflib.get_close_matches(str(key).lower(), known, n=1)
    hint = f"Did you mean {near[0]!r}?" if near else f"It has: {', '.join(known[:20])}."
    return f"{key!r} is not {what} of this result. {hint}"
