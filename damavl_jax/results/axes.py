"""Reading a result: its swept axes, its variables and the facts of its configuration."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from damavl_jax.errors import InputError, one_of
from damavl_jax.evaluation.names import GAP_NAMES
from damavl_jax.simulation.variables import is_own_axis

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

FEW_AGENTS = 8
"""Up to this many get a line each in a figure or a printed summary."""

_WITHIN_A_RUN = ("seed", "episode", "step", "state", "agent", "action")
_OF_AN_OUTPUT_POLICY = ("episode_gap", "output_gap")
_OF_A_KIND = (*_OF_AN_OUTPUT_POLICY, "gain", "output_gain")


def swept(result: xr.Dataset) -> list[str]:
    pairs = ((axis, name) for name, variable in result.data_vars.items() for axis in variable.dims)
    every = (axis for axis, name in pairs if not is_own_axis(axis, name))
    return [str(axis) for axis in dict.fromkeys(every) if axis not in _WITHIN_A_RUN]


def gaps(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if str(name).endswith("_gap")]


def numbered(whole: Labelled) -> Labelled:
    """`whole` with positions for labels on the axes that have none, so that a part keeps them."""
    bare = [axis for axis in whole.dims if axis not in whole.coords]
    return whole.assign_coords({axis: np.arange(whole.sizes[axis]) for axis in bare})


def variable(result: xr.Dataset, name: str, caller: str) -> xr.DataArray:
    """A variable with the result's attributes, and with a seed axis even if one was selected.

    A continuing game has no output policy, so there `nash_gap` stands in for its gaps.
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(f"{caller} needs the Dataset that simulate or sweep returned.")
    if isinstance(name, list | tuple):
        raise InputError(f"{caller} takes one variable. dm.plot.panels draws several.")
    if name in _OF_AN_OUTPUT_POLICY and name not in result and continues(result):
        name = "nash_gap"
    is_gap = name in _OF_A_KIND or (name == "nash_gap" and continues(result))
    if is_gap and name not in result:
        other = next((x for x in ("regret", "returns") if x in result), None)
        advice = f" To use what it has, pass variable={other!r}." if other else ""
        raise InputError(f"{caller} needs a result with {name}; gap 'none' has none.{advice}")
    array = numbered(result[one_of("variable", name, map(str, result.data_vars))])
    if not array.size:
        raise InputError(f"{caller}: the result is empty. Check what was selected from it.")
    return (array if "seed" in array.dims else array.expand_dims("seed")).assign_attrs(result.attrs)


def over_agents(whole: Labelled, most: float = FEW_AGENTS) -> Labelled:
    """`whole` with the mean, the lowest and the highest of its agents, if it has over `most`."""
    if whole.sizes.get("agent", 0) <= most:
        return whole
    if isinstance(whole, xr.Dataset):
        reduced = {name: over_agents(x, most) for name, x in whole.items() if "agent" in x.dims}
        return whole.drop_dims("agent").assign(reduced)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A combination without a gap is all NaN.
        three = [getattr(whole, name)("agent") for name in ("mean", "min", "max")]
    stacked = xr.concat(three, "agent", coords="minimal", compat="override")
    labelled = stacked.assign_coords(agent=["mean", "lowest", "highest"])
    return labelled.transpose(*whole.dims).assign_attrs(whole.attrs)


def apart(whole: Labelled, taken: Iterable[str]) -> Labelled:
    """`whole`, with `new_names` for those that a table made from it needs."""
    own = {*whole.coords, *whole.dims, *(whole.data_vars if isinstance(whole, xr.Dataset) else ())}
    return whole.rename(names) if (names := new_names(own, taken)) else whole


def new_names(own: Collection, taken: Iterable[str]) -> dict[str, str]:
    """A user's setting may have any name. Where that is `taken`, it gets `_setting` after it."""
    names = {name: f"{name}_setting" for name in taken if name in own}
    while any(new in own for new in names.values()):
        names = {name: new + "_" for name, new in names.items()}
    return names


def ignores(array: xr.DataArray, axis: str) -> xr.DataArray:
    """Whether each number is the same all along an axis, as a baseline's is along your setting."""
    return (array == array.isel({axis: 0}, drop=True)).all(axis) & (array.sizes[axis] > 1)


def sign(variable: object) -> int:
    """1 if less of it is better, and −1 if more is."""
    return -1 if variable in ("value", "output_value", "returns") else 1


def final(array: xr.DataArray) -> xr.DataArray:
    return array.isel(episode=-1, missing_dims="ignore").compute().astype(float, keep_attrs=True)


def others(array: xr.DataArray, *but: str) -> list[str]:
    """The axes of `array` besides the seed, the episode and those named."""
    return [str(axis) for axis in array.dims if axis not in ("seed", "episode", *but)]


def places(whole: xr.Dataset | xr.DataArray, axes: Sequence[str]) -> Iterator[dict[str, int]]:
    """Each combination of positions on `axes`, the last varying fastest."""
    for index in np.ndindex(*(whole.sizes[axis] for axis in axes)):
        yield dict(zip(axes, index, strict=True))


def distinct_places(array: xr.DataArray, axes: Sequence[str]) -> Iterator[dict[str, int]]:
    """As `places`, but an algorithm that ignores a setting has one place, without that setting.

    It ignores a setting if its numbers are the same all along it.
    """
    settings = [axis for axis in axes if "algorithm" in axes and array[axis].dtype.kind in "iuf"]
    rest = {axis: set(array.dims) - {axis, "algorithm"} for axis in settings}
    filled = array.fillna(np.inf)  # so that a missing number equals itself
    ignored = {axis: ignores(filled, axis).all(rest[axis]).values for axis in settings}
    for place in places(array, axes):
        idle = [axis for axis in settings if ignored[axis][place["algorithm"]]]
        if not any(place[axis] for axis in idle):
            yield {axis: position for axis, position in place.items() if axis not in idle}


def parts(whole: Labelled, axes: Sequence[str]) -> Iterator[Labelled]:
    """`whole` at each of the `places`."""
    return (whole.isel(place) for place in places(whole, axes))


def values(part: xr.Dataset | xr.DataArray, name: str) -> set[Any]:
    """Every value that a part of the configuration takes within `part`."""
    if name in part.coords:
        return set(part[name].values.ravel().tolist())
    return {part.attrs[name]} if name in part.attrs else set()


def fact(part: xr.Dataset | xr.DataArray, name: str) -> Any:
    """A part of the configuration, or None if it is unknown or varies within `part`."""
    found = values(part, name)
    return found.pop() if len(found) == 1 else None


def time_unit(part: xr.Dataset | xr.DataArray) -> str:
    """`episode`, or `period` if all its games continue."""
    return "period" if continues(part) else "episode"


def continues(part: xr.Dataset | xr.DataArray) -> bool:
    return fact(part, "time_unit") == "period"


def gap_kinds(array: xr.DataArray) -> list[str]:
    """Which kinds of gap `array` holds, if `gap_kind` applies to it."""
    if array.name not in _OF_A_KIND:
        return []
    return sorted(values(array, "gap_kind") & GAP_NAMES.keys())
