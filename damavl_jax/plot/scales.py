"""Linear and logarithmic axes, and their ticks."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    EngFormatter,
    Formatter,
    FuncFormatter,
    LogFormatterSciNotation,
    NullFormatter,
    NullLocator,
    StrMethodFormatter,
)

from damavl_jax.errors import one_of
from damavl_jax.plot import canvas, text
from damavl_jax.results import naming, numbers


def check_log(log: str | None) -> str | None:
    return None if log is None else one_of("log", log, ("x", "y", "xy", "none"))


def suits_log(number: numbers.Number) -> bool:
    return bool((number.values > 0).sum() > 1 and not (number.values < 0).any())


def for_records(episodes: np.ndarray) -> str:
    """Geometric records crowd into the start of a linear axis."""
    return "x" if len(episodes) >= 8 and 5 * np.median(episodes) < episodes.max() else "none"


def apply(ax: Axes, log: str | None, episodes: str = "") -> None:
    """Make the axes in `log` logarithmic, and write those in `episodes` as 10k and 1M."""
    for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        if name in (log or ""):
            ax.set(**{f"{name}scale": "log"})
        if axis.get_scale() == "log":
            label_log(axis, EngFormatter(sep="") if name in episodes else None)
        elif name in episodes:
            axis.set_major_formatter(EngFormatter(sep=""))
    ax.grid(True, alpha=0.3)


def label_log(axis: Axis, formatter: Formatter | None = None) -> None:
    """An axis of under two decades needs labels between the powers of ten."""
    low, high = sorted(axis.get_view_interval())
    if high > 100 * low:
        axis.set_major_formatter(formatter or LogFormatterSciNotation())
        axis.set_minor_formatter(NullFormatter())
        return
    write = formatter or StrMethodFormatter("{x:g}")
    digits = "123456789" if high < 3 * low else "2357" if high < 10 * low else "25"
    axis.set_major_formatter(write)
    axis.set_minor_formatter(FuncFormatter(lambda x, _: write(x) * (f"{x:e}"[0] in digits)))


def _tick(number: float) -> str:
    return f"{number:,.0f}" if 1e5 <= abs(number) < 1e10 else f"{number:,.6g}"


def number_axis(ax: Axes, number: numbers.Number, log: bool, names: naming.Naming) -> None:
    """Label the swept values themselves. On a log axis, 0 gets a place left of the others."""
    drawn = np.unique(np.concatenate([line.get_xdata() for line in ax.lines]))
    if log and drawn[0] <= 0:
        least = np.abs(drawn[drawn != 0]).min(initial=np.abs(drawn).max() or 1)
        decades = np.log10(max(drawn[-1] / least, 2))
        ax.set_xscale("symlog", linthresh=least, linscale=decades / 5)
        ax.autoscale(axis="x")
    places = ax.xaxis.get_transform().transform(drawn).ravel()
    ticks = [text.plain(names.given(number.axis, x) or _tick(x)) for x in drawn.tolist()]
    letter, kept = (places[-1] - places[0]) / (0.8 * canvas.line_width(ax)), [0]
    for i in range(1, len(drawn)):
        if places[i] - places[kept[-1]] > letter * (len(ticks[i] + ticks[kept[-1]]) / 2 + 1):
            kept.append(i)
    ax.set_xticks(drawn[kept], [ticks[i] for i in kept])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_xlabel(text.plain(names.number(number)))
