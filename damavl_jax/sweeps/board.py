"""A folder in which the processes of one job take portions of work, first come first served."""

import os
from pathlib import Path

from damavl_jax.errors import InputError
from damavl_jax.files import atomic_path
from damavl_jax.sweeps import locks


class Board:
    """To take a portion is to create its file, which only one process can do, also over NFS.

    A board lasts for one start of a job. What is really done is known from the chunks alone.
    """

    def __init__(self, path: Path, number: int = 0) -> None:
        self.path, self._round = path, number
        self._portions = self._file("portions")  # apart, so that a listing of messages is short
        self._next = 0
        self._taken = 0  # all portions before this one are known to be taken

    def take_next(self) -> bool:
        """Whether the next portion falls to this process. All ask for each, in one order."""
        portion, self._next = self._next, self._next + 1
        if portion < self._taken:
            return False
        if self._create(self._portions / str(portion)):
            return True
        # Portions go in order, so a few looks ahead spare the disk a request for each.
        step = 1
        while os.path.exists(self._portions / str(portion + step)):
            portion, step = portion + step, 2 * step
        self._taken = portion + 1
        return False

    def post(self, name: str, data: bytes) -> None:
        """Leave a message, which appears whole."""
        if not self.path.is_dir():
            raise locks.taken_over(self.path.parent)
        with atomic_path(self._file(name)) as temporary:
            temporary.write_bytes(data)

    def posted(self, kind: str) -> set[str]:
        """The locks that follow `kind` in a name. A listing is fresh even on a network disk."""
        start = self._file(kind).name
        return {path.name.removeprefix(start) for path in self.path.glob(f"{start}.lock-*")}

    def read(self, name: str) -> bytes:
        return self._file(name).read_bytes()

    def following(self) -> "Board":
        """The board of the next round, in the same folder."""
        return Board(self.path, self._round + 1)

    def create(self, name: str) -> bool:
        """Whether this process is the first to."""
        return self._create(self._file(name))

    def _create(self, path: Path) -> bool:
        try:
            if path.parent != self.path:
                path.parent.mkdir(exist_ok=True)
            path.touch(exist_ok=False)
        except FileExistsError:
            return False
        except FileNotFoundError:
            raise locks.taken_over(self.path.parent) from None
        except OSError as error:
            raise InputError(
                f"cannot write into {self.path}: {error.strerror}. What was saved is kept."
            ) from None
        return True

    def _file(self, name: str) -> Path:
        return self.path / f"{self._round}-{name}"
