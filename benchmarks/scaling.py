"""Time and peak memory of `damavl sweep` on the paper's game, as seeds or episodes grow tenfold.

    python benchmarks/scaling.py [seeds] [episodes]

Each figure is for the whole command, from its start to its last figure, with 10
records. The largest case needs about 1.6 GB in the temporary folder.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CASES = {"seeds": [(10**5, 1_000), (10**6, 1_000)], "episodes": [(16, 10**6), (16, 10**7)]}


def measure(seeds: int, episodes: int, cache: str) -> tuple[float, int]:
    """The seconds and the peak resident bytes of one command."""
    with tempfile.TemporaryDirectory() as folder:
        experiment = Path(folder, "experiment.toml")
        experiment.write_text(
            f'game = "paper"\nseeds = {seeds}\nepisodes = {episodes}\nrecord = 10\n'
        )
        command = [sys.executable, "-m", "damavl_jax", "sweep", str(experiment), "--out", folder]
        began = time.perf_counter()
        child = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, env=os.environ | {"XDG_CACHE_HOME": cache}
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
    if code := os.waitstatus_to_exitcode(status):
        raise subprocess.CalledProcessError(code, command)
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time and peak memory of growing sweeps.")
    parser.add_argument("axes", nargs="*", metavar="AXIS", help="seeds, episodes, or both")
    axes = parser.parse_args().axes or list(CASES)
    if not set(axes) <= set(CASES):
        parser.error("AXIS must be seeds or episodes")
    print(f"{'seeds':>8} {'episodes':>11} {'seconds':>8} {'peak GB':>8} {'time ratio':>11}")
    with tempfile.TemporaryDirectory() as cache:
        for axis in axes:
            previous = None
            for seeds, episodes in CASES[axis]:
                seconds, peak = measure(seeds, episodes, cache)
                ratio = f" {seconds / previous:>11.1f}" if previous else ""
                row = f"{seeds:>8,} {episodes:>11,} {seconds:>8.1f} {peak / 1e9:>8.2f}"
                print(row + ratio, flush=True)
                previous = seconds


if __name__ == "__main__":
    main()
