"""The environment of the tests that start a process: commands and notebook kernels."""

import os


def environment(tmp_path_factory):
    """Strict promotion as in `conftest`, and one compilation cache for the whole test run."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    return os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(shared / "compilations"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "PYTHONWARNINGS": "error:The native engine failed its verification",
        "JAX_NUMPY_RANK_PROMOTION": "raise",
        "JAX_NUMPY_DTYPE_PROMOTION": "strict",
    }
