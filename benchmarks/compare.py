"""Algorithms on a dense, a sparse-reward and a cyclic game, under four delays.

    python benchmarks/compare.py [ALGORITHM ...] [--seeds 32] [--episodes 50000] [--csv DIR]

It writes `compare.csv` and `correlated.csv`, which docs/results/comparison.md discusses. A figure
is a mean over the seeds at the last episode, with the half-width of its 95% interval. Every gap in
the first is the exact CCE-gap of the algorithm's own output policy.
"""

import argparse
import itertools
import time
from collections.abc import Iterator
from pathlib import Path

import grids
import xarray as xr

import damavl_jax as dm

ALGORITHMS = ["damavl", "naive", "naive-shared", "skip", "skip-age", "q-learning", "swap"]
ALGORITHMS += ["ucb-q", "ucbvi", "natural-pg"]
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
    shown = {"gap": result.output_gap}
    if game == "sparse":
        shown["value"] = result.output_value.mean("agent")
    return shown


def mean(samples: xr.DataArray) -> dict[str, float]:
    return grids.mean("mean", samples.isel(episode=-1))


def compare(names: list[str], seeds: int, episodes: int, out: Path | None) -> Iterator[dict]:
    axes = {"algorithm": names, "delays": list(DELAYS.values()), "preset": PRESETS}
    size = {"seeds": seeds, "episodes": episodes, "record": "log"}
    for game, spec in GAMES.items():
        result = dm.sweep({"game": spec, "gap": "exact", **axes, **size})
        if out:
            dm.save_result(result, out / f"compare-{game}.nc")
        for title, figure in figures(game, result).items():
            for name, preset, delays in itertools.product(names, PRESETS, DELAYS):
                cell = {"algorithm": name, "preset": preset}
                samples = figure.sel(**cell, delays=DELAYS[delays])
                yield {"game": game, "figure": title, **cell, "delays": delays, **mean(samples)}


def correlated(seeds: int, episodes: int) -> Iterator[dict]:
    """Only `swap` aims at a correlated equilibrium. Both gaps here are of the episode policy."""
    names = ["swap", "damavl"]
    result = dm.sweep(
        {"game": "shapley", "delays": "constant:delay=4", "algorithm": names, "preset": "tuned"}
        | {"measure": "ce_gap", "seeds": seeds, "episodes": episodes, "record": 1}
    )
    for name in names:
        run = result.sel(algorithm=name)
        worst = float(run.ce_gap.max())
        yield {"algorithm": name, "figure": "CE-gap", **mean(run.ce_gap), "worst_seed": worst}
        yield {"algorithm": name, "figure": "CCE-gap", **mean(run.episode_gap)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("algorithms", nargs="*", metavar="ALGORITHM", default=ALGORITHMS)
    parser.add_argument("--seeds", type=int, default=32)
    parser.add_argument(
        "--episodes", type=int, default=50_000, help="4 times as many for the CE-gap"
    )
    parser.add_argument("--out", type=Path, help="also save the curves here")
    grids.add_option(parser)
    options = parser.parse_args()
    if options.seeds < 2:
        parser.error("an interval needs at least 2 seeds")
    rows = compare(options.algorithms, options.seeds, options.episodes, options.out)
    grids.write(options.csv / "compare.csv", list(rows))
    rows = correlated(options.seeds, 4 * options.episodes)
    grids.write(options.csv / "correlated.csv", list(rows))
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
