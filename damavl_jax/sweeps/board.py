"""A folder in which the processes of one job take portions of work, first come first served."""

import os
from collections.abc import Collection
from pathlib import Path

from damavl_jax.errors import InputError
from damavl_jax.sweeps import locks


class Board:
    """To take a portion is to create its file, which only one process can do, also over NFS.

    A board lasts for one start of a job. What is really done is known from the chunks alone.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._next = 0
        self._taken = 0  # all portions before this one are known to be taken

    def take_next(self) -> bool:
        """Whether the next portion falls to this process. All ask for each, in one order."""
        portion, self._next = self._next, self._next + 1
        if portion < self._taken:
            return False
        if self._create(str(portion)):
            return True
        # Portions go in order, so a few looks ahead spare the disk a request for each.
        step = 1
        while os.path.exists(self.path / str(portion + step)):
            portion, step = portion + step, 2 * step
        self._taken = portion + 1
        return False

    def sign_off(self, lock: str) -> None:
        """Say that all that this lock's process took is in chunks."""
        self._create(f"done{lock}")

    def signed_off(self, others: Collection[str]) -> bool:
        return {f"done{lock}" for lock in others} <= {p.name for p in self.path.glob("done*")}

    def _create(self, name: str) -> bool:
        try:
            (self.path / name).touch(exist_ok=False)
        except FileExistsError:
            return False
        except FileNotFoundError:
            raise locks.taken_over(self.path.parent) from None
        except OSError as error:
            raise InputError(
                f"cannot write into {self.path}: {error.strerror}. What was saved is kept."
            ) from None
        return True
