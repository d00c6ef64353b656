"""The numbers that a sweep varies: numeric axes, and options in specs like `constant:delay=20`."""

import inspect
import math
import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from damavl_jax import specs
from damavl_jax.delays.loading import MODELS
from damavl_jax.errors import InputError, unknown
from damavl_jax.games.load import BUILT_IN
from damavl_jax.results import axes

_BUILDERS: dict[str, dict[str, Any]] = {"delays": MODELS, "game": BUILT_IN}

_OF_EVERY_MODEL = ("loss", "burst", "per", "summed")
_LENGTHS = {
    "constant": "delay",
    "geometric": "mean",
    "paper": "scale",
    "pareto": "scale",
    "uniform": "high",
}
"""The option of each delay model at whose 0 no reward is late."""

Spec = tuple[str, dict[str, Any]]
"""A label's name and options."""


class Number(NamedTuple):
    axis: str
    name: str  # the axis's own, or an option's
    values: np.ndarray  # for each label of the axis; NaN where it has no such number
    # Each label without the number. Points are joined within a family, and `none` may be in many.
    families: list[list[str]]

    @property
    def address(self) -> str:
        return self.name if self.name == self.axis else f"{self.axis}.{self.name}"


class Series(NamedTuple):
    """Points that differ in the number alone, and so also hold one kind of gap."""

    x: np.ndarray  # ascending
    points: xr.DataArray  # the number's axis comes first
    family: str


def swept(result: xr.Dataset | xr.DataArray, among: list[str]) -> list[Number]:
    """Each number that takes two or more values while the rest of its label stays the same."""
    found = []
    for axis in among:
        labels = result[axis].values
        if labels.dtype.kind in "iuf":
            found.append(Number(axis, axis, labels.astype(float), [[""]] * len(labels)))
            continue
        parsed = [_spec(result, axis, position) for position in range(len(labels))]
        keys = dict.fromkeys(key for _, options in parsed for key in options if key != "seed")
        found += [_option(axis, key, parsed) for key in keys]
    return [number for number in found if _varies(number)]


def choose(found: list[Number], x: str | None) -> Number:
    """The number that `x` names by its own name, its axis or both, or else the only one."""
    if not found:
        raise InputError(
            "the result has no swept number. Sweep a setting, or specs that differ in one "
            "option, such as constant:delay=10 and constant:delay=20."
        )
    matches = [number for number in found if number.address == x]
    matches = matches or [number for number in found if x in (None, number.name, number.axis)]
    if not matches:
        raise unknown("swept number", x, [name(number, found) for number in found])
    # Beside `none`, every delay model has two values, although the user swept something else.
    matches = [number for number in matches if not _only_from_none(number)] or matches
    if len(matches) > 1:
        names = ", ".join(name(number, found) for number in matches)
        raise InputError(f"the result has several swept numbers. Give x as one of: {names}.")
    return matches[0]


def name(number: Number, found: list[Number]) -> str:
    """The shortest name that tells `number` from the others."""
    alike = sum(number.name in (other.name, other.axis) for other in found)
    return number.name if alike == 1 else number.address


def series(array: xr.DataArray, number: Number, distinct: bool = False) -> list[Series]:
    """Split `array` by its other axes, by family and by kind of gap. Absent runs are left out.

    With `distinct`, an algorithm that ignores a setting is not split by it, and its points lack
    that coordinate.
    """
    found, by = [], axes.others(array, number.axis)
    for place in (axes.distinct_places if distinct else axes.places)(array, by):
        ignored = [axis for axis in by if axis not in place]
        part = array.isel(dict.fromkeys(ignored, 0), drop=True).isel(place)
        part = part.transpose(number.axis, ...)
        groups: dict[tuple[str, ...], list[int]] = {}
        for position in np.argsort(number.values, kind="stable"):
            if np.isfinite(number.values[position]) and part[position].notnull().any():
                for family in number.families[position]:
                    key = family, *axes.gap_kinds(part[position])
                    groups.setdefault(key, []).append(position)
        found += [Series(number.values[some], part[some], key[0]) for key, some in groups.items()]
    if not found:
        raise InputError(f"{array.name} is NaN at every {number.name}. Choose another variable.")
    return found


def _parse(label: str) -> Spec:
    if match := re.fullmatch(r"(.*?):(\s*\w+\s*=.*)", label):
        try:
            return match[1].strip(), specs.parse_options(match[2], label)
        except InputError:
            pass  # the name of a user's object, which need not be a spec
    return label, {}


def _spec(result: xr.Dataset | xr.DataArray, axis: str, position: int) -> Spec:
    """A label such as `default` stands for the delays that the result names."""
    label = str(result[axis].values[position])
    if axis == "delays" and label.lower() in ("default", "none"):
        label = axes.fact(result.isel(delays=position), "delays_name") or label
    return _parse(label)


def _option(axis: str, key: str, parsed: list[Spec]) -> Number:
    heads = {head for head, options in parsed if key in options}
    values: list[Any] = []
    families = []
    for head, options in parsed:
        if (axis, head) == ("delays", "none") and (joined := _from_zero(key, options, parsed)):
            values.append(0.0)
            families.append(joined)
            continue
        value = options.get(key, _default(axis, head, key) if head in heads else None)
        values.append(value if type(value) in (int, float) else math.nan)
        families.append([_family(head, options, key)])
    return Number(axis, key, np.array(values, float), families)


def _family(head: str, options: dict[str, Any], key: str) -> str:
    rest = ",".join(f"{k}={v}" for k, v in sorted(options.items()) if k != key)
    return f"{head}:{rest}" if rest else head


def _from_zero(key: str, losses: dict[str, Any], parsed: list[Spec]) -> list[str]:
    """The families that become `none`, with these `losses`, as their option `key` goes to 0.

    If `key` is a length of delay and no family does, `none` is a family of its own.
    """
    heads = {head for head, options in parsed if key in options and _LENGTHS.get(head) == key}
    families = [
        _family(head, options, key)
        for head, options in parsed
        if head in heads
        and not options.get("low")
        and all((options.get(name) or 0) == (losses.get(name) or 0) for name in _OF_EVERY_MODEL)
    ]
    if heads and not families:
        return [_family("none", losses, key)]
    return list(dict.fromkeys(families))


def _default(axis: str, head: str, key: str) -> Any:
    """What a built-in spec means by leaving an option out, as `paper` means `paper:scale=1`."""
    build = _BUILDERS.get(axis, {}).get(head)
    parameter = inspect.signature(build).parameters.get(key) if build else None
    return parameter.default if parameter else None


def _varies(number: Number) -> bool:
    pairs = zip(number.families, number.values, strict=True)
    points = {(family, x) for families, x in pairs for family in families if math.isfinite(x)}
    return len(points) > len({family for family, _ in points})


def _only_from_none(number: Number) -> bool:
    """Whether it is a length of delay that has one value in each family, besides 0."""
    is_length = number.axis == "delays" and number.name in _LENGTHS.values()
    positive = np.where(number.values > 0, number.values, np.nan)
    return is_length and not _varies(number._replace(values=positive))
