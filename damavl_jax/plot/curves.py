"""Gap against episode."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter
from scipy import special

from damavl_jax.errors import InputError, number, one_of
from damavl_jax.plot import text

_DASHES = ("-", "--", ":", "-.")


def gap(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    policy: str = "episode",
    label: str | None = None,
    confidence: float = 0.95,
    **style: Any,
) -> Axes:
    """Draw the mean gap over seeds, with a confidence band for that mean (Student's t).

    Each combination of swept axes gets a curve. `policy` is `episode` or `output`, and `style`
    goes to `Axes.plot`.
    """
    name = one_of("policy", policy, ("episode", "output")) + "_gap"
    confidence = number("confidence", confidence, 0, 1)
    if not isinstance(result, xr.Dataset) or name not in result or "episode" not in result.dims:
        raise InputError(f"plot.gap needs a result with {name} over episodes; gap 'none' has none.")
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    axes = [str(axis) for axis in result[name].dims if axis not in ("seed", "episode")]
    for count, index in enumerate(np.ndindex(*(result.sizes[axis] for axis in axes))):
        part = result.isel(dict(zip(axes, index, strict=True)))
        options = {"linestyle": _DASHES[count // 10 % len(_DASHES)]} if count >= 10 else {}
        caption = text.plain(_caption(part, axes, label, mixed=len(text.gap_kinds(result)) > 1))
        _draw(ax, part[name], confidence, label=caption, **options | style)
    ax.set(xlabel="episode", ylabel=text.gap_label(result, policy))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.grid(True, alpha=0.3)
    ax.legend(frameon=False)
    return ax


def _caption(part: xr.Dataset, axes: list[str], label: str | None, mixed: bool) -> str:
    words = []
    for axis in axes:
        value = part[axis].item()
        clear = isinstance(value, str) and (len(axes) == 1 or axis == "algorithm")
        words.append(value if clear else f"{axis} = {text.value(value)}")
    words = [label, *words] if label else words or [text.fact(part, "algorithm")]
    if mixed and text.fact(part, "gap_kind") == "informed" and "gap" not in axes:
        words.append("informed gap")
    if text.substituted(part):
        words.append("shared output rule")
    caption = ", ".join(map(str, words))
    # A legend leaves out labels that begin with an underscore.
    return "\N{ZERO WIDTH SPACE}" * caption.startswith("_") + caption


def _draw(ax: Axes, gaps: xr.DataArray, confidence: float, **style: Any) -> None:
    values = (
        (gaps if "seed" in gaps.dims else gaps.expand_dims("seed")).transpose("seed", ...).values
    )
    episodes, mean = gaps.episode.values, values.mean(0, dtype=float)
    style.setdefault("marker", "o" if len(mean) == 1 else "")
    (line,) = ax.plot(episodes, mean, **style)
    if len(values) > 1:
        error = values.std(0, ddof=1, dtype=float) / np.sqrt(len(values))
        half = special.stdtrit(len(values) - 1, (1 + confidence) / 2) * error
        ax.fill_between(
            episodes, mean - half, mean + half, color=line.get_color(), alpha=0.25, lw=0
        )
