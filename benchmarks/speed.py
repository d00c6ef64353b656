"""The speed of DA-MAVL, for docs/results/performance.md: printed, plotted and saved.

    python benchmarks/speed.py [--out DIR] [--pairs 5] [--baseline PROGRAM] [--only-c]

The two sides of a ratio run one after the other, each in a fresh process, and the figure is the
median over the pairs. On a GPU or TPU the simulator uses that device, with more seeds.
"""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

sys.path.insert(0, str(Path(__file__).parent.parent))
from benchmarks import probes
from benchmarks.probes import Machine, Run

MID = "random:agents=3,states=10,actions=3,horizon=5"
LARGE = "random:agents=2,states=50,actions=5,horizon=10"
SPARSE = "random:agents=3,states={},actions=3,horizon=5,successors=2"
UP_TO = "uniform:low=0,high={}"

PAPER = Run("paper", "paper", 20_000, 1024)
WORKLOADS = {
    "paper": (PAPER, "paper 3 3 2 2 20000 60 20"),
    "mid": (Run(MID, UP_TO.format(50), 20_000, 64), "random 3 10 3 5 20000 10 50"),
    "large": (Run(LARGE, UP_TO.format(50), 10_000, 32), "random 2 50 5 10 10000 4 50"),
}
SPREAD = [
    (2, 3, 2, 2),
    (2, 5, 2, 10),
    (2, 20, 5, 3),
    (3, 3, 2, 10),
    (3, 10, 4, 6),
    (4, 5, 2, 3),
    (4, 10, 5, 4),
]
"""Further shapes: M, S, A and H."""

MID_RUN = WORKLOADS["mid"][0]
BOTH_CORES = MID_RUN._replace(seeds=256)
OWN = "tests.learning.mine:{}"
BY_ACTION = "by-action:" + "|".join(map(UP_TO.format, (30, 40, 50)))

RELATIVE = {
    "two cores / one": (BOTH_CORES._replace(cores=2), BOTH_CORES),
    "one seed / 64": (MID_RUN._replace(seeds=1, episodes=500_000), MID_RUN),
    **{
        f"{name} / damavl": (MID_RUN._replace(algorithm=spec), MID_RUN)
        for name, spec in {
            "skip": "skip",
            "naive": "naive",
            "a user's DA-MAVL": OWN.format("DAMAVL"),
            "a user's softmax-Q": OWN.format("SOFTMAX_Q"),
        }.items()
    },
    "Bernoulli noise / none": (MID_RUN._replace(noise="bernoulli"), MID_RUN),
    "Gaussian noise / none": (MID_RUN._replace(noise="gaussian:sd=0.1"), MID_RUN),
    "delays by action / to 50": (MID_RUN._replace(delays=BY_ACTION), MID_RUN),
    "delays by outcome / to 50": (MID_RUN._replace(delays=OWN.format("BY_OUTCOME")), MID_RUN),
    "delays of 45 to 50 / to 50": (MID_RUN._replace(delays="uniform:low=45,high=50"), MID_RUN),
    "delays to 1,000 / to 50": (MID_RUN._replace(delays=UP_TO.format(1000)), MID_RUN),
    "exact / informed, paper": (PAPER._replace(gap="exact"), PAPER),
}
OTHERS = {
    "congestion:agents=10": Run("congestion:agents=10", UP_TO.format(50), 10_000, 16),
    "1,000 sparse states": Run(SPARSE.format(1000), UP_TO.format(50), 10_000, 32),
}


class Ratio(NamedTuple):
    name: str
    samples: list[float]

    def __str__(self) -> str:
        low, high = min(self.samples), max(self.samples)
        return f"{statistics.median(self.samples):.2f} ({low:.2f} to {high:.2f})"


def against_baselines(machine: Machine, programs: dict[str, Path], pairs: int) -> list[Ratio]:
    print("\n| workload | episodes/s | compile | peak memory | xla | plain JAX | NumPy |", end="")
    print("".join(f" {name} | ratio |" for name in programs))
    print("|---" * (7 + 2 * len(programs)) + "|")
    ratios = []
    for name, (run, arguments) in WORKLOADS.items():
        ours, theirs = [], {program: [] for program in programs}
        for _ in range(pairs):
            ours.append(machine.simulate(run))
            for program, path in programs.items():
                theirs[program].append(machine.scalar(path, arguments))
        on_xla = run._replace(engine="xla", episodes=run.episodes // 10, seeds=64)
        cells = [
            f"{statistics.median(x.rate for x in ours):,.0f}",
            f"{statistics.median(x.compile_seconds for x in ours):.1f} s",
            f"{max(x.peak_bytes for x in ours) / 1e6:,.0f} MB",
            f"{machine.simulate(on_xla).rate:,.0f}",
            f"{machine.plain_rate(run):,.0f}",
            f"{machine.reference_rate(run):,.0f}",
        ]
        for program, rates in theirs.items():
            samples = [x.rate / rate for x, rate in zip(ours, rates, strict=True)]
            ratios.append(Ratio(f"{name} / {program}", samples))
            cells += [f"{statistics.median(rates):,.0f}", str(ratios[-1])]
        print("|", " | ".join([name, *cells]), "|", flush=True)
    return ratios


def across_shapes(machine: Machine, scalar: Path, pairs: int) -> list[Ratio]:
    print("\n| M, S, A, H | episodes/s | ratio to scalar.c |\n|---|---|---|")
    ratios = []
    for shape in SPREAD:
        agents, states, actions, horizon = shape
        seeds = 8 * max(1, 1_500 // (horizon * (10 * agents + actions**agents)))
        game = "random:agents={},states={},actions={},horizon={}".format(*shape)
        run = Run(game, UP_TO.format(50), 20_000, seeds)
        arguments = f"random {agents} {states} {actions} {horizon} 20000 {seeds // 8} 50"
        both = [
            (machine.simulate(run).rate, machine.scalar(scalar, arguments)) for _ in range(pairs)
        ]
        ratios.append(Ratio(", ".join(map(str, shape)), [ours / theirs for ours, theirs in both]))
        rate = statistics.median(ours for ours, _ in both)
        print(f"| {ratios[-1].name} | {rate:,.0f} | {ratios[-1]} |", flush=True)
    return ratios


def against_itself(machine: Machine, pairs: int) -> list[Ratio]:
    print("\n| speed on mid of | ratio | peak memory |\n|---|---|---|")
    ratios = []
    for name, (first, second) in RELATIVE.items():
        if first.cores > 1 and (machine.platform != "cpu" or len(machine.cores) < first.cores):
            continue
        both = [(machine.simulate(first), machine.simulate(second)) for _ in range(pairs)]
        ratios.append(Ratio(name, [a.rate / b.rate for a, b in both]))
        peak = max(a.peak_bytes for a, _ in both)
        print(f"| {name} | {ratios[-1]} | {peak / 1e6:,.0f} MB |", flush=True)
    for name, run in OTHERS.items():
        outcome = machine.simulate(run)
        print(f"| {name} | {outcome.rate:,.0f} episodes/s | {outcome.peak_bytes / 1e6:,.0f} MB |")
    return ratios


def full_batches(machine: Machine) -> dict[str, dict[str, float]]:
    engines = ["native", "xla"] if machine.platform == "cpu" else ["xla"]
    ratios = {engine: machine.full_batches(engine) for engine in engines}
    print(
        f"\n| time of 200 x 2 over 1 x 400 | {' | '.join(engines)} |",
        "|---" * (1 + len(engines)) + "|",
        sep="\n",
    )
    for name in ratios["xla"]:
        print(f"| {name} | {' | '.join(f'{x[name]:.2f}' for x in ratios.values())} |")
    return ratios


def waits(machine: Machine, pairs: int) -> dict[str, float]:
    small = ["run", "--episodes", "1000", "--seeds", "8", "--verify"]
    long_game = Run("random:agents=2,states=3,actions=2,horizon=20", UP_TO.format(50), 1_000, 32)
    seconds = {
        "damavl --help": statistics.median(machine.command(["--help"]) for _ in range(pairs)),
        "a small run, once verified": statistics.median(
            machine.command(small) for _ in range(pairs)
        ),
        "compiling and verifying for H = 20": machine.simulate(long_game).compile_seconds,
        **machine.evaluators(),
    }
    for name in ("paper", "mid"):
        added = zip(*(machine.verification(WORKLOADS[name][0]) for _ in range(pairs)), strict=True)
        for when, samples in zip(("first", "again"), added, strict=True):
            seconds[f"verification adds, {name}, {when}"] = statistics.median(samples)
    print("\n| time for | seconds |\n|---|---|")
    print("\n".join(f"| {name} | {value:.2g} |" for name, value in seconds.items()))
    return seconds


def plot(groups: dict[str, list[Ratio]], device: str, path: Path) -> None:
    figure = Figure(figsize=(11, 4), layout="constrained")
    for ax, (title, ratios) in zip(figure.subplots(1, len(groups)), groups.items(), strict=True):
        ax.barh([r.name for r in ratios], [statistics.median(r.samples) for r in ratios], alpha=0.6)
        for row, ratio in enumerate(ratios):
            ax.plot(ratio.samples, [row] * len(ratio.samples), "k.", markersize=4)
        ax.axvline(1, color="black", linewidth=0.8)
        ax.invert_yaxis()
        ax.set(title=title, xlabel="ratio of episodes per second (median, and each pair)")
    figure.suptitle(device)
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results/speed"))
    parser.add_argument("--pairs", type=int, default=5)
    parser.add_argument("--baseline", type=Path, help="another program with scalar.c's arguments")
    parser.add_argument("--only-c", action="store_true", help="stop after the ratios to C")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        machine = Machine(Path(scratch))
        print("Device:", machine.device)
        programs = {"scalar.c": probes.build("scalar", Path(scratch))}
        if options.baseline:
            programs[options.baseline.name] = options.baseline.resolve()
        against_c = against_baselines(machine, programs, options.pairs)
        against_c += across_shapes(machine, programs["scalar.c"], options.pairs)
        if options.only_c:
            return
        groups = {
            "against compiled C on one core": against_c,
            "against itself": against_itself(machine, options.pairs),
        }
        seconds, batches = waits(machine, options.pairs), full_batches(machine)
    plot(groups, machine.device, options.out / "speed.png")
    ratios = dict(ratio for group in groups.values() for ratio in group)
    summary = {"device": machine.device, "ratios": ratios, "seconds": seconds, "batches": batches}
    (options.out / "speed.json").write_text(json.dumps(summary, indent=1))


if __name__ == "__main__":
    main()
