"""Compile a sweep's very program for a TPU or GPU that is not there, and count what it holds.

    pip install '.[compilers]'      # in an environment of its own, on x86-64 Linux
    unshare -n python benchmarks/accelerators.py tpu --game paper --seeds 2048

Nothing runs on the device, so no figure is a timing. Use `damavl check` on real hardware. The TPU's
library is told not to ask a cloud server who it is, and `unshare -n` makes sure of that.
"""

import argparse
import json
import os
import sys
import time
from pathlib import Path
from typing import Any

os.environ.update(
    JAX_PLATFORMS="cpu",
    JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1",
    TF_CPP_MIN_LOG_LEVEL="3",
    TPU_ACCELERATOR_TYPE="v5litepod-4",
    TPU_SKIP_MDS_QUERY="1",
    TPU_WORKER_HOSTNAMES="localhost",
)
sys.path.insert(0, str(Path(__file__).parent.parent))

import jax
from jax.experimental import topologies

from benchmarks import hlo
from damavl_jax import InputError, specs
from damavl_jax.engines import compiling, programs, resources, xla
from damavl_jax.engines.family import Family
from damavl_jax.games.dynamics import Sizes
from damavl_jax.simulation import preparing
from damavl_jax.simulation.job import Job

SEEDS = {"tpu": 2_048, "gpu": 16_384}
MEMORY = {"tpu": 16 * 10**9, "gpu": 80 * 10**9}
NAMES = {"tpu": "TPU v5e", "gpu": "A100"}
_A100 = {
    "cuda_compute_capability": "{major: 8}",
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": MEMORY["gpu"],
}


def absent_device(kind: str) -> Any:
    if kind == "tpu":
        return topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]
    facts = " ".join(f"{name}: {value}" for name, value in _A100.items())
    target = (
        f'gpu_device_info {{ {facts} }} platform_name: "CUDA" device_description_str: "A100" '
        "dnn_version_info { major: 9 minor: 10 }"
    )
    found = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1")
    return found.devices[0]


def compile_for(kind: str, prepared: Job, seeds: int) -> xla.XlaProgram:
    """The program that `sweep` would choose there."""
    engine = programs.choose("xla", (absent_device(kind),))._replace(memory=MEMORY[kind])
    family = Family({0: prepared}, seeds, engine)
    return compiling.working_program(family, family.setup)[1]


def figures(kind: str, prepared: Job, program: xla.XlaProgram) -> dict[str, Any]:
    runs, memory = program.vector.width, program.advance.memory_analysis()
    whole = hlo.read(program.advance.as_text())
    # Episodes are played in blocks, or in a narrow vector by a loop within that over the records.
    block, records = program.vector.block, max(whole.inner, key=lambda x: x.total("kernels"))
    loops = [x for x in records.everything_inside() if x.trips == (block if block > 1 else None)]
    episode = max(loops, key=lambda x: x.total("kernels"))
    state = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(program.vector.runs()))
    found = {
        "device": NAMES[kind],
        "runs": runs,
        "state of a run, kB": round(state / runs / 1000, 1),
        "temporaries over state": round(memory.temp_size_in_bytes / state, 2),
        "loops over the runs": episode.loops_over(runs, *Sizes.of(prepared.game)),
        "loops of unknown length": sum(x.trips is None for x in episode.everything_inside()),
    }
    if kind == "tpu":
        return found | {"estimated cycles for a run": round(episode.total("cycles") / runs)}
    found["kernels"] = episode.total("kernels")
    return found | {"returns to the host": round(_returns(episode, prepared, block), 3)}


def _returns(episode: hlo.Loop, prepared: Job, block: int) -> float:
    """For each episode: a test of any loop of unknown length, or a branch, asks the host."""

    def inside(loop: hlo.Loop) -> int:
        each = (2 * (x.trips is None) + (x.trips or 1) * inside(x) for x in loop.inner)
        return loop.work["branches"] + sum(each)

    stops = prepared.stops.tolist()
    spans = (end - start for start, end in zip([0, *stops], stops, strict=False))
    # At each record, one test ends the blocks, one the rest, and one goes on to the next record.
    between = sum(sum(divmod(span, block)) + 3 for span in spans)
    return inside(episode) + between / prepared.episodes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add, value = parser.add_argument, specs.parse_value
    add("device", choices=list(SEEDS))
    add("--game", default="paper")
    add("--delays")
    add("--algorithm", default="damavl")
    add("--noise")
    add("--gap", default="informed")
    add("--episodes", type=value, default=50_000)
    add("--seeds", type=value, help="default 2048 on the TPU and 16384 on the GPU")
    add("--hlo", type=Path, metavar="FILE", help="write the optimised program here")
    add("--json", action="store_true", help="print one JSON object")
    add("--check", action="store_true", help="exit with 1 if an episode loops over the runs")
    options = parser.parse_args()
    try:
        given = options.game, options.delays, options.algorithm, options.episodes
        prepared, began = (
            preparing.prepare(*given, gap=options.gap, noise=options.noise),
            time.perf_counter(),
        )
        seeds = SEEDS[options.device] if options.seeds is None else options.seeds
        program = compile_for(options.device, prepared, len(preparing.seed_list(seeds)))
    except InputError as error:
        parser.error(str(error))
    except (RuntimeError, NotImplementedError, ImportError) as error:
        parser.error(f"{error!s:.300} Is the compiler there? pip install '.[compilers]'")
    if options.hlo:
        options.hlo.write_text(program.advance.as_text())
    found = figures(options.device, prepared, program)
    if options.json:
        print(json.dumps(found))
    else:
        took, size = time.perf_counter() - began, resources.readable(program.bytes)
        print(f"Compiled in {took:.0f} s, to use {size}, and not run. For one episode:")
        print("\n".join(f"  {name:<28}{number}" for name, number in found.items()))
    return int(options.check and found["loops over the runs"] > 0)


if __name__ == "__main__":
    sys.exit(main())
