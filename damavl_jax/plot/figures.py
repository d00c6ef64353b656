"""The figures that the commands write: which suit a result, and their files."""

import os
import re
from pathlib import Path

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from damavl_jax.errors import InputError
from damavl_jax.files.atomic import atomic_path
from damavl_jax.plot import canvas
from damavl_jax.plot.kinds import KINDS, Named, Request, earnings
from damavl_jax.results import axes, complexity, naming, numbers


def save_all(
    result: xr.Dataset, folder: Path, suffix: str = "png", request: Request | None = None
) -> list[str]:
    """Write the figures of a run or a sweep, and return the files' names."""
    names = []
    for name, figure in draw(result, request or Request()):
        names.append(file_name(name, suffix))
        save(figure, folder / names[-1])
    return names


def file_name(stem: str, suffix: str) -> str:
    """Axes and variables are named by users, and must not lead out of the folder."""
    return re.sub(r"[^\w+-]", "_", stem) + f".{suffix}"


def save(figure: Figure, path: str | os.PathLike) -> None:
    printed = isinstance(figure, canvas.Page) and figure.format.printed
    with atomic_path(path) as temporary, matplotlib.rc_context(canvas.TRUETYPE):
        figure.savefig(temporary, dpi=300 if printed else 130)


def draw(result: xr.Dataset, request: Request) -> Named:
    """Each figure, with the name of its file. A bad request is refused before the first."""
    if result.sizes.get("gap", 0) > 1:
        result = result.drop_sel(gap="none", errors="ignore")
    single = [axis for axis in axes.swept(result) if result.sizes[axis] == 1]
    result = axes.numbered(result).squeeze(single)
    if request.epsilon:
        result = axes.apart(result, complexity.NAMES)
    names = naming.Naming(result, request.labels)
    if names.strays:
        raise InputError(f"--label: {names.strays[0]}")
    request = request._replace(labels=names)
    for name in request.variables:
        axes.variable(result, name, "--variable")
    if "policy" in request.variables:
        raise InputError("policy has a figure of its own. Ask for it with --kind policy.")
    kinds = list(dict.fromkeys(request.kinds)) or _suitable(result, request)
    found = request.numbers(result, with_epsilon="scaling" not in kinds)
    if request.x is not None or ("scaling" in kinds and not found):
        numbers.choose(found, request.x)
    if "heatmap" in kinds and not axes.swept(result):
        raise InputError("a heat map needs a swept axis with several values.")
    if "sample-complexity" in kinds and not request.epsilon:
        raise InputError("sample-complexity needs the gap to reach. Add --epsilon 0.05, say.")
    if "policy" in kinds and "policy" not in result:
        raise InputError("these results hold no policy. Run them with the measure policy.")
    gapless = {"policy", "curves"} if earnings(result) else {"policy"}
    if set(kinds) - gapless and not request.chosen(result):
        raise InputError("these results hold no gap. Choose what to draw with --variable.")
    for kind in kinds:
        yield from KINDS[kind](result, request)


def _suitable(result: xr.Dataset, request: Request) -> list[str]:
    swept, found = axes.swept(result), request.numbers(result)
    one_row = len(swept) == 1 and any(np.isfinite(number.values).all() for number in found)
    drawable = bool(request.chosen(result))
    wanted = {
        "curves": drawable or earnings(result),
        "scaling": drawable and found and not (request.x == "epsilon" and request.epsilon),
        "heatmap": drawable and swept and not one_row,
        "sample-complexity": request.epsilon,
        "policy": "policy" in result and not request.variables,
    }
    return [kind for kind, suits in wanted.items() if suits]
