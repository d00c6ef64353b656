"""Ctrl-C that always arrives.

Python drops an exception that is raised in a finaliser or in a callback of its garbage collector,
and JAX has such a callback. So an interrupt that lands there is sent again.
"""

import _thread
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_AGAIN_SECONDS = 0.02


class _Hook:
    def __init__(self, again: Callable[[], Any]) -> None:
        self._again, self.outer = again, sys.unraisablehook

    def __call__(self, dropped: Any) -> None:
        if not isinstance(dropped.exc_value, KeyboardInterrupt):
            self.outer(dropped)
            return
        # Sent from here, it would be raised in this very hook.
        timer = threading.Timer(_AGAIN_SECONDS, self._again)
        timer.daemon = True
        timer.start()


@contextmanager
def never_lost(again: Callable[[], Any] = _thread.interrupt_main) -> Iterator[None]:
    """Call `again` after each interrupt that Python drops. An outer block of this kind wins."""
    if isinstance(sys.unraisablehook, _Hook) or not in_main_thread():
        yield
        return
    sys.unraisablehook = hook = _Hook(again)
    try:
        yield
    finally:
        sys.unraisablehook = hook.outer


def in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
