"""Machine code is loaded only from where nobody else can write."""

import ctypes

import pytest

from damavl_jax.engines import code_cache
from damavl_jax.files import access_lists


def let_everyone_write(path):
    system, descriptor = ctypes.WinDLL("advapi32"), ctypes.c_void_p()
    parse, only_the_entries = system.ConvertStringSecurityDescriptorToSecurityDescriptorW, 4
    assert parse("D:(A;;FA;;;WD)", 1, ctypes.byref(descriptor), None)
    assert system.SetFileSecurityW(str(path), only_the_entries, descriptor)


@pytest.mark.parametrize("fault", ["open folder", "open file", "other owner"])
def test_nothing_is_loaded_that_others_could_have_written(tmp_path, monkeypatch, fault):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    folder = tmp_path / "damavl-jax" / "machine-code"
    code_cache.store("a", b"code")
    assert code_cache.load("a") == b"code"
    if fault == "open folder":
        let_everyone_write(folder)
    elif fault == "open file":
        let_everyone_write(next(folder.iterdir()))
    else:
        monkeypatch.setattr(access_lists, "_user", lambda: "S-1-5-21-1-2-3-1002")
        monkeypatch.setattr(access_lists, "ADMINISTRATORS", "S-1-5-21-1-2-3-1003")
    assert code_cache.load("a") is None
