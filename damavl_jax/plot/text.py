"""Labels. Users' names stay text, whatever characters they hold."""

import re
import textwrap
from collections.abc import Iterable

import xarray as xr

from damavl_jax.evaluation.names import GAP_NAMES
from damavl_jax.results import axes, naming

_TIE = "\N{NO-BREAK SPACE}"
_KINDS = {name: gap.label for name, gap in GAP_NAMES.items()}


def plain(text: object, width: int = 60) -> str:
    """`text` wrapped, and safe from matplotlib's mathtext but for what `naming.marked` marked."""
    if naming.MATHS in str(text):
        return str(text).replace("$", r"\$").replace(naming.MATHS, "$")
    # A short remark in brackets stays in one line.
    text = re.sub(
        rf"\([^()]{{0,{max(0, width - 2)}}}\)", lambda x: x[0].replace(" ", _TIE), str(text)
    )
    lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    lines = [line.replace(_TIE, " ") for line in lines]
    # A spec has no spaces, and is best broken after a comma.
    piece = re.compile(f".{{1,{width}}}$|.{{1,{width - 1}}},|.{{{width}}}")
    return "\n".join(part for line in lines for part in piece.findall(line)).replace("$", r"\$")


def phrases(items: Iterable[str], width: int) -> str:
    """`items` in plain lines, broken between them where that is enough."""
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(item) + 2 <= width:
            lines[-1] += f"; {item}"
        else:
            lines.append(item)
    return "\n".join(plain(line, width) for line in lines)


def quantity(array: xr.DataArray, names: naming.Naming, brief: bool = False) -> str:
    """What a variable is, such as `CCE-gap (exact) of the output policy`.

    The `brief` form fits in one line beside a panel for print.
    """
    name, kinds = str(array.name), axes.gap_kinds(array)
    if (given := names.heading(name)) is not None:
        return given
    if name in ("episode_gap", "output_gap"):
        gap = " or ".join(_KINDS[kind] for kind in kinds) or "gap"
        policy = f"{name.removesuffix('_gap')} policy"
        return f"{gap.replace(' (exact)', '')}, {policy}" if brief else f"{gap} of the {policy}"
    return names.variable(name) + f" ({' or '.join(kinds)})" * bool(kinds)


def caption(
    part: xr.DataArray,
    whole: xr.DataArray,
    by: list[str],
    names: naming.Naming,
    label: str | None = None,
    family: str = "",
) -> str:
    """What tells `part` from the rest of `whole`: its place on the axes `by`, and its kind."""
    by = [axis for axis in by if axis != "agent" or whole.sizes[axis] > 1]
    words = [word for word in (label and naming.marked(label), family) if word]
    alone = sum(isinstance(part[axis].item(), str) for axis in by) == 1
    for axis in by:
        value = part[axis].item()
        clear = axis in ("algorithm", "delays") or (alone and axis != "agent")
        if clear or names.given(axis, value) is not None:
            words.append(names.phrase(axis, value))
        else:
            words.append(f"{names.axis(axis)} = {names.value(axis, value)}")
    if not words:
        algorithm = axes.fact(part, "algorithm")
        words = [names.value("algorithm", algorithm) if algorithm else quantity(part, names)]
    if len(axes.gap_kinds(whole)) > 1 and len(kinds := axes.gap_kinds(part)) == 1:
        words += [f"{kinds[0]} gap"] * (kinds != ["exact"] and "gap" not in by)
    if naming.substituted(part):
        words.append("shared output rule")
    return ", ".join(filter(None, words))


def spread(array: xr.DataArray, confidence: float, centre: str = "mean") -> list[str]:
    """How the seeds were combined. A single seed is among a title's facts."""
    seeds = array.sizes["seed"]
    interval = f", {100 * confidence:g}% interval" * (confidence > 0)
    return [f"{centre} of {seeds:,} seeds{interval}"] * (seeds > 1)


def moment(end: xr.DataArray) -> list[str]:
    return [f"{axes.time_unit(end)} {end['episode'].item():,}"] if "episode" in end.coords else []
