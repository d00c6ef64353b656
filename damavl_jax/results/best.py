"""The best of some swept settings, chosen on half of the seeds and reported on the others."""

import warnings
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from damavl_jax.errors import InputError, is_list, one_of
from damavl_jax.results import axes, summary

_COLUMNS = ("estimate", "low", "high")


def best(
    result: xr.Dataset,
    over: str | Sequence[str],
    *,
    variable: str = "output_gap",
    confidence: float = 0.95,
    maximize: bool | None = None,
) -> xr.Dataset:
    """Choose the best value of a swept setting, and estimate how well it does.

    The first half of the seeds chooses the winner, and the second half measures it. Using the same
    seeds for both would make the winner look better than it is.

    Args:
        result: A result of `sweep` with at least two seeds. Only its last episode is compared.
        over: The name of the axis to choose along, or a list of names. A winner is chosen for each
            combination of the other axes.
        variable: The variable whose mean over seeds is compared.
        confidence: The confidence level of the interval.
        maximize: Whether the highest mean wins. By default it does for `value`, `output_value` and
            `returns`. For any other variable the lowest mean wins.

    Returns:
        An xarray Dataset over the other axes.

        - Each axis in `over` becomes a variable that holds the winning value. It is NaN if that
          axis makes no difference, as when an algorithm does not read the setting.
        - `estimate` is the winner's mean over the second half of the seeds.
        - `low` and `high` are the ends of a bootstrap interval for that mean.

    Example:
        >>> import damavl_jax as dm
        >>> table = {"algorithm": ["damavl", "naive"], "set": {"eta_scale": [0.001, 1]}}
        >>> result = dm.sweep(table | {"game": "prisoners-dilemma", "episodes": 500, "seeds": 8})
        >>> dm.best(result, over="eta_scale").eta_scale.values
        array([1., 1.])
    """
    end = axes.final(axes.variable(result, variable, "best"))
    confidence, swept = summary.check_confidence(confidence), axes.swept(result)
    if not isinstance(maximize, bool | np.bool_ | None):
        raise InputError(f"maximize must be True or False, not {maximize!r:.60}.")
    sign = axes.sign(variable) if maximize is None else -1 if maximize else 1
    if not swept or not (given := list(over) if is_list(over) else [over]):
        raise InputError("best needs a swept axis to choose along. Give a sweep, and name one.")
    names = list(dict.fromkeys(one_of("axis in over", name, swept) for name in given))
    if (seeds := end.sizes["seed"]) < 2:
        raise InputError("best needs two seeds or more: half to choose, and half to report.")
    if axes.gap_kinds(end) and "gap_kind" in end.coords and {*end["gap_kind"].dims} & {*names}:
        warnings.warn("best compares gaps of different kinds. Sweep with one gap.", stacklevel=2)

    end = end.transpose(*axes.others(end, *names), *names, "seed")
    frame = end.isel(dict.fromkeys([*names, "seed"], 0), drop=True)
    runs = end.values.reshape(frame.size, -1, seeds)
    scores = sign * runs[..., : seeds // 2].mean(-1)
    winners, absent = np.where(np.isnan(scores), np.inf, scores).argmin(1), np.isnan(scores).all(1)
    reported = runs[np.arange(len(runs)), winners, seeds // 2 :]
    places = np.unravel_index(winners.reshape(frame.shape), [end.sizes[name] for name in names])
    at = {name: xr.Variable(frame.dims, place) for name, place in zip(names, places, strict=True)}
    table = xr.Dataset(coords=_configuration(end, at))
    for name in names:
        chosen = end[name].variable.isel({name: at[name]})
        # The other axes stay at the winner, since a rival may read a setting that it ignores.
        along = end.variable.isel({axis: at[axis] for axis in names if axis != name})
        idle = axes.ignores(xr.DataArray(along), name).all("seed").transpose(*frame.dims)
        none = absent.reshape(frame.shape) | idle.values
        table[name] = chosen.where(~none) if none.any() else chosen
    table, dims = axes.apart(table, _COLUMNS), axes.apart(frame, _COLUMNS).dims
    columns = summary.mean_intervals(reported, confidence)
    for name, column in zip(_COLUMNS, columns, strict=True):
        table[name] = dims, column.reshape(frame.shape)
    facts = {"variable": end.name, "seeds": reported.shape[1], "confidence": confidence}
    return table.assign_attrs(result.attrs | facts)


def _configuration(end: xr.DataArray, at: dict[str, xr.Variable]) -> dict[Hashable, xr.Variable]:
    """The coordinates of the winners, which are `at` these positions on the chosen axes."""
    return {
        name: fact.variable.isel(at, missing_dims="ignore")
        for name, fact in end.coords.items()
        if name not in at and "seed" not in fact.dims
    }
