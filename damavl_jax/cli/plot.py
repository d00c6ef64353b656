"""Draw the figures of a folder that run or sweep wrote."""

import argparse
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from damavl_jax import specs
from damavl_jax.cli import common
from damavl_jax.errors import InputError, one_of

if TYPE_CHECKING:
    import xarray as xr

    from damavl_jax.plot.kinds import Request

KINDS = ("curves", "scaling", "heatmap", "sample-complexity", "policy")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="a folder that holds results.nc, or such a file")
    add(
        "--select",
        action="append",
        default=[],
        metavar="AXIS=VALUE",
        help="draw only this value of an axis; may be repeated",
    )
    add("--out", metavar="DIR", help="write the figures here and not beside the results")
    add("--format", choices=("png", "pdf", "svg"), default="png")
    add(
        "--kind",
        action="append",
        default=[],
        choices=KINDS,
        help="draw only this kind of figure; may be repeated",
    )
    add(
        "--variable",
        action="append",
        default=[],
        metavar="NAME",
        help="draw this variable in place of the gaps; may be repeated",
    )
    add("--x", metavar="NUMBER", help="the swept number to draw against, such as delay")
    add(
        "--epsilon",
        action="append",
        default=[],
        type=specs.parse_value,
        metavar="E",
        help="also find the episodes after which the gap stays within E; may be repeated",
    )
    add("--log", choices=("x", "y", "xy", "none"), help="the logarithmic axes")
    add("--size", help="for print: one-column, two-column, or inches such as 3.3x2.5")


def execute(options: argparse.Namespace) -> None:
    from damavl_jax.engines.verification import checks
    from damavl_jax.plot import figures
    from damavl_jax.results import axes
    from damavl_jax.sweeps import manifest, results

    request, source = _request(options), Path(options.folder).expanduser()
    if (source / manifest.NAME).exists() and not (source / results.NAME).exists():
        raise InputError(f"the sweep in {source} has not finished. Run its command again first.")
    with results.open_result(source) as result:
        checks.warn_if_doubtful(result, source)
        chosen = _selected(axes.numbered(result), options.select)
        if not request.chosen(chosen) and not {"policy", "returns", "regret"} & chosen.keys():
            raise InputError(
                f"{source} has no gap to draw. Run it with a gap other than 'none', "
                "or choose a --variable."
            )
        folder = common.writable_folder(
            options.out or (source if source.is_dir() else source.parent)
        )
        names = figures.save_all(chosen, folder, options.format, request)
        if request.epsilon:
            names += _write_complexity(chosen, request, folder)
        for name in names:
            print(f"Wrote {os.path.join(folder, name)}")


def _request(options: argparse.Namespace) -> "Request":
    from damavl_jax.plot import canvas, kinds
    from damavl_jax.results import complexity

    size = options.size
    if size is not None:
        if inches := re.fullmatch(r"([\d.]+)x([\d.]+)", size):
            size = tuple(map(specs.parse_value, inches.groups()))
        canvas.format_of(size)
    epsilon = complexity.check_levels(options.epsilon) if options.epsilon else []
    return kinds.Request(options.kind, options.variable, options.x, epsilon, options.log, size)


def _write_complexity(result: "xr.Dataset", request: "Request", folder: Path) -> list[str]:
    from damavl_jax.plot import figures
    from damavl_jax.results import complexity, export

    names = []
    for variable in request.chosen(result, one=True):
        table = complexity.sample_complexity(result, request.epsilon, variable=variable)
        print(complexity.describe(table))
        own = request._replace(variables=[variable] if request.variables else [])
        names.append(figures.file_name(own.stem("sample-complexity"), "csv"))
        export.export_csv(table, folder / names[-1])
    return names


def _selected(result: "xr.Dataset", choices: list[str]) -> "xr.Dataset":
    positions: dict[str, list[int]] = {}
    for choice in choices:
        axis, equals, value = (part.strip() for part in choice.partition("="))
        if not equals:
            raise InputError(f"--select: cannot read {choice!r}. Write AXIS=VALUE.")
        labels = result[one_of("axis", axis, map(str, result.dims))].values.tolist()
        label = value if value in labels else specs.parse_value(value)
        if label not in labels:
            one_of(axis, value, map(str, labels))
        positions.setdefault(axis, []).append(labels.index(label))
    return result.isel(
        {
            axis: sorted(set(some)) if axis == "episode" else list(dict.fromkeys(some))
            for axis, some in positions.items()
        }
    )
