import gc

import jax
import matplotlib
import pytest

from tests.slow import is_slow

gc.set_threshold(100_000)  # JAX makes many objects, and few of them are garbage
matplotlib.use("Agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


@pytest.fixture
def side_by_side(monkeypatch):
    """Even short runs share vectors."""
    monkeypatch.setattr("damavl_jax.simulation.engines.sizing.FEW_VISITS", 0)
    monkeypatch.setattr("damavl_jax.simulation.resources.workers", lambda devices: 1)


def pytest_addoption(parser):
    parser.addoption("--engine", default="native", help="of the tests that take one")
    parser.addoption("--programs", default="0:40", help="seeds of random programs, FIRST:END")
    parser.addoption("--configurations", default="0:8", help="seeds of random configurations")


def pytest_generate_tests(metafunc):
    if "engine" in metafunc.fixturenames:
        metafunc.parametrize("engine", [metafunc.config.getoption("engine")], ids="on-{}".format)
    for kind in ("program", "configuration"):
        if f"{kind}_seed" in metafunc.fixturenames:
            first, end = map(int, metafunc.config.getoption(f"{kind}s").split(":"))
            metafunc.parametrize(f"{kind}_seed", range(first, end))


def pytest_collection_modifyitems(items):
    for item in items:
        if is_slow(item.nodeid):
            item.add_marker("slow")
