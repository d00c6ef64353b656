"""Run notebooks at full size, and store their outputs: python notebooks/store.py [FILE ...]."""

import os
import sys
from pathlib import Path

import nbclient
import nbformat


def store(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    metadata = notebook.metadata.copy()
    client = nbclient.NotebookClient(notebook, record_timing=False, coalesce_streams=True)
    client.execute(env=os.environ | {"DAMAVL_SMALL": "0"})
    notebook.metadata = metadata
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for file in list(map(Path, sys.argv[1:])) or sorted(Path(__file__).parent.glob("*.ipynb")):
        store(file)
