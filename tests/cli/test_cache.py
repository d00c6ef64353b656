"""A damaged entry in the compilation cache."""

import sys
import warnings

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from damavl_jax.cli import common, main, run


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command that compiles two programs of one name, and returns what it warned of."""

    def execute(options):
        def total(x):  # new each time, so that JAX does not find it in memory
            return x.sum()

        common.use_compilation_cache()
        for size in (2, 3):
            assert jax.jit(total)(np.ones(size, np.float32)) == size

    def command():
        assert main(["run"]) == 0
        return capsys.readouterr().err

    monkeypatch.setattr(run, "execute", execute)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    before = {name: getattr(jax.config, name) for name in names}
    jax.config.update(names[0], None)
    compilation_cache.reset_cache()
    yield command
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


@pytest.mark.parametrize("kept", [0, 100])
def test_a_truncated_entry_is_written_again_without_a_warning(kept, command, tmp_path):
    assert command() == ""
    cut, sound = tmp_path.rglob("jit_total-*-cache")
    cut.write_bytes(cut.read_bytes()[:kept])
    foreign = cut.with_name("jit_other-0-cache")
    foreign.write_bytes(b"not ours")
    untouched, is_zlib = sound.stat().st_mtime_ns, sound.read_bytes().startswith(b"\x78")
    assert command() == ""
    assert cut.stat().st_size > 100 and foreign.exists()
    if is_zlib or sys.version_info >= (3, 14):
        assert sound.stat().st_mtime_ns == untouched
    written = cut.stat().st_mtime_ns
    assert command() == "" and cut.stat().st_mtime_ns == written


def test_a_warning_that_nothing_mends_is_shown(command, monkeypatch):
    command()
    message = "Error reading persistent compilation cache entry for 'jit_f': TimeoutError"
    monkeypatch.setattr(run, "execute", lambda options: warnings.warn(message, stacklevel=1))
    assert command() == f"damavl: warning: {message}\n"
