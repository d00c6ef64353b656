"""Follow the naive method on `hard-cycle`, the worst case that `hard_cases.py` finds.

    python benchmarks/naive.py [--out DIR] [--episodes K] [--seeds N]

The controls take away one suspect each: the unshared draws, or the delays.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import damavl_jax as dm
from damavl_jax.plot import figures
from damavl_jax.results import dataset
from damavl_jax.studies import intervals

RUNS = {  # the algorithm, its delays, and its line
    "naive": ("naive", "hard-cycle", "-"),
    "naive, no delays": ("naive", "none", "--"),
    "damavl": ("damavl", "hard-cycle", "-"),
    "naive-shared": ("naive-shared", "hard-cycle", "--"),
}
FIRST_SEED = 1_000
"""Past every seed of the search and its confirmations."""


def main() -> None:
    parser = argparse.ArgumentParser(description="The naive method on its worst case.")
    parser.add_argument("--out", type=Path, default=Path("results/naive"), metavar="DIR")
    parser.add_argument("--episodes", type=int, default=10**7, metavar="K")
    parser.add_argument("--seeds", type=int, default=32, metavar="N")
    options = parser.parse_args()
    marks = [max(1, options.episodes // 10**power) for power in (2, 1, 0)]
    record = [*np.geomspace(min(100, marks[0]), options.episodes, 300).astype(int), *marks]
    size = {"episodes": options.episodes, "seeds": options.seeds, "first_seed": FIRST_SEED}
    runs = [
        dm.simulate("hard-cycle", d, name, record=record, **size) for name, d, _ in RUNS.values()
    ]
    result = dataset.join(runs, "run", list(RUNS))
    dm.save_result(result, options.out / "results.nc")

    figure = Figure(figsize=(10, 4), layout="constrained")
    print("| policy | run | " + " | ".join(f"{mark:,}" for mark in marks) + " |")
    print("|---" * (2 + len(marks)) + "|")
    for ax, policy in zip(figure.subplots(1, 2, sharey=True), ("episode", "output"), strict=True):
        for label, (_, _, line) in RUNS.items():
            run = result.sel(run=label)
            dm.plot.gap(run, ax, policy=policy, label=label, linestyle=line)
            gaps = [intervals.of_mean(run[f"{policy}_gap"].sel(episode=mark)) for mark in marks]
            print(f"| {policy} | {label} | " + " | ".join(map(str, gaps)) + " |")
        ax.axhline(0, color="black", linewidth=0.6)
        ax.set_xscale("log")
        ax.legend(loc="lower left", frameon=False, fontsize="small")
    figures.save(figure, options.out / "naive.png")
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
