"""Write the stored sweep of the current format: `python -m tests.sweeps.make_fixture`.

Its results hold three seeds. Two more are under way, with rewards in flight. The folder of a
released format must stay as it is, to show that later releases still read it.
"""

import shutil
from pathlib import Path

import damavl_jax as dm
from damavl_jax.files import read_npz, write_npz
from damavl_jax.sweeps import store
from tests.sweeps.common import SMALL, stop_at_checkpoint, write_toml


def main():
    folder = Path(__file__).parent / f"format-{store.FORMAT_VERSION}"
    shutil.rmtree(folder, ignore_errors=True)
    table = SMALL | {"episodes": 60}
    dm.sweep(table | {"seeds": 3}, folder)
    stop_at_checkpoint(write_toml(folder / "experiment.toml", table), folder)
    for path in store.files(folder, store.CHECKPOINTS):
        write_npz(path, read_npz(path))  # compressed, to keep the repository small
    (folder / ".lock").unlink(missing_ok=True)


if __name__ == "__main__":
    main()
