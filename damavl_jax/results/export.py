"""A result or a summary as a tidy CSV file."""

import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from damavl_jax.errors import InputError, one_of
from damavl_jax.files import atomic_path
from damavl_jax.results import configuration
from damavl_jax.results.axes import over_agents

MOST_AGENTS = 24
_BLOCK_ROWS = 100_000
_FIRST = ("game", "algorithm", "delays", "preset", "gap_kind", "output_rule", "baseline")
_LAST = ("settings", "agent_settings", "notes", "game_fingerprint", "delay_source")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def export_csv(result: xr.Dataset, path: str | os.PathLike, *, agents: str = "auto") -> None:
    """Write a result or a summary to a CSV file, for a spreadsheet, pandas or R.

    The file has one row for each combination of the swept axes, seed and episode, and one column
    for each variable. Every row also holds its whole configuration, with a column such as
    `settings[eta_scale]` for each setting. Text that a spreadsheet would take for a formula is
    written with a leading apostrophe.

    Args:
        result: A Dataset from `simulate`, `sweep`, `summarize` or a similar function. To write
            less, select a part first, such as `result[["output_gap"]].isel(episode=-1)`.
        path: The file to write.
        agents: How to write a variable that has a value for each agent. With `all`, each agent gets
            a column, such as `value[0]`. `auto` does the same for up to 24 agents. For more, it
            writes only `value[mean]`, `value[lowest]` and `value[highest]`.
    """
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not isinstance(result, xr.Dataset) or not result.data_vars:
        raise InputError("export_csv needs a result of sweep, simulate or summarize.")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, not {path!r}.")
    every = (axis for variable in result.data_vars.values() for axis in variable.dims)
    axes = [str(axis) for axis in dict.fromkeys(every) if axis != "agent"]
    result = result.drop_dims(result.sizes.keys() - {*axes, "agent"})
    most = math.inf if one_of("agents", agents, ("auto", "all")) == "all" else MOST_AGENTS
    first = [*_FIRST, *(str(name) for name in result.coords if name not in _LAST)]
    facts = configuration.columns(result)
    result = result.assign_coords({k: x for k, x in facts.items() if k not in result.variables})
    before = [name for name in first if name in result.coords]
    after = [name for name in facts if name in result.coords and name not in before]
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for count, block in enumerate(_blocks(result, axes)):
            table = _table(over_agents(block.compute(), most), axes, before, after)
            table.to_csv(file, header=count == 0, index=False)


def _blocks(result: xr.Dataset, axes: list[str]) -> Iterator[xr.Dataset]:
    """Parts that fit in memory, in the order of the rows."""
    rows = max(1, _BLOCK_ROWS * MOST_AGENTS // max(MOST_AGENTS, result.sizes.get("agent", 0)))
    if math.prod(result.sizes[axis] for axis in axes) <= rows:
        yield result
        return
    step = max(1, rows // math.prod(result.sizes[axis] for axis in axes[1:]))
    for start in range(0, result.sizes[axes[0]], step):
        yield from _blocks(result.isel({axes[0]: slice(start, start + step)}), axes[1:])


def _table(block: xr.Dataset, axes: list[str], before: list[str], after: list[str]) -> Any:
    """The coordinates named in `before` and `after` go on either side of the variables."""
    names = [*axes, *(x for x in (*before, *block.data_vars, *after) if x in block.variables)]
    columns = {str(name): block[name].variable for name in names}
    if "agent" in block.dims:
        columns.pop("agent", None)

    sizes, flat = {axis: block.sizes[axis] for axis in axes}, {}
    for name, column in columns.items():
        if column.dtype.kind in "UO":
            column = column.copy(data=np.vectorize(_as_text, otypes=[object])(column.values))
        parts = {name: column}
        if "agent" in column.dims:
            agents = enumerate(block["agent"].values)
            parts = {f"{name}[{agent}]": column.isel(agent=i) for i, agent in agents}
        for title, part in parts.items():
            flat[_as_text(title)] = " row", part.set_dims(sizes).values.ravel()
    return xr.Dataset(flat).to_dataframe()


def _as_text(label: object) -> object:
    """A number stays one, so that a negative number is not taken for a formula."""
    if isinstance(label, int | float):
        return label
    text = str(label)
    return "'" * text.lstrip(" ").startswith(_FORMULA_STARTS) + text
