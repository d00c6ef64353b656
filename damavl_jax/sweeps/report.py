"""A plan and a summary as a few lines of text."""

import itertools

import numpy as np
import xarray as xr

from damavl_jax.engines.resources import free_memory, readable
from damavl_jax.results import axes
from damavl_jax.sweeps import shards
from damavl_jax.sweeps.plan import Plan
from damavl_jax.sweeps.shards import Shard
from damavl_jax.sweeps.work import DONE, ELSEWHERE, Work

_MOST_LABELS = 8
_MOST_ROWS = 24


def of_plan(plan: Plan, work: Work, shard: Shard | None = None, remote: bool = False) -> str:
    """With `remote`, an executor's workers play, so this machine's hardware is left out."""
    combinations, runs = len(plan.grid.jobs), work.origins.size
    kinds = ", ".join(sorted({job.gap_kind for job in plan.grid.jobs}))
    devices = f"{len(plan.devices)} x {plan.devices[0].device_kind}"
    lines = {axis: _some(labels) for axis, labels in plan.grid.labels.items()}
    lines |= {
        "runs": f"{runs:,} ({combinations:,} combinations x {len(work.seeds):,} seeds) "
        f"of {plan.episodes:,} episodes",
        "gap kind": kinds,
        "engine": ", ".join(sorted({family.engine.name for family in plan.families})),
        "compilations": f"{len(plan.families):,}",
        "batches": _batches(plan),
        "devices": devices,
        "memory": f"{readable(plan.memory)} besides JAX itself, "
        f"of {readable(free_memory(plan.devices))} free",
        "disk": f"{readable(runs * plan.run_bytes)} of results, and as much in chunks",
    }
    if remote:
        lines = {
            k: x for k, x in lines.items() if k not in ("engine", "batches", "devices", "memory")
        }
    if shard:
        runs = int((work.origins != ELSEWHERE).sum())
        lines["shard"] = f"{shard}, with {runs:,} of the runs"
    total, left = runs * plan.episodes, work.episodes_left(plan.episodes)
    if left < total:
        lines["done"] = f"{total - left:,} of {total:,} episodes ({1 - left / total:.0%})"
        if (unfinished := work.origins > DONE).any():
            lines["missing"] = of_missing(plan, unfinished)
    if plan.past.identifiers:
        lines["extends"] = f"the sweep of {plan.past.episodes:,} episodes, with its ι and records"
    if extra := len(work.seeds) - len(plan.seeds):
        lines["kept"] = f"{extra:,} seeds that the results hold and the experiment no longer lists"
    width = max(map(len, lines))
    return "\n".join(f"{name.ljust(width)}  {line}" for name, line in lines.items())


def of_missing(plan: Plan, missing: np.ndarray) -> str:
    """Which of the runs `[combination, seed]` are not finished."""
    counts = missing.sum(1)
    names = (
        [f"{counts[x]:,} of {plan.grid.name(x)}" for x in np.flatnonzero(counts).tolist()]
        if plan.grid.labels
        else []
    )
    return f"{counts.sum():,} runs" + f": {_some(names)}" * bool(names)


def of_shard(plan: Plan, shard: Shard, missing: np.ndarray) -> str:
    """What a shard says if it ends before the sweep does."""
    others = np.unique(shards.owners(plan, missing.shape[1], shard.total)[missing]).tolist()
    return (
        f"Shard {shard} is done. Still missing are {missing.sum():,} runs, of the shards "
        f"{_some(others)}. The last to end writes the results, and so does a run without shards."
    )


def of_summary(summary: xr.Dataset) -> str:
    """A row for each combination, and for each quantity its mean and its difference."""
    swept = [str(axis) for axis in summary["estimate"].dims if axis != "quantity"]
    quantities = summary["quantity"].values.tolist()
    table = [[*swept, "gap kind", *(name.replace("_", " ") for name in quantities)]]
    if paired := "difference" in summary:
        table[0].append(f"{table[0][-1]} minus {summary.attrs['baseline']}'s")
    shape = [summary.sizes[axis] for axis in swept]
    for part in itertools.islice(axes.parts(summary, swept), _MOST_ROWS):
        kind = part["gap_kind"].item() if "gap_kind" in part.coords else part.attrs["gap_kind"]
        table.append([*(str(part[axis].item()) for axis in swept), kind])
        table[-1] += [_interval(part.sel(quantity=name), "estimate", "") for name in quantities]
        if paired:
            itself = part["algorithm"].item() == summary.attrs["baseline"]
            last = part.isel(quantity=-1)
            table[-1].append("" if itself else _interval(last, "difference", "difference_"))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    seeds, confidence = summary.attrs["seeds"], summary.attrs["confidence"]
    spread = f"means of {seeds:,} seeds with {confidence:.0%} bootstrap intervals"
    lines = [
        f"At episode {summary['episode'].item():,}, " + (spread if seeds > 1 else "one seed"),
        *("  ".join(map(str.ljust, row, widths)).rstrip() for row in table),
    ]
    if (more := int(np.prod(shape)) - _MOST_ROWS) > 0:
        lines.append(f"and {more:,} more combinations")
    return "\n".join(lines)


def _interval(part: xr.Dataset, name: str, prefix: str) -> str:
    mean, low, high = (part[key].item() for key in (name, prefix + "low", prefix + "high"))
    if np.isnan(low):
        return "" if np.isnan(mean) else f"{mean:.4g}"
    return f"{mean:.4g} [{low:.4g}, {high:.4g}]"


def _batches(plan: Plan) -> str:
    setups = [family.setup for family in plan.families]
    count, places = sum(x.batches for x in setups), sum(x.places for x in setups)
    runs, most = len(plan.grid.jobs) * len(plan.seeds), max(x.size.runs for x in setups)
    return f"{count:,} of up to {min(most, runs):,} runs, {runs / places:.0%} full"


def _some(labels: list) -> str:
    more = len(labels) - _MOST_LABELS
    return "; ".join(map(str, labels[:_MOST_LABELS])) + (f"; and {more:,} more" if more > 0 else "")
