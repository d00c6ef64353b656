"""Sample complexity: the episodes after which a gap stays within ε."""

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import stats

from damavl_jax.errors import InputError, number
from damavl_jax.results import axes, summary

NAMES = ("epsilon", "needed", "never", "median", "low", "high")
"""Those of its table."""

_MOST_ROWS = 24


def sample_complexity(
    result: xr.Dataset,
    epsilon: float | Sequence[float],
    *,
    variable: str = "output_gap",
    confidence: float = 0.95,
) -> xr.Dataset:
    """Find how many episodes each run needs until its gap stays at or below `epsilon`.

    Only the recorded episodes are looked at, so the run's `record` sets the resolution.

    Args:
        result: A result of `sweep` or `simulate`.
        epsilon: A positive number. A list of numbers adds the axis `epsilon` to the answer.
        variable: The variable to compare with `epsilon`. The default is the gap that the paper's
            theorems bound.
        confidence: The confidence level of the interval.

    Returns:
        An xarray Dataset over the swept axes.

        - `needed` has, for each seed, the first recorded episode from which the gap never again
          exceeds `epsilon`. It is infinite for a run that ends above `epsilon`.
        - `never` counts the runs that end above `epsilon`.
        - `median` is the median of `needed`. It is infinite if most runs end above `epsilon`.
        - `low` and `high` are the ends of a distribution-free interval for the median. They are NaN
          if there are too few seeds, which at 95% means fewer than 6.

    Example:
        >>> import damavl_jax as dm
        >>> delays = ["constant:delay=10", "constant:delay=40"]
        >>> result = dm.sweep({"delays": delays, "episodes": 2_000, "seeds": 8})
        >>> dm.sample_complexity(result, 0.001).never.values
        array([8., 8.])
    """
    array = axes.apart(axes.variable(result, variable, "sample_complexity"), NAMES)
    if "episode" not in array.dims:
        raise InputError("sample_complexity needs a result with its episode axis.")
    levels, confidence = check_levels(epsilon), summary.check_confidence(confidence)
    outer = axes.others(array)
    array = array.sortby("episode").transpose(*outer, "seed", "episode")
    # One combination at a time, since a result on disk may be larger than the memory.
    found = [[_needed(part, level) for level in levels] for part in axes.parts(array, outer)]
    needed = np.reshape(found, (*array.shape[:-2], len(levels), array.sizes["seed"]))

    seeds, dims = needed.shape[-1], (*outer, "epsilon")
    ranked, absent = np.sort(needed), np.isnan(needed).any(-1)
    rank = int(stats.binom.ppf((1 - confidence) / 2, seeds, 0.5))
    unknown = np.full(absent.shape, np.nan)
    columns = {
        "never": np.isinf(needed).sum(-1),
        "median": ranked[..., (seeds - 1) // 2],
        "low": ranked[..., rank - 1] if rank else unknown,
        "high": ranked[..., seeds - rank] if rank else unknown,
    }
    table = xr.Dataset(
        {"needed": ((*dims, "seed"), needed)}
        | {name: (dims, np.where(absent, np.nan, column)) for name, column in columns.items()},
        array.isel(episode=-1).coords,
        result.attrs | {"variable": array.name, "seeds": seeds, "confidence": confidence},
    ).assign_coords(epsilon=levels)
    return table if np.ndim(epsilon) else table.squeeze("epsilon")


def describe(table: xr.Dataset) -> str:
    """A row of text for each combination of a `sample_complexity`."""
    by, last = axes.others(table["median"]), table["episode"].item()
    kinds = ["gap_kind"] * bool(
        axes.gap_kinds(table["median"].rename(table.attrs["variable"]).assign_attrs(table.attrs))
    )
    rows = [[*by, *kinds, "median", f"{100 * table.attrs['confidence']:g}% interval", "never"]]
    for part in itertools.islice(axes.parts(table, by), _MOST_ROWS):
        if part["never"].notnull():
            ends = (part[name].item() for name in ("median", "low", "high"))
            median, low, high = (f"over {last:,}" if n > last else f"{n:,.0f}" for n in ends)
            interval = "" if part["low"].isnull() else f"[{low}, {high}]"
            labels = [str(axes.fact(part, name)) for name in by + kinds]
            rows.append(
                [
                    *labels,
                    median,
                    interval,
                    f"{part['never'].item():,.0f} of {table.attrs['seeds']:,}",
                ]
            )
    more = table["median"].size - _MOST_ROWS
    return "\n".join(
        [
            f"{axes.time_unit(table).title()}s after which {table.attrs['variable']} stays at or "
            "under epsilon",
            *_aligned(rows),
        ]
        + [f"and {more:,} more combinations"] * (more > 0)
    )


def check_levels(epsilon: float | Sequence[float]) -> list[float]:
    levels = [number("epsilon", level) for level in np.atleast_1d(np.array(epsilon, object))]
    if not levels or min(levels) <= 0 or len(set(levels)) < len(levels):
        raise InputError(f"epsilon must be one or more different numbers above 0, not {epsilon}.")
    return levels


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _needed(runs: xr.DataArray, level: float) -> np.ndarray:
    gaps = runs.values
    staying = np.logical_and.accumulate(gaps[:, ::-1] <= level, axis=1).sum(1)
    episodes = np.append(runs["episode"].values, np.inf)
    return np.where(np.isnan(gaps).all(1), np.nan, episodes[gaps.shape[1] - staying])
