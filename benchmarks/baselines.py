"""The grids from which the `tuned` settings of the baselines were chosen.

    python benchmarks/baselines.py [ALGORITHM ...] [--seeds 4] [--episodes 50000] [--csv DIR]

Each figure is a mean over games and seeds, at the last episode. None of these games is in
`compare.py`. It writes `baselines-ALGORITHM.csv`, in which a setting is given without the power of
H that `POWERS` multiplies it by. `minimax-q` plays only the zero-sum games.
"""

import argparse

import grids
import xarray as xr

import damavl_jax as dm
from damavl_jax.games.builtin.synthetic import KINDS

GAMES = {
    f"H = {horizon}": [
        f"random:actions=3,horizon={horizon},seed={seed},kind={kind}"
        for seed in (1, 2)
        for kind in KINDS
    ]
    for horizon in (1, 2, 3)
} | {"locks": ["lock:horizon=3,actions=3,seed=1", "lock:horizon=5,actions=2,seed=1"]}

GRIDS = {  # the figure to lower, what it takes to record it, and the settings
    "q-learning": ("output_gap", {"gap": "exact"}, {"bonus_scale": [0, 0.01, 0.03, 0.1, 0.3, 1]}),
    "swap": (
        "ce_gap",
        {"gap": "none", "measure": "ce_gap"},
        {"eta_scale": [2, 4, 6, 8, 12, 24], "gamma_scale": [0.5, 1, 2]},
    ),
    "exp3": ("output_gap", {"gap": "exact"}, {"eta_scale": [0.5, 1, 2, 4, 8, 16, 32]}),
    "tsallis": ("output_gap", {"gap": "exact"}, {"eta_scale": [0.5, 1, 2, 4, 8, 16, 32]}),
    "optimistic-hedge": (
        "output_gap",
        {"gap": "exact"},
        {"rate": [0.005, 0.02, 0.08, 0.32], "weight": [1, 8, 32]},
    ),
    "thompson": ("output_gap", {"gap": "exact"}, {"prior": [0.25, 0.5, 1, 2, 4, 8]}),
    "epsilon-q": (
        "output_gap",
        {"gap": "exact"},
        {"rate": [0.003, 0.01, 0.03, 0.1, 0.3], "explore": [0.01, 0.03, 0.1]},
    ),
    "ucb-q": ("output_gap", {"gap": "exact"}, {"bonus_scale": [0, 0.01, 0.03, 0.1, 0.3, 1, 3]}),
    "ucbvi": ("output_gap", {"gap": "exact"}, {"bonus_scale": [0, 0.01, 0.03, 0.1, 0.3, 1, 3]}),
    "minimax-q": (
        "nash_gap",
        {"gap": "none", "measure": "nash_gap"},
        {"power": [0.5, 0.6, 0.7, 0.8, 1], "start": [0, 1, 3]},
    ),
    "natural-pg": (
        "output_gap",
        {"gap": "exact"},
        {"rate": [0.01, 0.03, 0.1, 0.3], "step_size": [0.01, 0.03, 0.1, 0.3, 1]},
    ),
}
POWERS = {
    "swap": {"eta_scale": 2},
    "ucb-q": {"bonus_scale": -1.5},
    "ucbvi": {"bonus_scale": -1.5},
}


def games_for(algorithm: str, most: int | None) -> dict[str, list[str]]:
    wanted = "zero-sum" if algorithm == "minimax-q" else ""
    chosen = {name: [x for x in games if wanted in x][:most] for name, games in GAMES.items()}
    return {name: games for name, games in chosen.items() if games}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("algorithms", nargs="*", metavar="ALGORITHM", help=", ".join(GRIDS))
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--episodes", type=int, default=50_000)
    parser.add_argument("--games", type=int, help="take only this many of each group")
    grids.add_option(parser)
    common = vars(parser.parse_args()) | {
        "delays": "uniform:low=0,high=30",
        "preset": "tuned",
        "record": 1,
    }
    folder, most = common.pop("csv"), common.pop("games")
    for algorithm in common.pop("algorithms") or GRIDS:
        (figure, options, grid), parts = GRIDS[algorithm], []
        for game in (game for games in games_for(algorithm, most).values() for game in games):
            horizon, powers = dm.games.load(game).horizon, POWERS.get(algorithm, {})
            scaled = {k: [x * horizon ** powers.get(k, 0) for x in grid[k]] for k in grid}
            own = {"game": [game], "algorithm": algorithm, "set": scaled}
            parts.append(
                dm.sweep(common | options | own).reset_coords().assign_coords(grid)[[figure]]
            )
        result = xr.concat(parts, "game")
        gaps = result[figure].mean(["seed", "episode"]).to_series().unstack("game")
        groups = games_for(algorithm, most) | {"all": list(gaps.columns)}
        means = {f"{figure} ({name})": gaps[games].mean(axis=1) for name, games in groups.items()}
        table = gaps[[]].assign(**means).reset_index()
        grids.write(folder / f"baselines-{algorithm}.csv", table)


if __name__ == "__main__":
    main()
