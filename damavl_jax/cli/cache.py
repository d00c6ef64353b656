"""Mending JAX's compilation cache.

A process that is killed while it writes an entry leaves it cut short. JAX never overwrites an
entry, so it would warn and compile again on every later run.
"""

import importlib
import re
from contextlib import suppress
from pathlib import Path

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(.+?)': ")


def mend(warning: str) -> bool:
    """Whether `warning` was about a damaged entry, which is now gone for JAX to write again."""
    if not (match := _UNREADABLE.match(warning)):
        return False
    import jax

    folder = Path(jax.config.jax_compilation_cache_dir)  # type: ignore[attr-defined]
    # The warning names only the function, which has an entry for each of its programs.
    entry, mended = re.compile(re.escape(match[1]) + r"(-[0-9a-f]+)?-cache"), False
    with suppress(OSError):  # a remote or read-only cache, where the warning stands
        for path in folder.iterdir():
            if entry.fullmatch(path.name) and not _whole(path):
                path.unlink(missing_ok=True)
                mended = True
    return mended


def _whole(path: Path) -> bool:
    """JAX prefers Zstandard, which Python has from 3.14 on.

    An older Python cannot check such an entry. It goes too, and is compiled anew.
    """
    for codec in ("zlib", "compression.zstd"):
        with suppress(Exception):  # Each codec has errors of its own.
            return bool(importlib.import_module(codec).decompress(path.read_bytes()))
    return False
