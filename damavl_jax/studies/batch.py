"""The results of several jobs, side by side."""

from collections.abc import Sequence

import xarray as xr


def join(parts: Sequence[xr.Dataset], axis: str, labels: Sequence[str]) -> xr.Dataset:
    """Results along a new `axis`. An attribute that differs among them becomes a coordinate."""
    joined = xr.concat(parts, axis, combine_attrs="drop_conflicts")
    names = dict.fromkeys(name for part in parts for name in part.attrs)
    differing = [x for x in names if x not in joined.attrs or any(x not in p.attrs for p in parts)]
    facts = {name: (axis, [part.attrs.get(name, "") for part in parts]) for name in differing}
    joined.attrs = {name: value for name, value in joined.attrs.items() if name not in differing}
    return joined.assign_coords(facts | {axis: (axis, list(labels))})
