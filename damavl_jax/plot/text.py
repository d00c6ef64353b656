"""Labels. Users' names stay text, whatever characters they hold."""

import re
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import cbook
from matplotlib.mathtext import MathTextParser

from damavl_jax.evaluation.names import GAP_NAMES
from damavl_jax.results import axes

_KINDS = {name: gap.label for name, gap in GAP_NAMES.items()}
_NAMES = {"nash_gap": "Nash gap", "ce_gap": "CE-gap", "policy": "probability"}


def plain(text: object, width: int = 60) -> str:
    """`text` wrapped, and safe from matplotlib's mathtext."""
    lines = textwrap.wrap(str(text), width, break_long_words=False, break_on_hyphens=False)
    # A spec has no spaces, and is best broken after a comma.
    piece = re.compile(f".{{1,{width}}}$|.{{1,{width - 1}}},|.{{{width}}}")
    return "\n".join(part for line in lines for part in piece.findall(line)).replace("$", r"\$")


def is_maths(label: str | None) -> bool:
    """Whether it has mathematics between dollars that matplotlib can typeset."""
    if not (label and cbook.is_math_text(label)):
        return False
    try:
        MathTextParser("path").parse(label)
    except ValueError:
        return False
    return True


def phrases(items: Iterable[str], width: int) -> str:
    """`items` in plain lines, broken between them where that is enough."""
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(item) + 2 <= width:
            lines[-1] += f"; {item}"
        else:
            lines.append(item)
    return "\n".join(plain(line, width) for line in lines)


def value(label: Any) -> str:
    return str(label) if isinstance(label, str | bool | np.bool_) else f"{label:.10g}"


def substituted(part: xr.DataArray) -> bool:
    """Whether these are the gaps of naive training under another output rule than its own."""
    facts = axes.fact(part, "algorithm"), axes.fact(part, "output_rule")
    return bool(axes.gap_kinds(part)) and facts == ("naive", "shared")


def quantity(array: xr.DataArray) -> str:
    """What a variable is, such as `CCE-gap (exact) of the output policy`."""
    name, kinds = str(array.name), axes.gap_kinds(array)
    if name in ("episode_gap", "output_gap"):
        gap = " or ".join(_KINDS[kind] for kind in kinds) or "gap"
        return f"{gap} of the {name.removesuffix('_gap')} policy"
    return _NAMES.get(name, name.replace("_", " ")) + f" ({' or '.join(kinds)})" * bool(kinds)


def caption(part: xr.DataArray, whole: xr.DataArray, by: list[str], *first: str | None) -> str:
    """What tells `part` from the rest of `whole`: its place on the axes `by`, and its kind."""
    words = [word for word in first if word]
    alone = sum(isinstance(part[axis].item(), str) for axis in by) == 1
    for axis in by:
        label, name = part[axis].item(), "ε" if axis == "epsilon" else axis
        clear = axis == "algorithm" or (alone and axis != "agent")
        words.append(label if clear and isinstance(label, str) else f"{name} = {value(label)}")
    words = words or [axes.fact(part, "algorithm") or quantity(part)]
    if len(axes.gap_kinds(whole)) > 1 and len(kinds := axes.gap_kinds(part)) == 1:
        words += [f"{kinds[0]} gap"] * (kinds != ["exact"] and "gap" not in by)
    if substituted(part):
        words.append("shared output rule")
    return ", ".join(map(str, words))


def spread(array: xr.DataArray, confidence: float, centre: str = "mean") -> list[str]:
    """How the seeds were combined. A single seed is among a title's facts."""
    seeds = array.sizes["seed"]
    interval = f", {100 * confidence:g}% interval" * (confidence > 0)
    return [f"{centre} of {seeds:,} seeds{interval}"] * (seeds > 1)


def moment(end: xr.DataArray) -> list[str]:
    return [f"{axes.time_unit(end)} {end['episode'].item():,}"] if "episode" in end.coords else []
