import pytest

import damavl_jax as dm
from damavl_jax.cli import common
from tests.sweeps.common import SMALL


@pytest.fixture(scope="session")
def small():
    return dm.sweep(SMALL)


@pytest.fixture(autouse=True)
def _leave_the_users_cache_alone(monkeypatch):
    monkeypatch.setattr(common, "use_compilation_cache", lambda: None)
