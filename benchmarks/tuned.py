"""The `tuned` preset against the paper's constants, on random games that it was not tuned on.

    python benchmarks/tuned.py [--shapes 36] [--seeds 4] [--episodes 20000] [--out DIR]

Each shape is drawn at random and gives a general-sum, a zero-sum and a cooperative game. The
preset was chosen on games with seeds below 1,000; these have seeds from 1,000 on.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import xarray as xr
from damavl_jax.simulation.tile import Tile

import damavl_jax as dm
from damavl_jax.games.synthetic import KINDS
from damavl_jax.simulation import job
from damavl_jax.simulation.runner import Runner
from damavl_jax.simulation.simulate import progress_bar

DELAYS = {"damavl": "uniform:low=0,high=30", "skip": "uniform:low=0,high=30,loss=0.1"}
TARGETS = {"damavl": 0.25, "skip": 0.5}


def held_out_games(shapes: int) -> list[dm.Game]:
    rng = np.random.default_rng(2023)
    sizes = rng.integers([2, 2, 2, 2], [3, 10, 5, 6], (shapes, 4), endpoint=True)
    return [
        dm.games.random(*map(int, size), seed=1000 + len(KINDS) * i + j, kind=kind)
        for i, size in enumerate(sizes)
        for j, kind in enumerate(KINDS)
    ]


def variants(game: dm.Game, algorithm: str, episodes: int) -> dict[str, dict]:
    """The two presets and, for DA-MAVL, `tuned` with one ingredient put back as in the paper."""
    result: dict[str, dict] = {"paper": {"preset": "paper"}, "tuned": {"preset": "tuned"}}
    if algorithm == "damavl":
        paper_rate = math.sqrt(job.prepare(game, episodes=episodes, gap="none").settings.iota)
        for name, settings in {
            "with the paper's bonus and running minimum": {"bonus_scale": 1, "monotone": 1},
            "with the running minimum": {"monotone": 1},
            "with losses not centred": {"centre": 0},
            "with the paper's eta": {"eta_scale": paper_rate},
            "with the paper's gamma": {"gamma_scale": paper_rate},
        }.items():
            result[name] = {"preset": "tuned", "settings": settings}
    return result


def measure(games: list[dm.Game], algorithm: str, seeds: int, episodes: int) -> xr.DataArray:
    """Each game's informed gaps at the end, as means over the seeds."""
    names = list(variants(games[0], algorithm, episodes))
    gaps = np.zeros((len(games), len(names), 2))

    def tiles():
        for i, game in enumerate(games):
            for j, options in enumerate(variants(game, algorithm, episodes).values()):
                prepared = job.prepare(
                    game,
                    DELAYS[algorithm],
                    algorithm,
                    episodes,
                    gap="informed",
                    record=1,
                    **options,
                )
                yield Tile(prepared.resized(lanes=max(2, seeds)), np.arange(seeds), (i, j))

    def keep(tile: Tile) -> None:
        gaps[tile.label] = [tile.records[name].mean() for name in ("episode_gap", "output_gap")]

    with progress_bar(gaps[..., 0].size * seeds * episodes, show=True) as bar:
        Runner(keep, bar.update).run(tiles())
    axes = {"game": [g.name for g in games], "variant": names, "policy": ["episode", "output"]}
    return xr.DataArray(gaps, axes, name="informed_gap")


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
    games = held_out_games(options.shapes)
    for algorithm in DELAYS:
        gaps = measure(games, algorithm, options.seeds, options.episodes)
        if options.out:
            dm.save_result(gaps.to_dataset(), options.out / f"tuned-{algorithm}.nc")
        report(gaps, algorithm)


if __name__ == "__main__":
    main()
