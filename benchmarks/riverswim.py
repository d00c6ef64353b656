"""What a frozen next value costs: regret on RiverSwim, as the delays grow.

    python benchmarks/riverswim.py [--seeds 32] [--episodes 20000] [--csv DIR]

It writes `riverswim.csv`, with the mean regret over the seeds and the half-width of its 95%
interval. Each step's reward has a geometric delay. In `riverswim-added.csv`, whole episodes are
delayed, and the runs are eight times as long. It has the regret that the delay adds.
"""

import argparse
import itertools
from collections.abc import Iterator
from typing import Any

import grids
import xarray as xr

import damavl_jax as dm

ALGORITHMS = ["q-learning", "ucb-q", "ucbvi"]
DELAYS = {mean: f"geometric:mean={mean}" for mean in (0, 100, 500)}
WHOLE_EPISODES = "geometric:mean=500,per=episode"
SETTINGS = {"bonus_scale=0.001": {"set": {"bonus_scale": 0.001}}, "tuned": {"preset": "tuned"}}


def regrets(seeds: int, episodes: int, **more: Any) -> xr.DataArray:
    table = {"game": "riverswim", "algorithm": ALGORITHMS, "measure": "regret", "gap": "none"}
    table |= {"seeds": seeds, "episodes": episodes, "verify": True}
    return dm.sweep(table | more).regret.isel(agent=0)


def by_delay(seeds: int, episodes: int) -> Iterator[dict]:
    for name, settings in SETTINGS.items():
        found = regrets(seeds, episodes, delays=list(DELAYS.values()), record=1, **settings)
        for algorithm, mean in itertools.product(ALGORITHMS, DELAYS):
            place = {"settings": name, "algorithm": algorithm, "mean_delay": mean}
            last = found.sel(algorithm=algorithm, delays=DELAYS[mean], episode=episodes)
            yield place | grids.mean("regret", last)


def added_by_delay(seeds: int, episodes: int) -> Iterator[dict]:
    """If a delay only adds a term to the regret, these stop growing."""
    record = [episodes * times for times in (1, 2, 4, 8)]
    delays, settings = ["none", WHOLE_EPISODES], SETTINGS["bonus_scale=0.001"]
    found = regrets(seeds, record[-1], delays=delays, record=record, **settings)
    added = found.sel(delays=WHOLE_EPISODES) - found.sel(delays="none")
    for algorithm, episode in itertools.product(ALGORITHMS, record):
        place = {"algorithm": algorithm, "episode": episode}
        yield place | grids.mean("added_regret", added.sel(place))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=32)
    parser.add_argument("--episodes", type=int, default=20_000)
    grids.add_option(parser)
    options = parser.parse_args()
    size = options.seeds, options.episodes
    grids.write(options.csv / "riverswim.csv", list(by_delay(*size)), digits=0)
    grids.write(options.csv / "riverswim-added.csv", list(added_by_delay(*size)), digits=0)


if __name__ == "__main__":
    main()
