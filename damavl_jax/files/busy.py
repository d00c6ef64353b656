"""Files that another process has open.

Windows refuses to replace or remove such a file, and to open one that is just being replaced.
The other process is often a shard or a virus scanner, which lets go after a moment.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

OPEN_FILES_BLOCK = sys.platform == "win32"
PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.0)
"""The seconds between attempts."""


def patiently(action: Callable[[], Result]) -> Result:
    """Repeat `action` while it may be failing for that reason. The last error is raised."""
    for pause in PAUSES if OPEN_FILES_BLOCK else ():
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    return action()


def discard(path: Path) -> None:
    """Remove a file that is no longer needed, if it exists. One that is held open is left."""
    try:
        patiently(lambda: path.unlink(missing_ok=True))
    except PermissionError:
        if not OPEN_FILES_BLOCK:
            raise
