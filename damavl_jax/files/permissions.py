"""Whether a file or a folder belongs to the user, and nobody else can write to it.

The system's administrators do not count as others, since they can change anything.
"""

import os
import stat
import sys
from pathlib import Path
from typing import BinaryIO

from damavl_jax.files import access_lists


def is_private_folder(path: Path) -> bool:
    """A link to a folder is not private. Raises `OSError` if the system cannot tell."""
    status = path.lstat()
    if not stat.S_ISDIR(status.st_mode):
        return False
    if sys.platform == "win32":
        is_link = status.st_file_attributes & stat.FILE_ATTRIBUTE_REPARSE_POINT
        return not is_link and access_lists.read(path).is_private()
    return _has_private_mode(status)


def is_private_file(file: BinaryIO) -> bool:
    """It asks about the open file, which cannot be swapped for another. Raises `OSError`."""
    status = os.fstat(file.fileno())
    if not stat.S_ISREG(status.st_mode):
        return False
    if sys.platform == "win32":
        return access_lists.read(file).is_private()
    return _has_private_mode(status)


def _has_private_mode(status: os.stat_result) -> bool:
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
