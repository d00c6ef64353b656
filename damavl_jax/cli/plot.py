"""Draw figures from the results that `damavl run` or `damavl sweep` saved."""

import argparse
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from damavl_jax import specs
from damavl_jax.cli import common
from damavl_jax.errors import InputError, one_of

if TYPE_CHECKING:
    import xarray as xr

    from damavl_jax.plot.kinds import Request

KINDS = ("curves", "scaling", "heatmap", "sample-complexity", "policy")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="the folder that holds results.nc, or the file itself")
    add(
        "--select",
        action="append",
        default=[],
        metavar="AXIS=VALUE",
        help="Draw only this value of a swept axis, as in algorithm=damavl. Repeat the option to "
        "keep several values.",
    )
    add(
        "--out",
        metavar="DIR",
        help="Write the figures here. By default they go beside the results.",
    )
    add(
        "--format",
        choices=("png", "pdf", "svg"),
        default="png",
        help="Write files of this type. The default is png.",
    )
    add(
        "--kind",
        action="append",
        default=[],
        choices=KINDS,
        help="Draw only this kind of figure. You may repeat the option. By default every kind that "
        "suits the results is drawn.",
    )
    add(
        "--variable",
        action="append",
        default=[],
        metavar="NAME",
        help="Draw this variable of the results in place of the gaps. You may repeat the option.",
    )
    add(
        "--x",
        metavar="NUMBER",
        help="Put this swept number on the x axis. It is a swept setting, or an option such as the "
        "mean in geometric:mean=10. By default each swept number gets a figure.",
    )
    add(
        "--epsilon",
        action="append",
        default=[],
        type=specs.parse_value,
        metavar="E",
        help="Also find how many episodes the runs need until their gap stays at or under E. The "
        "answer is printed, drawn and saved as CSV. You may repeat the option.",
    )
    add(
        "--no-fit",
        action="store_true",
        help="In a figure against a swept number, only join the points. By default a power law is "
        "drawn if one fits, and otherwise a star marks the best point.",
    )
    add("--log", choices=("x", "y", "xy", "none"), help="Make these axes logarithmic.")
    add(
        "--size",
        help="Make the figures for print, with small type and no title. The size is one-column, "
        "two-column, or a width and a height in inches such as 3.3x2.5.",
    )
    add(
        "--title",
        metavar="TEXT",
        help='Give every figure this title, or none with "". By default the title describes the '
        "runs, unless you give a --size.",
    )
    add(
        "--label",
        action="append",
        default=[],
        nargs=2,
        metavar=("VALUE", "TEXT"),
        help="Show TEXT in place of a value of an axis, as in --label damavl Ours. If two axes "
        "share the value, write it as AXIS=VALUE. You can rename an axis or a variable in the same "
        "way, and you may repeat the option.",
    )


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
        request = request._replace(labels=_labels(chosen, options.label))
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
    return kinds.Request(
        kinds=options.kind,
        variables=options.variable,
        x=options.x,
        epsilon=epsilon,
        log=options.log,
        size=size,
        title=options.title,
        fit=not options.no_fit,
    )


def _labels(result: "xr.Dataset", pairs: list[list[str]]) -> dict[str, Any]:
    labels: dict[str, Any] = {}
    by_axis: dict[str, dict[str, str]] = {}
    for key, text in pairs:
        axis, equals, value = key.partition("=")
        if equals and (axis in result.coords or axis in result.attrs):
            by_axis.setdefault(axis, {})[value] = text
        else:
            labels[key] = text
    if both := labels.keys() & by_axis.keys():
        raise InputError(f"--label: cannot rename both {min(both)} and a value that names it.")
    return labels | by_axis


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
