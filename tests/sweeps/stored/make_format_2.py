"""Write the folder `format-2`: `python -m tests.sweeps.stored.make_format_2`.

It is a finished sweep that kept its states, with rewards in flight under every release rule.
The folder of a released format must stay as it is, to show that later releases still read it.
"""

from pathlib import Path

import damavl_jax as dm
from damavl_jax.files import read_npz, write_npz
from damavl_jax.sweeps import store
from tests.sweeps.common import write_toml

EXPERIMENT = {
    "game": "random:agents=2,states=3,actions=2,horizon=2",
    "delays": "uniform:low=0,high=20,loss=0.03",
    "algorithm": ["swap+skip", "naive+q-learning"],
    "measure": ["policy", "nash_gap", "ce_gap", "returns"],
    "precision": "float64",
    "observe_c": True,
    "keep_state": True,
    "episodes": 50,
    "seeds": 2,
    "record": [50],
    "set": {"iota": 5},
}


def main():
    (folder := Path(__file__).parent / "format-2").mkdir()
    dm.sweep(write_toml(folder / "experiment.toml", EXPERIMENT), folder)
    for path in store.files(folder, store.CHECKPOINTS):
        write_npz(path, read_npz(path))  # compressed, to keep the repository small


if __name__ == "__main__":
    main()
