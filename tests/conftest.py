import gc

import jax
import matplotlib
import pytest

from damavl_jax.engines import sizing
from tests.marks import case

gc.set_threshold(100_000)  # JAX makes many objects, and few of them are garbage
matplotlib.use("Agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """No verification is remembered from an earlier run of the tests, or for a later one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def full_size(monkeypatch):
    """However few the runs, they get the program that a great many would."""
    choose = sizing.choose

    def for_many(job, structure, runs, *rest, **options):
        return choose(job, structure, 10**4, *rest, **options)._replace(vectors=1)

    monkeypatch.setattr(sizing, "choose", for_many)


@pytest.fixture
def side_by_side(monkeypatch):
    """Runs are not spread over the cores, so that a few already share vectors."""
    monkeypatch.setattr("damavl_jax.engines.resources.workers", lambda devices: 1)


def pytest_addoption(parser):
    parser.addoption("--engine", default="native", help="of the tests that take one")
    parser.addoption("--programs", default="0:40", help="seeds of random programs, FIRST:END")
    parser.addoption("--configurations", default="0:8", help="seeds of random configurations")


def pytest_generate_tests(metafunc):
    if "engine" in metafunc.fixturenames:
        metafunc.parametrize("engine", [metafunc.config.getoption("engine")], ids="on-{}".format)
    if "program_seed" in metafunc.fixturenames:
        metafunc.parametrize("program_seed", _seeds(metafunc.config.getoption("programs")))
    if "configuration_seed" in metafunc.fixturenames:
        seeds = _seeds(metafunc.config.getoption("configurations"))
        metafunc.parametrize(
            "configuration_seed", [case(seed, slow=seed not in (0, 2)) for seed in seeds]
        )


def _seeds(option):
    first, end = option.split(":")
    return range(int(first), int(end))
