"""Labels. Users' names stay text, whatever characters they hold."""

import textwrap

import xarray as xr


def plain(text: object, width: int = 60) -> str:
    """`text` wrapped, and safe from matplotlib's mathtext."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def gap_label(result: xr.Dataset, policy: str) -> str:
    """Which gap of which policy, such as `CCE-gap (exact) of the output policy`."""
    kind = result["gap_kind"].values.ravel() if "gap_kind" in result else [result.gap_kind]
    names = {"exact": "CCE-gap (exact)", "informed": "informed gap"}
    return " or ".join(sorted({names[str(k)] for k in kind})) + f" of the {policy} policy"
