"""Writing a file completely or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from errno import EDQUOT, EFBIG, ENOSPC
from pathlib import Path

from damavl_jax.errors import InputError
from damavl_jax.files import busy
from damavl_jax.files.access import FilePath


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block succeeds.

    The temporary file is hidden, lies in the same folder and has the same suffix. Missing
    folders are created. After any failure, `path` is as it was and nothing is left behind.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary = target.parent / f".partial-{uuid.uuid4().hex[:12]}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device. Name a file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        _replace(temporary, target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        full = error.errno in (ENOSPC, EDQUOT, EFBIG)
        remedy = (
            "Free some space or write elsewhere" if full else "Choose a folder you can write to"
        )
        raise InputError(f"cannot write {path}: {cause}. {remedy}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _replace(temporary: Path, target: Path) -> None:
    try:
        busy.patiently(lambda: temporary.replace(target))
    except PermissionError:
        if not busy.OPEN_FILES_BLOCK:
            raise
        raise InputError(
            f"cannot replace {target}: it is open or read-only. Close it in every program, "
            "including a result that Python still reads from it, and try again."
        ) from None
