"""What a frozen next value costs: regret on RiverSwim, as the delays grow.

    python benchmarks/riverswim.py [--seeds 32] [--episodes 20000] [--csv DIR]

It writes `riverswim.csv`, with the mean regret over the seeds and the half-width of its 95%
interval. Each step's reward has a geometric delay.
"""

import argparse
import itertools

import grids

import damavl_jax as dm
from damavl_jax.studies import intervals

ALGORITHMS = ["q-learning", "ucb-q", "ucbvi"]
DELAYS = {mean: f"geometric:mean={mean}" for mean in (0, 100, 500)}
SETTINGS = {"bonus_scale=0.001": {"set": {"bonus_scale": 0.001}}, "tuned": {"preset": "tuned"}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=32)
    parser.add_argument("--episodes", type=int, default=20_000)
    grids.add_option(parser)
    table = vars(parser.parse_args()) | {"game": "riverswim", "measure": "regret", "gap": "none"}
    table |= {"algorithm": ALGORITHMS, "delays": list(DELAYS.values()), "record": 1, "verify": True}
    folder, rows = table.pop("csv"), []
    for name, settings in SETTINGS.items():
        regrets = dm.sweep(table | settings).regret.isel(episode=-1, agent=0)
        for algorithm, mean in itertools.product(ALGORITHMS, DELAYS):
            found = intervals.of_mean(regrets.sel(algorithm=algorithm, delays=DELAYS[mean]))
            place = {"settings": name, "algorithm": algorithm, "mean_delay": mean}
            rows.append(place | {"regret": found.mean, "half_width": found.high - found.mean})
    grids.write(folder / "riverswim.csv", rows, digits=0)


if __name__ == "__main__":
    main()
