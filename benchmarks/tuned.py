"""The `tuned` preset against the paper's constants, on random games that it was not tuned on.

    python benchmarks/tuned.py [--shapes 36] [--seeds 4] [--episodes 20000] [--out DIR]

Each shape is drawn at random and gives a general-sum, a zero-sum and a cooperative game. The
preset was chosen on games with seeds below 1,000; these have seeds from 1,000 on.
"""

import argparse
import json
import math
from pathlib import Path

import numpy as np
import xarray as xr

import damavl_jax as dm
from damavl_jax.games.synthetic import KINDS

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


def report(gaps: xr.DataArray, algorithm: str) -> None:
    paper = gaps.sel(variant="paper", drop=True)
    if (paper <= 0).any():
        raise SystemExit("A gap with the paper's constants is not positive, so it gives no ratio.")
    print(f"\n{algorithm}, delays {DELAYS[algorithm]}, {gaps.sizes['game']} games")
    print(
        "| variant | episode gap | over paper's | worst | above 1.1 | output gap | over paper's |"
    )
    print("|---|---|---|---|---|---|---|")
    for name in gaps.variant.values:
        own = gaps.sel(variant=name, drop=True)
        (episode, output), (ratio, output_ratio) = own.values.T, (own / paper).values.T
        print(
            f"| {name} | {np.median(episode):.3f} | {np.median(ratio):.3f} | {ratio.max():.2f} "
            f"| {(ratio > 1.1).mean():.0%} | {np.median(output):.3f} "
            f"| {np.median(output_ratio):.3f} |"
        )
    ratio = (gaps.sel(variant="tuned") / paper).sel(policy="episode").values
    by_kind = np.median(ratio.reshape(-1, len(KINDS)), 0)
    print("tuned by kind:", ", ".join(f"{k} {x:.3f}" for k, x in zip(KINDS, by_kind, strict=True)))
    met = np.median(ratio) <= TARGETS[algorithm] and (ratio > 1.1).mean() <= 0.02
    print(f"median at most {TARGETS[algorithm]}, at most 2% above 1.1: {'yes' if met else 'NO'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shapes", type=int, default=36)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--episodes", type=int, default=20_000)
    parser.add_argument("--out", type=Path, help="also save each game's gaps here")
    options = parser.parse_args()
    shapes = held_out_games(options.shapes)
    for algorithm in DELAYS:
        parts = [measure(games, algorithm, options.seeds, options.episodes) for games in shapes]
        gaps = xr.concat(parts, "game")
        if options.out:
            dm.save_result(gaps.to_dataset(), options.out / f"tuned-{algorithm}.nc")
        report(gaps, algorithm)


if __name__ == "__main__":
    main()
