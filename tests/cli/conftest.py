import sys

import pytest

from damavl_jax.cli import common


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty current folder, and no compilation cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(common, "use_compilation_cache", lambda: None)


@pytest.fixture
def my_module(scratch, tmp_path):
    """`my_module:EAGER` is DA-MAVL with twice the η, in a module that prints as it loads."""
    (tmp_path / "my_module.py").write_text(
        "import damavl_jax as dm\n"
        "print('loading')\n"
        "parts = dm.learners.v_learning(), dm.release.in_order()\n"
        "EAGER = dm.Algorithm('eager', *parts, settings={'eta_scale': 2})\n"
    )
    yield
    sys.modules.pop("my_module", None)
