"""The baseline of Calvano, Calzolari, Denicolò and Pastorello (2020), also with late profits.

    python benchmarks/collusion.py [--seeds 1000] [--periods 4000000] [--csv DIR]

It writes `collusion.csv`. The profit gain is 0 at the Nash profit and 1 at the monopoly profit, and
is taken over the last 100,000 periods. The *path of play* is the cycle that the greedy policies
reach from a run's last state. A run passes a test if no firm gains over 1e-7 in any state of it.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import xarray as xr

sys.path.insert(0, str(Path(__file__).parent.parent))
import damavl_jax as dm
from benchmarks import grids

MARKET = dm.games.pricing()
SETTINGS = {"rate": 0.15, "explore": 1, "decay": 4e-6, "warm": 1}
DELAYS = ["none", "constant:delay=100"]
LAST, NO_GAIN = 100_000, 1e-7


def profit_gain(profit: xr.DataArray) -> xr.DataArray:
    return (profit - MARKET.nash_profit) / (MARKET.monopoly_profit - MARKET.nash_profit)


def path_of_play(policy: np.ndarray, state: int) -> list[int]:
    """`policy` is `[S, M, A]`. A state is the last prices."""
    following, seen = np.ravel_multi_index(policy.argmax(-1).T, MARKET.actions), []
    while state not in seen:
        seen.append(state)
        state = following[state]
    return seen[seen.index(state) :]


def study(delays: str, seeds: int, periods: int) -> dict:
    # The last record spans one period, so its mean of the next state is that state.
    result = dm.simulate(
        MARKET,
        delays,
        "epsilon-q",
        periods,
        seeds,
        settings=SETTINGS,
        gap="none",
        record=[periods - LAST - 1, periods - 1],
        measure=["returns", "policy", {"last_state": lambda play: play.next_state}],
        verify=True,
    )
    gains, end = profit_gain(result.returns.isel(episode=1).mean("agent")), result.isel(episode=-1)
    one_shot, full, gaps = [], [], []
    for policy, state in zip(end.policy.values[:, 0], end.last_state.values, strict=True):
        found = dm.evaluate(MARKET, policy)
        on_path = found.isel(state=path_of_play(policy, int(state)))
        one_shot.append(on_path.one_shot_gain.max().item() <= NO_GAIN)
        full.append(on_path.state_gain.max().item() <= NO_GAIN)
        gaps.append((on_path.state_gain / on_path.state_value).max().item())
    return {
        "delays": delays,
        **grids.mean("profit_gain", gains),
        "deviation": gains.std(ddof=1).item(),
        "pass_one_shot": np.mean(one_shot),
        "pass_full": np.mean(full),
        "median_gain_over_value": np.median(gaps),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1_000)
    parser.add_argument("--periods", type=int, default=4_000_000)
    grids.add_option(parser)
    options = parser.parse_args()
    rows = [study(delays, options.seeds, options.periods) for delays in DELAYS]
    grids.write(options.csv / "collusion.csv", rows)


if __name__ == "__main__":
    main()
