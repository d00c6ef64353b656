"""Write the folders `format-1-*`. Run it with the package as of commit 2813486 on the path.

Each has a checkpoint at episode 45 for every combination, with rewards in flight. Beside it,
`expected.nc` has the results that this release went on to.
"""

import json
from pathlib import Path

import damavl_jax as dm
from damavl_jax.files import read_npz, write_npz
from damavl_jax.simulation import launch, program, tiling
from damavl_jax.sweeps import experiment, plan, store, work

ALGORITHMS = ["damavl", "naive", "naive-shared", "skip", "skip-age"]
COMMON = {"episodes": 100, "seeds": 3, "record": [45, 70], "algorithm": ALGORITHMS}
EXPERIMENTS = {
    "lockstep": {"delays": "paper", "gap": ["exact", "informed"], "observe_c": True},
    "tables": {
        "game": "random:agents=2,states=5,actions=2,horizon=3,successors=2",
        "delays": "uniform:low=0,high=20,loss=0.03,burst=2",
        "gap": ["exact", "informed"],
        "preset": "tuned",
        "precision": "float64",
        "observe_c": True,
    },
    "no-gap": {
        "game": "random:agents=3,states=6,actions=3,horizon=2",
        "delays": "geometric:mean=6",
        "algorithm": ["damavl", "naive", "skip"],
        "gap": "none",
        "preset": "vlearning",
    },
}


def main():
    tiling.KERNEL_LANES = 4  # to keep the repository small
    for name, table in EXPERIMENTS.items():
        (folder := Path(__file__).parent / f"format-1-{name}").mkdir()
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in (COMMON | table).items())
        (source := folder / "experiment.toml").write_text("".join(lines))
        made = plan.make(experiment.read(source))
        for tile in work.tiles(made, work.claim(made, folder), folder):
            compiled, _ = program.get(tile.job, program.Recording(), made.devices)
            with launch.jax.enable_x64(tile.job.structure.dtype == "float64"):
                running = launch.Launch([tile], compiled, False, 45)
                assert running.advance() == [0] and tile.episode == 45
                tile.state = running.snapshot(0)
            store.write_checkpoint(made, folder, tile)
        for path in store.files(folder, store.CHECKPOINTS):
            write_npz(path, read_npz(path))  # compressed
        dm.save_result(dm.sweep(source), folder / "expected.nc")


if __name__ == "__main__":
    main()
