"""Draw the curves and heat maps of a folder that run or sweep wrote."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

from damavl_jax import specs
from damavl_jax.cli import common
from damavl_jax.errors import InputError, one_of

if TYPE_CHECKING:
    import xarray as xr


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


def execute(options: argparse.Namespace) -> None:
    from damavl_jax.plot import figures, text
    from damavl_jax.sweeps import manifest, results

    source = Path(options.folder).expanduser()
    if (source / manifest.NAME).exists() and not (source / results.NAME).exists():
        raise InputError(f"the sweep in {source} has not finished. Run its command again first.")
    with results.open_result(source) as result:
        chosen = _selected(result, options.select)
        if not text.gap_kinds(chosen):
            raise InputError(f"{source} has no gap to draw. Run it with a gap other than 'none'.")
        folder = common.writable_folder(
            options.out or (source if source.is_dir() else source.parent)
        )
        for name in figures.save_all(chosen, folder, options.format):
            print(f"Wrote {os.path.join(folder, name)}")


def _selected(result: "xr.Dataset", choices: list[str]) -> "xr.Dataset":
    from damavl_jax.plot import text

    positions: dict[str, list[int]] = {}
    for choice in choices:
        axis, equals, value = (part.strip() for part in choice.partition("="))
        if not equals:
            raise InputError(f"--select: cannot read {choice!r}. Write AXIS=VALUE.")
        if not (axes := text.swept_axes(result)):
            raise InputError("--select: these results have no swept axis. Leave it out.")
        labels = result[one_of("axis", axis, axes)].values.tolist()
        label = value if value in labels else specs.parse_value(value)
        if label not in labels:
            one_of(axis, value, map(str, labels))
        positions.setdefault(axis, []).append(labels.index(label))
    return result.isel({axis: list(dict.fromkeys(some)) for axis, some in positions.items()})
