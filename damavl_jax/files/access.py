"""Opening a user's file, with every failure turned into an `InputError`."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from damavl_jax.errors import InputError
from damavl_jax.files import busy

FilePath = str | os.PathLike[str]


def exists(path: FilePath) -> bool:
    return os.path.exists(os.path.expanduser(path))


def open_file(path: FilePath) -> BinaryIO:
    """`path`, open for reading bytes."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}.")
    if os.path.isdir(place := os.path.expanduser(path)):
        raise InputError(f"{path} is a folder. Name a file.")
    try:
        return busy.patiently(lambda: open(place, "rb"))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot open it ({cause}). Check the path and access.") from None


@contextmanager
def open_zip(path: FilePath, kind: str) -> Iterator[zipfile.ZipFile]:
    """The zip archive at `path`. Any failure in the block is reported as a damaged `kind`."""
    with open_file(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                # Only these two methods can be unpacked a bounded piece at a time.
                methods = {member.compress_type for member in archive.infolist()}
                if methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
                    raise zipfile.BadZipFile("unusual compression")
                yield archive
        except (InputError, MemoryError):
            raise
        except Exception as error:  # zipfile, zlib, NumPy and openpyxl raise dozens of types.
            cause = " ".join(str(error).split())[:80] or type(error).__name__
            raise InputError(
                f"{path} is damaged or is not {kind} ({cause}). Save or copy it again."
            ) from None


def cache_folder() -> Path:
    """Where the package keeps what it could work out again."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "damavl-jax")
