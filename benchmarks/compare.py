"""Every built-in algorithm on a dense, a sparse-reward and a cyclic game, under four delays.

    python benchmarks/compare.py [--seeds 32] [--episodes 50000] [--out DIR]

It prints the tables of docs/comparison.md. A figure is a mean over the seeds at the last episode,
with the half-width of its 95% interval. Every gap in the first table is the exact CCE-gap of the
algorithm's own output policy.
"""

import argparse
import time
from pathlib import Path

import xarray as xr

import damavl_jax as dm
from damavl_jax.learning.algorithms import ALGORITHMS
from damavl_jax.studies import intervals

GAMES = {
    "dense": "random:states=4,actions=3,horizon=2,seed=1000",
    "sparse": "lock:horizon=4,actions=3",
    "cyclic": "shapley",
}
DELAYS = {
    "none": "none",
    "bounded": "uniform:low=0,high=50",
    "heavy-tailed": "pareto:shape=1.2,scale=5",
    "lossy": "uniform:low=0,high=50,loss=0.1",
}
PRESETS = ["paper", "tuned"]


def figures(game: str, result: xr.Dataset) -> dict[str, xr.DataArray]:
    """A lock that stays shut has a gap near 0, since nobody can open it alone. Its value tells."""
    shown = {f"{game}, gap": result.output_gap}
    if game == "sparse":
        shown["sparse, value"] = result.output_value.mean("agent")
    return shown


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")


def mean(samples: xr.DataArray) -> str:
    interval = intervals.of_mean(samples.isel(episode=-1))
    return f"{interval.mean:.4f} ± {interval.high - interval.mean:.4f}"


def compare(seeds: int, episodes: int, out: Path | None) -> None:
    columns = [(preset, delays) for preset in PRESETS for delays in DELAYS]
    header("Game, figure", "Algorithm", *(f"`{preset}`, {delays}" for preset, delays in columns))
    axes = {"algorithm": list(ALGORITHMS), "delays": list(DELAYS.values()), "preset": PRESETS}
    size = {"seeds": seeds, "episodes": episodes, "record": "log"}
    for game, spec in GAMES.items():
        result = dm.sweep({"game": spec, "gap": "exact", **axes, **size})
        if out:
            dm.save_result(result, out / f"compare-{game}.nc")
        for title, figure in figures(game, result).items():
            for place, name in enumerate(ALGORITHMS):
                cells = (figure.sel(algorithm=name, preset=p, delays=DELAYS[d]) for p, d in columns)
                row("" if place else f"**{title}**", f"`{name}`", *map(mean, cells))


def correlated(seeds: int, episodes: int) -> None:
    """Only `swap` aims at a correlated equilibrium. Both gaps here are of the episode policy."""
    names = ["swap", "damavl"]
    result = dm.sweep(
        {"game": "shapley", "delays": "constant:delay=4", "algorithm": names, "preset": "tuned"}
        | {"measure": "ce_gap", "seeds": seeds, "episodes": episodes, "record": 1}
    )
    header("Algorithm", "CE-gap", "Worst seed", "Exact CCE-gap")
    for name in names:
        run = result.sel(algorithm=name)
        row(f"`{name}`", mean(run.ce_gap), f"{float(run.ce_gap.max()):.4f}", mean(run.episode_gap))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=32)
    parser.add_argument(
        "--episodes", type=int, default=50_000, help="4 times as many for the CE-gap"
    )
    parser.add_argument("--out", type=Path, help="also save the curves here")
    options = parser.parse_args()
    if options.seeds < 2:
        parser.error("an interval needs at least 2 seeds")
    compare(options.seeds, options.episodes, options.out)
    print()
    correlated(options.seeds, 4 * options.episodes)
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
