"""The results of `paper.run` as Markdown that also reads well on a terminal."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from damavl_jax.studies import claims, intervals


def markdown(result: xr.Dataset) -> str:
    size = f"{result.sizes['seed']:,} seeds and K = {result.episodes:,} episodes"
    level = f"{intervals.CONFIDENCE:.0%}"
    blocks = [
        "## Gaps",
        f"Exact CCE-gaps at episode K, as means with {level} intervals. Each run has {size}.",
        f"The programs were {'; '.join(sorted(set(np.ravel(result.verified))))}.",
        _table(("run", "algorithm", "delays", "episode policy", "output policy"), _gaps(result)),
        "## Claims",
        _table(claims.Finding._fields, claims.judge(result)),
        f"A claim holds or fails if the {level} interval over paired seeds lies on one side of\n"
        "its criterion, and is undecided otherwise.",
        "\n".join(f"- {name}: {meaning}." for name, meaning in claims.CRITERIA.items()),
        "## Runs and the theorems",
        "\n".join(
            f"- {run}: {' '.join(notes.splitlines()) or 'It meets the assumptions.'}"
            for run, notes in zip(result.run.values, result.notes.values, strict=True)
        ),
    ]
    return "\n\n".join(blocks) + "\n"


def _gaps(result: xr.Dataset) -> list[list[str]]:
    rows = []
    for run in result.run.values:
        end = result.sel(run=run).isel(episode=-1)
        gaps = [str(intervals.of_mean(end[f"{policy}_gap"])) for policy in claims.POLICIES]
        rows.append([str(run), end.algorithm.item(), end.delays.item(), *gaps])
    return rows


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
