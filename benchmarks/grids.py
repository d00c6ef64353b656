"""Whole grids of results, as the CSV files that the manual links to."""

import argparse
from pathlib import Path

import pandas as pd
from numpy.typing import ArrayLike

from damavl_jax.studies import intervals


def add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--csv",
        type=Path,
        default=Path(__file__).with_name("results"),
        metavar="DIR",
        help="where the grids go; by default they replace those in benchmarks/results",
    )


def mean(name: str, samples: ArrayLike) -> dict[str, float]:
    """Two columns: the mean over the seeds, and the half-width of its 95% interval."""
    interval = intervals.of_mean(samples)
    return {name: interval.mean, "half_width": interval.high - interval.mean}


def write(path: Path, rows: pd.DataFrame | list[dict], digits: int = 4) -> None:
    """Save the rows, and print them too."""
    table, rounded = pd.DataFrame(rows), f"{{:.{digits}f}}".format
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False, float_format=rounded, lineterminator="\n")
    print(f"\n{path}\n{table.to_string(index=False, float_format=rounded)}", flush=True)
