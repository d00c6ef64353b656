"""Every notebook is stored with clean outputs, and runs from top to bottom at its small size."""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest

from tests.isolated import environment

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
PATH_OR_TIMING = re.compile(r"(?<![\w.])/\w+/\w|[A-Z]:\\|_seconds|episodes/s")

pytestmark = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def figures(notebook):
    """How many each cell draws."""
    return [
        sum("image/png" in output.get("data", {}) for output in cell.outputs)
        for cell in code_cells(notebook)
    ]


def complaints(notebook):
    """Errors, and standard error, where warnings and progress bars go."""
    outputs = (output for cell in code_cells(notebook) for output in cell.outputs)
    return [x for x in outputs if x.output_type == "error" or x.get("name") == "stderr"]


def test_a_notebook_is_stored_with_its_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    code = code_cells(notebook)
    counts = [cell.execution_count for cell in code]
    assert counts == list(range(1, len(code) + 1)), "run python notebooks/store.py"
    assert sum(figures(notebook)) >= 2
    assert not complaints(notebook)
    assert not any("execution" in cell.metadata for cell in code)
    for output in (output for cell in code for output in cell.outputs):
        texts = (x for kind, x in output.get("data", {}).items() if kind == "text/plain")
        assert not PATH_OR_TIMING.search(output.get("text", "") + "".join(texts))
    assert path.stat().st_size < 300_000


@pytest.mark.slow
def test_a_notebook_runs_and_draws(path, tmp_path, tmp_path_factory):
    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)

    variables = environment(tmp_path_factory) | {"DAMAVL_SMALL": "1"}
    variables.pop("MPLBACKEND", None)
    client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}})
    client.execute(env=variables)

    assert figures(notebook) == stored
    assert not [x.text for x in complaints(notebook) if "Warning" in x.text]
    assert not list(tmp_path.iterdir())
