"""Labels. Users' names stay text, whatever characters they hold."""

import re
import textwrap
from typing import Any

import numpy as np
import xarray as xr

_KINDS = {"exact": "CCE-gap (exact)", "informed": "informed gap"}


def plain(text: object, width: int = 60) -> str:
    """`text` wrapped, and safe from matplotlib's mathtext."""
    lines = textwrap.wrap(str(text), width, break_long_words=False, break_on_hyphens=False)
    # A spec has no spaces, and is best broken after a comma.
    piece = re.compile(f".{{1,{width}}}$|.{{1,{width - 1}}},|.{{{width}}}")
    return "\n".join(part for line in lines for part in piece.findall(line)).replace("$", r"\$")


def swept_axes(result: xr.Dataset) -> list[str]:
    every = (axis for variable in result.data_vars.values() for axis in variable.dims)
    return [str(axis) for axis in dict.fromkeys(every) if axis not in ("seed", "episode", "agent")]


def value(label: Any) -> str:
    return str(label) if isinstance(label, str) else f"{label:g}"


def fact(part: xr.Dataset | xr.DataArray, name: str) -> Any:
    """A part of the configuration, or None if it is unknown or varies within `part`."""
    if name not in part.coords:
        return part.attrs.get(name)
    values = set(part[name].values.ravel().tolist())
    return values.pop() if len(values) == 1 else None


def substituted(part: xr.Dataset | xr.DataArray) -> bool:
    """Whether these are the gaps of naive training under another output rule than its own."""
    return fact(part, "algorithm") == "naive" and fact(part, "output_rule") == "shared"


def gap_kinds(result: xr.Dataset | xr.DataArray) -> list[str]:
    return sorted(_KINDS.keys() & set(map(str, np.ravel(result.gap_kind))))


def gap_label(result: xr.Dataset, policy: str) -> str:
    """Which gap of which policy, such as `CCE-gap (exact) of the output policy`."""
    kinds = " or ".join(_KINDS[kind] for kind in gap_kinds(result)) or "gap"
    return plain(f"{kinds} of the {policy} policy", 40)
