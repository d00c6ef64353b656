"""Studies in which a simulator can easily be far slower than it need be.

    python benchmarks/cliffs.py [--pairs 3] [--earlier CHECKOUT] [PART ...]

The parts are ratios, starts and sweep. With `--earlier`, the sweep and the workloads mid and large
are also timed on that checkout of the package. Every program is verified.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))
from benchmarks.probes import Machine, Run
from benchmarks.speed import UP_TO, WORKLOADS, Ratio

TRAFFIC = Run("benchmarks.own_games:TRAFFIC", "none", 20_000, 8, "exp3", gap="none")
CROWD = Run("congestion:agents=400", UP_TO.format(20), 10_000, 8, gap="none")
SHORT = Run("chicken:horizon=100", UP_TO.format(20), 10_000, 8)
LONG = Run("chicken:horizon=10000", UP_TO.format(20), 100, 8)

TIMES = {
    "240 agents with `exp3`: a mean delay of 20, over no delay": (
        TRAFFIC._replace(delays="geometric:mean=20"),
        TRAFFIC,
    ),
    "401 agents, over 400": (CROWD._replace(game="congestion:agents=401"), CROWD),
    "a step at a horizon of 10,000, over one at 100": (LONG, SHORT),
}
"""The two runs of a pair have the same number of steps."""

SWEEP = """
game = "benchmarks.own_games:CHANNELS"
algorithm = ["exp3", "tsallis", "thompson", "damavl"]
delays = ["none", "geometric:mean=100", "geometric:mean=500"]
noise = "bernoulli"
preset = "tuned"
measure = ["returns", "regret", "policy"]
episodes = 20_000
seeds = 16
"""


def ratios(machine: Machine, earlier: Machine | None, pairs: int) -> None:
    print("\n| time of | ratio |\n|---|---|")
    sides = {name: ((machine, first), (machine, second)) for name, (first, second) in TIMES.items()}
    for name in ("mid", "large") if earlier else ():
        run = WORKLOADS[name][0]
        sides[f"{name} on the earlier checkout, over this one"] = (earlier, run), (machine, run)
    for name, pair in sides.items():
        times = [[on.simulate(run).run_seconds for on, run in pair] for _ in range(pairs)]
        ratio = Ratio(name, [first / second for first, second in times])
        print(f"| {name} | {ratio} |", flush=True)


def starts(machine: Machine, earlier: Machine | None, pairs: int) -> None:
    print("\n| with an empty cache | before the run | the run |\n|---|---|---|")
    circuit = Run("benchmarks.own_games:CIRCUIT", UP_TO.format(20), 20, 1, gap="empirical")
    runs = {
        "2,000 states given by functions, 1 seed": circuit,
        "the same, 8 seeds": circuit._replace(seeds=8),
        "200 episodes of 10,000 steps, 2 seeds": LONG._replace(episodes=200, seeds=2),
    }
    for name, run in runs.items():
        found = machine.simulate(run._replace(cores=2), machine.empty_cache())
        before = found.seconds - found.run_seconds
        print(f"| {name} | {before:.1f} s | {found.run_seconds:.1f} s |", flush=True)


def sweep(machine: Machine, earlier: Machine | None, pairs: int) -> None:
    print("\n| four algorithms and three delays | empty cache | again |\n|---|---|---|")
    (experiment := machine.scratch / "experiment.toml").write_text(SWEEP)

    def twice(on: Machine) -> list[float]:
        cache, folders = on.empty_cache(), (tempfile.mkdtemp(dir=on.scratch) for _ in range(2))
        return [on.command(["sweep", str(experiment), "--out", out], cache) for out in folders]

    machines = {"this checkout": machine} | ({"the earlier one": earlier} if earlier else {})
    times = [{name: twice(on) for name, on in machines.items()} for _ in range(pairs)]
    for name in machines:
        first, again = map(statistics.median, zip(*(each[name] for each in times), strict=True))
        print(f"| {name} | {first:.0f} s | {again:.0f} s |", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (ratios, starts, sweep)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--pairs", type=int, default=3)
    parser.add_argument("--earlier", type=Path, metavar="CHECKOUT")
    options = parser.parse_args()
    if not set(options.parts) <= set(parts):
        parser.error(f"PART must be one of {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as scratch:
        machine = Machine(Path(scratch))
        earlier = options.earlier and Machine(Path(scratch), options.earlier.resolve())
        print(machine.device)
        for name in options.parts or parts:
            parts[name](machine, earlier, options.pairs)


if __name__ == "__main__":
    main()
