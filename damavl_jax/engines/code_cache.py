"""Machine code that has passed its check, kept so that a later process need not generate it again.

Loading an entry runs it. So entries are read only from a folder that belongs to the user and that
nobody else can write to. An entry's name is a hash of the module, the processor and the versions,
and it begins with a checksum of that name and its code.
"""

import contextlib
import hashlib
import os
from pathlib import Path

from damavl_jax.engines.verification import passed
from damavl_jax.files.access import cache_folder
from damavl_jax.files.atomic import atomic_path
from damavl_jax.files.permissions import is_private_file, is_private_folder

MOST_BYTES = 256 * 2**20
"""Beyond this, the entries that were used least recently go."""

_CHECKSUM_BYTES = 32


def load(digest: str) -> bytes | None:
    """The code of the kernel with this digest. None if it is missing, damaged or not private."""
    path = _path(digest)
    with contextlib.suppress(OSError):
        if is_private_folder(path.parent):
            with path.open("rb") as file:
                private, data = is_private_file(file), file.read()
            checksum, code = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if private and checksum == _checksum(path, code):
                os.utime(path)
                return code
    return None


def store(digest: str, code: bytes) -> None:
    """Where the folder cannot be written, or is not private, nothing is kept."""
    path = _path(digest)
    with contextlib.suppress(OSError, ValueError):
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        if is_private_folder(path.parent):
            with atomic_path(path) as temporary:
                temporary.chmod(0o600)
                temporary.write_bytes(_checksum(path, code) + code)
            _trim(path.parent)


def _path(digest: str) -> Path:
    name = hashlib.sha256(f"{digest} {passed.versions()}".encode()).hexdigest()
    return cache_folder() / "machine-code" / name


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _trim(folder: Path) -> None:
    """Other processes may add and remove entries meanwhile."""
    entries = []
    for path in folder.iterdir():
        with contextlib.suppress(FileNotFoundError):
            entries.append((path.stat(), path))
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        total += status.st_size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)
