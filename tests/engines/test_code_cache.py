"""Machine code in the user's cache folder."""

import os
import sys

import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.engines import code_cache
from damavl_jax.native import backend
from tests.native.common import forget_programs


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "damavl-jax" / "machine-code"


def test_verified_code_is_generated_once_and_again_if_it_is_damaged(folder, monkeypatch):
    generated, emit = [], backend.emit
    monkeypatch.setattr(backend, "emit", lambda *given: generated.append(1) or emit(*given))

    def as_a_new_process(verify):
        forget_programs(monkeypatch)
        generated.clear()
        result = dm.simulate(
            "chicken", episodes=30, seeds=1, gap="none", measure="returns", verify=verify
        )
        return len(generated), result.returns

    assert as_a_new_process(verify=False)[0] == 2 and not folder.exists()
    count, first = as_a_new_process(verify=True)
    assert count == 2
    count, again = as_a_new_process(verify=True)
    assert count == 0
    xr.testing.assert_equal(first, again)

    entry = next(folder.iterdir())
    entry.write_bytes(entry.read_bytes()[:-1])
    assert [as_a_new_process(verify=True)[0] for _ in range(2)] == [1, 0]


def test_only_whole_entries_of_the_same_versions_are_loaded(folder, monkeypatch):
    code_cache.store("a", b"first")
    (first,) = folder.iterdir()
    code_cache.store("b", b"second")
    (second,) = set(folder.iterdir()) - {first}
    assert (code_cache.load("a"), code_cache.load("b")) == (b"first", b"second")
    second.write_bytes(first.read_bytes())
    assert code_cache.load("b") is None
    monkeypatch.setattr(code_cache.passed, "versions", lambda: "newer")
    assert code_cache.load("a") is None


@pytest.mark.parametrize("fault", ["open folder", "open file", "other owner", "link"])
@pytest.mark.skipif(sys.platform == "win32", reason="tests/windows has its access lists")
def test_nothing_is_loaded_that_others_could_have_written(folder, monkeypatch, fault):
    code_cache.store("a", b"code")
    assert code_cache.load("a") == b"code"
    if fault == "open folder":
        folder.chmod(0o770)
    elif fault == "open file":
        next(folder.iterdir()).chmod(0o606)
    elif fault == "other owner":
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    else:
        folder.symlink_to(folder.rename(folder.with_name("elsewhere")))
    assert code_cache.load("a") is None


def test_the_entries_that_were_used_least_recently_go(folder, monkeypatch):
    monkeypatch.setattr(code_cache, "MOST_BYTES", 2 * 1_032)
    for name in "ab":
        code_cache.store(name, bytes(1_000))
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    code_cache.load("a")
    code_cache.store("c", bytes(1_000))
    assert [name for name in "abc" if code_cache.load(name)] == ["a", "c"]
