"""Why a short delay lowers the gap on the paper's game.

    python benchmarks/short_delays.py [--episodes K] [--seeds N]

A constant delay d makes T about n·d, and so multiplies both η and γ by √(A/(A + d)). Each control
scales the rates by that factor or by its inverse, to give one delay the rates of another.
"""

import argparse
import math
import time

import damavl_jax as dm
from damavl_jax.studies import intervals

ACTIONS, EPSILON = 2, 0.05
RUNS = [  # the delay, and the delays whose η and γ the run gets
    (0, 0, 0),
    (20, 20, 20),
    (320, 320, 320),
    (0, 0, 20),
    (0, 20, 0),
    (0, 20, 20),
    (20, 20, 0),
    (20, 0, 0),
    (0, 0, 320),
    (0, 320, 320),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=200_000, metavar="K")
    parser.add_argument("--seeds", type=int, default=64, metavar="N")
    options = parser.parse_args()
    size = {"episodes": options.episodes, "seeds": options.seeds, "record": 200}

    print(f"| Delay | η of delay | γ of delay | Episodes to {EPSILON} | Output gap at K |")
    print("|---" * 5 + "|")
    for delay, *models in RUNS:
        eta, gamma = (math.sqrt((ACTIONS + delay) / (ACTIONS + model)) for model in models)
        settings = {"eta_scale": eta, "gamma_scale": gamma}
        result = dm.simulate("paper", dm.delays.constant(delay), settings=settings, **size)
        needed = dm.sample_complexity(result, EPSILON)["median"].item()
        reached = f"{needed:,.0f}" if math.isfinite(needed) else f"over {options.episodes:,}"
        gap = intervals.of_mean(result.output_gap.isel(episode=-1))
        print("| " + " | ".join(map(str, [delay, *models, reached, gap])) + " |", flush=True)
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
