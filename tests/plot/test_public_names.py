"""What editors and type checkers see of `damavl_jax`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import damavl_jax as dm


def test_mypy_sees_every_public_name_and_no_other(tmp_path):
    names = [*dm.__all__, *(f"plot.{name}" for name in dm.plot.__all__), "simulat"]
    lines = ["import damavl_jax as dm", *(f"dm.{name}" for name in names), "dm.plot.gap(sise=1)"]
    (tmp_path / "user.py").write_text("\n".join(lines))
    # Reading only these modules, and not JAX or matplotlib, keeps this quick.
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nfollow_imports = skip\nno_site_packages = True\n"
        "[mypy-damavl_jax,damavl_jax.plot,damavl_jax.plot.curves]\nfollow_imports = silent\n"
    )
    variables = os.environ | {"MYPYPATH": str(Path(dm.__file__).parent.parent)}
    command = [sys.executable, "-m", "mypy", "--cache-dir", os.devnull, "user.py"]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    misspelt, call = (line for line in done.stdout.splitlines() if ": error: " in line)
    assert 'no attribute "simulat"' in misspelt
    assert 'Missing positional argument "result"' in call


def test_a_misspelt_name_fails_when_run():
    with pytest.raises(AttributeError, match="simulat"):
        _ = dm.simulat
