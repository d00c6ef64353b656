"""The speed of agents with one memory: by the number of states, and beside plain loops in C.

    python benchmarks/agents.py [--pairs 5]

It keeps to one core. The two sides of a ratio run one after the other, and the figure is the median
over the pairs. Every run is verified against XLA, and each C loop must reach the same result.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np
import xarray as xr

import damavl_jax as dm
from benchmarks import collusion, probes
from damavl_jax.evaluation.stationary import Stationary

PERIODS = 4_000_000
SIZE = "random:agents=2,states={},actions=4,horizon=1,successors=2,discount=0.9"

Rate = Callable[[], float]


def run(*arguments: object, **options: object) -> xr.Dataset:
    return dm.simulate(*arguments, **options, gap="none", engine="native", verify=True)


def rate(result: xr.Dataset) -> float:
    return result.sizes["seed"] * result.episodes / result.run_seconds


def compare(name: str, first: Rate, second: Rate, pairs: int) -> None:
    rates = np.array([(first(), second()) for _ in range(pairs)])
    ratios, (ours, theirs) = rates[:, 0] / rates[:, 1], np.median(rates, 0) / 1e6
    spread = f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
    print(f"| {name} | {ours:.2f} | {theirs:.2f} | {spread} |", flush=True)


def in_c(program: Path, *arguments: object) -> list[float]:
    output = subprocess.check_output([program, *map(str, arguments)], text=True)
    return list(map(float, output.split()))


def require_close(what: str, ours: float, theirs: float, tolerance: float) -> None:
    if abs(ours - theirs) > tolerance:
        raise SystemExit(f"{what} is {ours:.3f} here and {theirs:.3f} in C")


def by_states(pairs: int) -> None:
    few, many = (dm.games.load(SIZE.format(states)) for states in (100, 10_000))
    for delays in ("constant:delay=100", "uniform:low=0,high=200"):

        def speed(game: dm.Game, delays: str = delays) -> float:
            return rate(run(game, delays, "epsilon-q", 1_000_000, 8, record=1))

        name = f"`epsilon-q`, 100 states over 10,000, `{delays}`"
        compare(name, lambda: speed(few), lambda: speed(many), pairs)


def planning(program: Path, pairs: int) -> None:
    returns = {}

    def ours() -> float:
        options = {"settings": {"bonus_scale": 0.001}, "measure": "returns", "record": 2}
        result = run("riverswim", "constant:delay=100", "ucbvi", 50_000, 16, **options)
        returns["ours"] = result.returns.isel(episode=-1).mean().item()
        return rate(result)

    def theirs() -> float:
        speed, returns["C"] = in_c(program, 16, 50_000, 100, 0.001)
        return speed

    compare("`ucbvi` on `riverswim`, over `ucbvi.c`", ours, theirs, pairs)
    require_close("the return", returns["ours"], returns["C"], 0.05)


def pricing(program: Path, pairs: int) -> None:
    gains = {}

    def ours(delays: str, seeds: int) -> float:
        options = {"settings": collusion.SETTINGS, "record": [PERIODS - collusion.LAST]}
        result = run("pricing", delays, "epsilon-q", PERIODS, seeds, measure="returns", **options)
        gains[delays] = collusion.profit_gain(result.returns.isel(episode=-1)).mean().item()
        return rate(result)

    def theirs() -> float:
        speed, gains["C"], _ = in_c(program, 16, PERIODS, 100)
        return speed

    for delays, seeds in (("constant:delay=100", 16), ("uniform:low=0,high=200", 8)):
        name = f"`pricing`, `{delays}`, over `pricing.c`"
        compare(name, lambda delays=delays, seeds=seeds: ours(delays, seeds), theirs, pairs)
    require_close("the profit gain", gains["constant:delay=100"], gains["C"], 0.12)


def gap_of_a_policy() -> None:
    options = {"settings": collusion.SETTINGS, "measure": "policy", "record": 1}
    result = run("pricing", "constant:delay=100", "epsilon-q", PERIODS, 16, **options)
    evaluator, seconds = Stationary(collusion.MARKET), []
    for policy in result.policy.values[:, 0, 0]:
        began = time.perf_counter()
        evaluator.evaluate(policy)
        seconds.append(time.perf_counter() - began)
    median = statistics.median(seconds)
    print(
        f"\nOne exact gap takes {1e3 * median:.1f} ms, as do {median * rate(result):,.0f} periods."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pairs", type=int, default=5)
    pairs = parser.parse_args().pairs
    print("| million episodes a second | first | second | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        by_states(pairs)
        planning(probes.build("ucbvi", Path(scratch)), pairs)
        pricing(probes.build("pricing", Path(scratch)), pairs)
    gap_of_a_policy()


if __name__ == "__main__":
    main()
