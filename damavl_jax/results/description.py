"""A result as a few lines of text."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from damavl_jax.evaluation.names import GAP_NAMES
from damavl_jax.results import axes
from damavl_jax.simulation.variables import MEANINGS, THEORY_VARIABLES

_GAP_KINDS = {name: f"{name} ({gap.meaning})" for name, gap in GAP_NAMES.items()} | {"none": "none"}
_FEW_AGENTS = 8  # get a row each
_ROWS = {  # the label, and the meaning
    "episode_gap": ("episode gap", "best gain by deviating from the episode policy"),
    "output_gap": ("output gap", "the same for the output policy, over all episodes"),
    "nash_gap": ("Nash gap", "the same for the last policy"),
    "ce_gap": ("CE-gap", "episode gap if a deviator sees its own next action"),
    "certificate": ("certificate", "the learners' upper minus lower value estimate"),
    "total_delay": ("total delay", "T_K of Theorem 1: the waiting of the used visits"),
    "pending": ("pending visits", "not yet used, for the agent with the most"),
    "skipped": ("skipped visits", "given up on, for the agent with the most"),
    "observed_c": ("observed C", "most unreceived visits of a cell (Assumption 2)"),
    "value": ("value of", "expected return under the episode policy"),
    "returns": ("return of", "mean return earned since episode {since:,}"),
    "regret": ("regret of", "what the best choice of actions would have added so far"),
}
_CONTINUING_ROWS = {
    "nash_gap": ("Nash gap", "best gain by deviating from the current policies"),
    "value": ("value of", "discounted value of those policies"),
}


def describe(result: xr.Dataset) -> str:
    """The configuration, each quantity over the seeds at the last episode, and the notes."""
    unit, gap = axes.time_unit(result), _GAP_KINDS[result.gap_kind]
    if axes.continues(result) and result.gap_kind != "none":
        gap = "exact (the Nash gap of stationary policies)"
    seeds, rows = result.sizes["seed"], list(_rows(result))
    width = max(len(label) for label, _, _ in rows)
    lines = [
        f"{result.algorithm} ({result.preset} preset) on {result.game}, delays {result.delays}"
        + (f", discount {result.discount}" if axes.continues(result) else "")
        + (f", noise {result.noise}" if "noise" in result.attrs else ""),
        f"{seeds:,} seeds x {result.episodes:,} {unit}s, gap: {gap}",
        *([f"Read {result.delay_source}"] if "delay_source" in result.attrs else []),
        "",
        " " * width
        + "".join(f"{title:>11}" for title in ("mean", "min", "max"))
        + f"  over the seeds, at the last {unit}",
    ]
    for label, row, meaning in rows:
        numbers = "".join(f"{x:>11.4g}" for x in (row.mean(dtype=float), row.min(), row.max()))
        lines.append(f"{label:<{width}}{numbers}  {meaning}".rstrip())
    rate = seeds * result.episodes / result.run_seconds
    lines += [
        "",
        f"Compiled in {result.compile_seconds:.1f} s, ran in {result.run_seconds:.1f} s "
        f"({rate:,.0f} {unit}s/s) on {result.device}, with the {result.engine} engine.",
        f"The program was {result.verified}.",
        *(f"Note: {note}" for note in result.notes.splitlines()),
    ]
    return "\n".join(lines)


def _rows(result: xr.Dataset) -> Iterator[tuple[str, np.ndarray, str]]:
    """Each label, its values over the seeds, and its meaning unless the row before gave it."""
    end = result.isel(episode=-1)
    since = 1 + int(result.episode.values[:-1].max(initial=0))
    own = [str(name) for name, x in end.items() if name not in MEANINGS and x.dims == ("seed",)]
    rows = _ROWS | {name: (name, "your measure, as a mean since episode {since:,}") for name in own}
    if axes.continues(result):
        rows = {k: (x, meaning.replace("episode", "period")) for k, (x, meaning) in rows.items()}
        rows |= _CONTINUING_ROWS
    for name, (label, meaning) in rows.items():
        # A learner without bounds on its value has no certificate, and an Agent no total delay.
        if name not in end or (name in THEORY_VARIABLES and end[name].isnull().all()):
            continue
        if "agent" not in end[name].dims:
            yield label, end[name].values, meaning.format(since=since)
            continue
        if end.sizes["agent"] > _FEW_AGENTS:
            over = end[name].astype(float)
            yield f"{label} the mean agent", over.mean("agent").values, meaning.format(since=since)
            yield f"{label} the lowest", over.min("agent").values, ""
            yield f"{label} the highest", over.max("agent").values, ""
            continue
        for index, agent in enumerate(end.agent.values.tolist()):
            told = "" if index else meaning.format(since=since)
            yield f"{label} {agent!r}", end[name].isel(agent=index).values, told
