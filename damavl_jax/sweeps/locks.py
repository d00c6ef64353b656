"""One writer for a folder. The system releases the locks of a process that dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from damavl_jax.errors import InputError

_OWNER = ".lock"


@contextmanager
def own(folder: Path) -> Iterator[None]:
    """Hold the folder, unless another command does, or a process that outlived its leader."""
    with _hold(folder / _OWNER):
        for path in folder.glob(f"{_OWNER}-*"):
            with _hold(path):
                pass
        yield


@contextmanager
def assist(folder: Path, process: int) -> Iterator[None]:
    """Show that a process of the folder's owner is at work."""
    with _hold(_path(folder, process)):
        yield


def wait_for(folder: Path, process: int) -> None:
    """Return once the process has finished or died. Process 0 is the owner."""
    with filelock.FileLock(_path(folder, process)).acquire(poll_interval=0.2):
        pass


def _path(folder: Path, process: int) -> Path:
    return folder / (f"{_OWNER}-{process}" if process else _OWNER)


@contextmanager
def _hold(path: Path) -> Iterator[None]:
    lock = filelock.FileLock(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"another process is writing to {path.parent}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        cause = "it is a file" if path.parent.is_file() else error.strerror
        raise InputError(
            f"cannot write into {path.parent}: {cause}. Choose another folder."
        ) from None
    try:
        yield
    finally:
        lock.release()
