"""JAX's setting for matrix products makes no folder into another experiment."""

import shutil
from pathlib import Path

import jax
import pytest

import damavl_jax as dm
from tests.sweeps.stored import make_products


def test_a_folder_that_version_0_2_made_with_the_setting_resumes(tmp_path):
    folder = shutil.copytree(Path(make_products.__file__).parent / "products", tmp_path / "old")
    with jax.default_matmul_precision("highest"):
        with pytest.raises(dm.InputError, match="another experiment"):
            dm.sweep(make_products.experiment(scale=0.5), folder)
        with pytest.warns(UserWarning, match="before 0.3"):
            first = dm.sweep(make_products.experiment(), folder)
    with pytest.warns(UserWarning, match="before 0.3"):
        assert dm.sweep(make_products.experiment(), folder).equals(first)


def test_the_setting_can_change_between_sittings(tmp_path):
    first = dm.sweep(make_products.experiment(), tmp_path)
    with jax.default_matmul_precision("bfloat16"):
        assert dm.sweep(make_products.experiment(), tmp_path).equals(first)
