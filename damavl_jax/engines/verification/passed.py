"""The checks that have passed, in this process and in the user's cache folder."""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import platform
from pathlib import Path

from damavl_jax._version import __version__
from damavl_jax.files.access import cache_folder
from damavl_jax.files.atomic import atomic_path

_rounds: dict[Path, int] = {}


@functools.cache
def versions() -> str:
    """Of all that makes or runs either side of a check."""
    names = ("jax", "jaxlib", "llvmlite")
    libraries = (f"{name} {importlib.metadata.version(name)}" for name in names)
    system = " ".join(filter(None, [platform.system(), _system_version()]))
    return ", ".join([f"damavl-jax {__version__}", *libraries, system])


def covers(program: str, rounds: int) -> bool:
    """Whether the program with this identity has passed a trial that was at least as long."""
    if _rounds.get(path := _path(program), 0) < rounds:
        with contextlib.suppress(OSError, ValueError):
            name, length = path.read_text().split()
            _rounds[path] = int(length) if name == path.name else 0
    return _rounds.get(path, 0) >= rounds


def add(program: str, rounds: int) -> None:
    """Where the folder cannot be written, only this process remembers."""
    _rounds[path := _path(program)] = rounds
    with contextlib.suppress(OSError, ValueError), atomic_path(path) as temporary:
        temporary.write_text(f"{path.name} {rounds}\n")


def _path(program: str) -> Path:
    name = hashlib.sha256(f"{program} {versions()}".encode()).hexdigest()[:32]
    return cache_folder() / "verified" / name


def _system_version() -> str:
    """The C library computes the elementary functions."""
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.confstr("CS_GNU_LIBC_VERSION") or ""
    return platform.version() if platform.system() == "Windows" else platform.release()
