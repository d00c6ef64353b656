"""Time and memory when one size of a study is made ten times as large.

    python benchmarks/tenfold.py [--out FILE]

It plays two cell learners and an Agent, with no gap, on one core. Every program is verified. `work`
is the factor by which the algorithm's own arithmetic grows. The memory is that of one run's state.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

sys.path.insert(0, str(Path(__file__).parent.parent))
from benchmarks.probes import Machine, Run
from damavl_jax.arrays.trees import count_bytes
from damavl_jax.engines.vector import InputShapes, state_shapes
from damavl_jax.simulation.preparing import prepare

ALGORITHMS = "damavl", "exp3", "epsilon-q"
WORK = {"agents": 10, "states": 1, "actions": 10, "horizon": 10, "delay": 1, "episodes": 10}


class Study(NamedTuple):
    agents: int | None = None  # of a congestion game; the other sizes are of a random one
    states: int = 10
    actions: int = 3
    horizon: int = 5
    delay: int = 50
    episodes: int = 30_000

    def run(self, algorithm: str) -> Run:
        sizes = f"states={self.states},actions={self.actions},horizon={self.horizon}"
        game = f"congestion:agents={self.agents}" if self.agents else f"random:agents=2,{sizes}"
        delays = f"uniform:low=0,high={self.delay}"
        return Run(game, delays, self.episodes, 8, algorithm, gap="none")


def measure(machine: Machine, run: Run) -> tuple[float, int]:
    job = prepare(run.game, run.delays, run.algorithm, run.episodes, gap=run.gap)
    state = state_shapes(job.simulation, InputShapes.of(job.inputs))
    return machine.simulate(run).run_seconds, count_bytes(state)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results/tenfold.csv"))
    out, rows = parser.parse_args().out, []
    with tempfile.TemporaryDirectory() as scratch:
        machine, known = Machine(Path(scratch)), {}
        print(machine.device)
        for algorithm in ALGORITHMS:
            for size, work in WORK.items():
                usual = Study(agents=20) if size == "agents" else Study()
                larger = usual._replace(**{size: 10 * getattr(usual, size)})
                runs = [study.run(algorithm) for study in (usual, larger)]
                known |= {run: measure(machine, run) for run in runs if run not in known}
                (seconds, memory), (more_seconds, more_memory) = (known[run] for run in runs)
                rows.append(
                    {
                        "algorithm": algorithm,
                        "size": size,
                        "usual": getattr(usual, size),
                        "work": work,
                        "time": round(more_seconds / seconds, 1),
                        "memory": round(more_memory / memory, 1),
                    }
                )
                print(*rows[-1].values(), flush=True)
    out.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows).to_csv(out, index=False)


if __name__ == "__main__":
    main()
