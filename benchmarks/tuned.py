"""The `tuned` preset against the paper's constants, on random games that it was not tuned on.

    python benchmarks/tuned.py [--shapes 36] [--seeds 4] [--episodes 20000] [--out DIR] [--csv DIR]

Each shape is drawn at random and gives a general-sum, a zero-sum and a cooperative game. The
preset was chosen on games with seeds below 1,000; these have seeds from 1,000 on.

It writes `tuned.csv` and `tuned-by-kind.csv`. Gaps and ratios are medians over the games. A ratio
is to the paper's constants on the same game, and of the episode gap unless it says otherwise.
"""

import argparse
import json
import math
from collections.abc import Iterator
from pathlib import Path

import grids
import numpy as np
import xarray as xr

import damavl_jax as dm
from damavl_jax.games.builtin.synthetic import KINDS

DELAYS = {"damavl": "uniform:low=0,high=30", "skip": "uniform:low=0,high=30,loss=0.1"}
TARGETS = {"damavl": 0.25, "skip": 0.5}


def held_out_games(shapes: int) -> list[list[dm.Game]]:
    """For each shape, a game of each kind."""
    rng = np.random.default_rng(2023)
    sizes = rng.integers([2, 2, 2, 2], [3, 10, 5, 6], (shapes, 4), endpoint=True)
    return [
        [
            dm.games.random(*map(int, size), seed=1000 + len(KINDS) * i + j, kind=kind)
            for j, kind in enumerate(KINDS)
        ]
        for i, size in enumerate(sizes)
    ]


def variants(algorithm: str, iota: float) -> dict[str, str]:
    """`tuned` and, for DA-MAVL, `tuned` with one ingredient put back as in the paper."""
    if algorithm != "damavl":
        return {"tuned": algorithm}
    return {
        "tuned": "damavl",
        "with the paper's bonus and running minimum": "damavl:bonus_scale=1,monotone=1",
        "with the running minimum": "damavl:monotone=1",
        "with losses not centred": "damavl:centre=0",
        "with the paper's eta": f"damavl:eta_scale={math.sqrt(iota)}",
        "with the paper's gamma": f"damavl:gamma_scale={math.sqrt(iota)}",
    }


def measure(games: list[dm.Game], algorithm: str, seeds: int, episodes: int) -> xr.DataArray:
    """The informed gaps at the end, as means over the seeds, of games that have one shape and ι."""
    common = {"game": games, "delays": DELAYS[algorithm], "episodes": episodes, "seeds": seeds}
    common |= {"gap": "informed", "record": 1}
    paper = dm.sweep(common | {"algorithm": [algorithm]})
    named = variants(algorithm, json.loads(paper.settings)["iota"])
    tuned = dm.sweep(common | {"algorithm": list(named.values()), "preset": "tuned"})
    gaps = [np.stack([x.episode_gap, x.output_gap], -1).mean((2, 3)) for x in (paper, tuned)]
    axes = {
        "game": paper.game.values,
        "variant": ["paper", *named],
        "policy": ["episode", "output"],
    }
    return xr.DataArray(np.concatenate(gaps, 1), axes, name="informed_gap")


def ratios(gaps: xr.DataArray) -> xr.DataArray:
    paper = gaps.sel(variant="paper", drop=True)
    if (paper <= 0).any():
        raise SystemExit("A gap with the paper's constants is not positive, so it gives no ratio.")
    return gaps / paper


def by_variant(gaps: xr.DataArray, algorithm: str) -> Iterator[dict]:
    for name in gaps.variant.values:
        episode, output = gaps.sel(variant=name).values.T
        ratio, output_ratio = ratios(gaps).sel(variant=name).values.T
        yield {
            "algorithm": algorithm,
            "variant": name,
            "episode_gap": np.median(episode),
            "ratio": np.median(ratio),
            "worst_ratio": f"{ratio.max():.2f}",
            "share_above_1.1": f"{(ratio > 1.1).mean():.2f}",
            "output_gap": np.median(output),
            "output_ratio": np.median(output_ratio),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shapes", type=int, default=36)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--episodes", type=int, default=20_000)
    parser.add_argument("--out", type=Path, help="also save each game's gaps here")
    grids.add_option(parser)
    options = parser.parse_args()
    shapes = held_out_games(options.shapes)
    rows, kinds = [], []
    for algorithm in DELAYS:
        parts = [measure(games, algorithm, options.seeds, options.episodes) for games in shapes]
        gaps = xr.concat(parts, "game")
        if options.out:
            dm.save_result(gaps.to_dataset(), options.out / f"tuned-{algorithm}.nc")
        rows += by_variant(gaps, algorithm)
        ratio = ratios(gaps).sel(variant="tuned", policy="episode").values
        medians = np.median(ratio.reshape(-1, len(KINDS)), 0)
        kinds.append({"algorithm": algorithm, **dict(zip(KINDS, medians, strict=True))})
        met = np.median(ratio) <= TARGETS[algorithm] and (ratio > 1.1).mean() <= 0.02
        verdict = "yes" if met else "NO"
        print(f"{algorithm}: median at most {TARGETS[algorithm]}, at most 2% above 1.1: {verdict}")
    grids.write(options.csv / "tuned.csv", rows, digits=3)
    grids.write(options.csv / "tuned-by-kind.csv", kinds, digits=3)


if __name__ == "__main__":
    main()
