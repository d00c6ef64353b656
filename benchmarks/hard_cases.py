"""Search for the games and delays that separate the naive method from DA-MAVL.

    python benchmarks/hard_cases.py [--out DIR] [--size 3x3] [--share 0.1]
        [--episodes K] [--csv DIR]

Each contrast is searched for each policy and each size of game. The best case of every search
is saved as a game, its delays, and its confirmation; `benchmarks/naive.py` follows the worst.
The two cases in which the order of use matters most then run for longer, and without T.
The grids are `hard-cases.csv` and `order-of-use.csv`.
"""

import argparse
import itertools
import time
from collections.abc import Iterator
from pathlib import Path

import grids
import jax.numpy as jnp
import numpy as np

import damavl_jax as dm
from damavl_jax.studies import intervals

CONTRASTS = {
    "both": ("naive", "damavl"),
    "draws": ("naive", "naive-shared"),
    "order": ("naive-shared", "damavl"),
}
SIZES = {  # the games' size, and the candidates of one search
    "3x3": ({"agents": 2, "actions": 3}, 1_000),
    "2x2x2": ({"agents": 3, "actions": 2}, 800),
    "2x2-two-steps": ({"agents": 2, "actions": 2, "horizon": 2, "states": 2}, 200),
}


def common_rate(count):
    """Near √(ι/(n′A + T)) for two actions and a million episodes, but without T."""
    return jnp.sqrt(12 / (count + 1.0))


def columns(name: str, interval: intervals.Interval) -> dict[str, float]:
    return {name: interval.mean, f"{name}_half_width": interval.high - interval.mean}


def follow_order(game, delays, episodes: int) -> Iterator[dict]:
    """The order of use also changes T, which enters the rates and the bonus. A control drops T."""
    # With no bonus, the running minimum would pin each value to its earliest samples.
    without = {"eta": common_rate, "gamma": common_rate, "bonus_scale": 0, "monotone": 0}
    for label, settings in (("paper", {}), ("without T", without)):
        for name in CONTRASTS["order"]:
            run = dm.simulate(game, delays, name, episodes, 32, first_seed=1_000, settings=settings)
            row = {"settings": label, "algorithm": name}
            for gap in ("episode_gap", "output_gap"):
                row |= columns(gap, intervals.of_mean(run[gap][:, -1]))
            yield row


def main() -> None:
    parser = argparse.ArgumentParser(description="Search for cases that hurt the naive method.")
    parser.add_argument("--out", type=Path, default=Path("results/hard-cases"), metavar="DIR")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual candidates")
    parser.add_argument("--episodes", type=int, default=10**6, help="of the longer runs")
    parser.add_argument("--size", choices=SIZES, help="search only the games of this size")
    grids.add_option(parser)
    options = parser.parse_args()
    searches = itertools.product(SIZES, CONTRASTS, ("output", "episode"))
    by_order, rows = {}, []
    for index, (size, contrast, policy) in enumerate(searches):
        if options.size not in (None, size):
            continue
        shape, candidates = SIZES[size]
        case = dm.find_hard_cases(
            *CONTRASTS[contrast],
            max(10, round(options.share * candidates)),
            policy=policy,
            search_seed=index,
            **shape,
        )[0]
        folder = options.out / f"{size}-{contrast}-{policy}"
        if contrast == "order":
            by_order[folder.name] = case
        dm.games.save(case.game, folder / "game.npz")
        np.savez(folder / "delays.npz", delays=case.delays.parameters)
        dm.save_result(case.result, folder / "results.nc")
        gaps = case.result[f"{policy}_gap"]
        late = gaps.where(2 * gaps.episode > case.result.episodes).mean(["seed", "episode"])
        rows.append(
            {"games": size, "contrast": contrast, "policy": policy, "search": case.search_score}
            | columns("confirmed", case.score)
            | dict(zip(("gap", "baseline"), late.values, strict=True))
            | {"family": case.game.name, "delays": case.delays.name}
        )
    grids.write(options.csv / "hard-cases.csv", rows)
    rows = [
        {"case": name} | row
        for name in sorted(by_order, key=lambda name: -by_order[name].score.mean)[:2]
        for row in follow_order(by_order[name].game, by_order[name].delays, options.episodes)
    ]
    grids.write(options.csv / "order-of-use.csv", rows)
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
