"""A seed gives the results that it gives on Linux, on the same processor."""

import os
from pathlib import Path

import numpy as np
import pytest

import damavl_jax as dm
from tests.windows import samples


@pytest.mark.skipif("LINUX_RESULTS" not in os.environ, reason="`make test-windows` supplies them")
@pytest.mark.parametrize("name", samples.SAMPLES)
def test_the_native_engine_is_chosen_and_agrees_with_linux(name):
    got = samples.play(name)
    wanted = dm.load_result(Path(os.environ["LINUX_RESULTS"], f"{name}.nc"))
    for result in (got, wanted):
        assert (result.engine, result.verified) == ("native", "verified against XLA")
    # In float64 the C library computes exp and log, and each library rounds in its own way.
    tolerance = 1e-12 if name == "float64" else 0
    assert set(got.data_vars) == set(wanted.data_vars)
    for variable, array in wanted.data_vars.items():
        np.testing.assert_allclose(got[variable], array, tolerance, tolerance, err_msg=variable)
