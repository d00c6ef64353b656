"""The figures for many agents in docs/results/performance.md, on `congestion` with two routes.

    python benchmarks/many_agents.py [--pairs 5]

The two sides of a ratio run one after the other on one core, each in a fresh process. Every
program is verified.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))
from benchmarks.probes import Machine, Run

DELAYS = "uniform:low=0,high=20"


def crowd(agents: int, gap: str, episodes: int) -> Run:
    return Run(f"congestion:agents={agents}", DELAYS, episodes, seeds=8, gap=gap)


RATIOS = {
    "400 agents over 40, with no gap": (crowd(400, "none", 20_000), crowd(40, "none", 200_000)),
    "the informed gap over none, with 100 agents": (
        crowd(100, "informed", 20_000),
        crowd(100, "none", 60_000),
    ),
    "the empirical gap over none, with 100 agents": (
        crowd(100, "empirical", 60_000),
        crowd(100, "none", 60_000),
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pairs", type=int, default=5)
    pairs = parser.parse_args().pairs
    with tempfile.TemporaryDirectory() as scratch:
        machine = Machine(Path(scratch))
        print(machine.device)
        for name, sides in RATIOS.items():
            rates = [[machine.simulate(run).rate for run in sides] for _ in range(pairs)]
            times = [second / first for first, second in rates]
            print(
                f"{name}: {statistics.median(times):.1f} ({min(times):.1f} to {max(times):.1f}) "
                f"times the time, at {statistics.median(x for x, _ in rates):,.0f} episodes/s"
            )
        for gap in ("informed", "empirical"):
            large = machine.simulate(crowd(1_000, gap, 1_000)._replace(cores=2))
            print(
                f"1,000 agents, 8 seeds, {gap} gap, two cores: {large.rate:,.0f} episodes/s, "
                f"{large.peak_bytes / 1e6:,.0f} MB, compiled and verified in "
                f"{large.compile_seconds:.0f} s"
            )


if __name__ == "__main__":
    main()
