"""Single measurements, each in a fresh process, pinned to its cores if possible."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
ACCELERATOR_SEEDS = 16_384
_DAMAVL = sys.executable, "-P", "-m", "damavl_jax"


class Run(NamedTuple):
    game: str
    delays: str
    episodes: int
    seeds: int
    algorithm: str = "damavl"
    gap: str = "informed"
    cores: int = 1
    engine: str = "auto"
    noise: str = "none"


class Outcome(NamedTuple):
    rate: float  # episodes per second, over all seeds, without compiling
    compile_seconds: float
    peak_bytes: int  # of the host process
    run_seconds: float
    seconds: float  # of the whole command


class Finished(NamedTuple):
    output: str
    seconds: float
    peak_bytes: int


def build(name: str, folder: Path) -> Path:
    """The program of the C file with this name."""
    program, source = folder / name, Path(__file__).with_name(f"{name}.c")
    flags = ["-O3", "-march=native", "-ffast-math"]
    subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", program, "-lm"], check=True)
    return program


class Machine:
    def __init__(self, scratch: Path, checkout: Path = ROOT) -> None:
        """Commands use the package in the `checkout`, and these benchmarks' own modules."""
        self.scratch, self.checkout = scratch, checkout
        self.cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        self.platform, kind, version = self._probe("device")
        self.device = f"{_processor() if self.platform == 'cpu' else kind}, JAX {version}"

    def execute(self, command: list, cores: int | None = 1, cache: str = "shared") -> Finished:
        """Commands with the same `cache` verify a program once."""
        environment = {**os.environ, "XDG_CACHE_HOME": str(self.scratch / cache)}
        environment["PYTHONPATH"] = os.pathsep.join(map(str, (self.checkout, ROOT)))
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        pin = (lambda: os.sched_setaffinity(0, self.cores[:cores])) if self.cores else None
        began = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=environment, preexec_fn=pin, cwd=ROOT
        ) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"failed: {' '.join(map(str, command))}")
        unit = 1 if sys.platform == "darwin" else 1024
        return Finished(output, time.perf_counter() - began, usage.ru_maxrss * unit)

    def command(self, arguments: list[str], cache: str = "shared") -> float:
        """The seconds that a whole `damavl` command takes."""
        return self.execute([*_DAMAVL, *arguments], None, cache).seconds

    def empty_cache(self) -> str:
        return tempfile.mkdtemp(dir=self.scratch)

    def verification(self, run: Run) -> tuple[float, float]:
        """The seconds that it adds to a command with an empty cache, and to the same again."""
        short = run._replace(episodes=5_000, seeds=64)._asdict()
        flags = ["run", *(f"--{name}={x}" for name, x in short.items() if name != "cores")]
        without, with_it = self.empty_cache(), self.empty_cache()
        return tuple(
            self.command([*flags, "--verify"], with_it)
            - self.command([*flags, "--no-verify"], without)
            for _ in range(2)
        )

    def simulate(self, run: Run, cache: str = "shared") -> Outcome:
        options = run._asdict()
        cores = options.pop("cores")
        if self.platform != "cpu":
            options["seeds"], cores = ACCELERATOR_SEEDS, None
        flags = [f"--{name}={value}" for name, value in options.items()]
        command = [*_DAMAVL, "run", "--json", "--verify", *flags]
        finished = self.execute(command, cores, cache)
        printed = json.loads(finished.output)
        if self.platform == "cpu" and printed["engine"] not in (run.engine, "native"):
            raise SystemExit(f"the native engine did not run: {printed['notes']}")
        rate = options["seeds"] * run.episodes / printed["run_seconds"]
        return Outcome(
            rate=rate,
            compile_seconds=printed["compile_seconds"],
            peak_bytes=finished.peak_bytes,
            run_seconds=printed["run_seconds"],
            seconds=finished.seconds,
        )

    def scalar(self, program: Path, arguments: str) -> float:
        return float(self.execute([program, *arguments.split()]).output.split()[1])

    def reference_rate(self, run: Run) -> float:
        return self._probe("reference", run.game, run.delays)

    def plain_rate(self, run: Run) -> float:
        return self._probe("plain", run.game, run.delays)

    def full_batches(self, engine: str) -> dict[str, float]:
        return self._probe("batches", engine)

    def evaluators(self) -> dict[str, float]:
        return self._probe("evaluators")

    def _probe(self, *arguments: str):
        command = [sys.executable, "-m", "benchmarks.in_process", *arguments]
        return json.loads(self.execute(command).output)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()
