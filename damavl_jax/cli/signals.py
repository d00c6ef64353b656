"""How a command stops: in good order at Ctrl-C or SIGTERM, and at once at a second Ctrl-C."""

import _thread
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NoReturn

from damavl_jax.engines import stopping

_ONE_PRESS_SECONDS = 0.1
"""A launcher may pass on a Ctrl-C that the terminal has sent as well."""


class Stop:
    """Attributes:
    number: of the signal that asked the command to stop, or 0.
    """

    def __init__(self) -> None:
        self.number, self._raised, self._repeats = 0, False, 0

    def handle(self, number: int, _: Any) -> None:
        # A scheduler may send its signal twice, and the second must not cut the saving short.
        if not self._raised:
            self.number, self._raised = self.number or number, True
            raise KeyboardInterrupt

    def again(self) -> None:
        self._raised, self._repeats = False, self._repeats + 1
        _thread.interrupt_main(signal.Signals(self.number or signal.SIGINT))

    def watch(self, signals: socket.socket) -> None:
        """Python runs a handler only between the main thread's steps. This needs none of them."""
        first, repeats = None, 0
        while numbers := signals.recv(1):
            if numbers[0] not in (signal.SIGINT, signal.SIGTERM):
                continue
            if repeats < self._repeats:
                repeats += 1
            elif first is None:
                first = time.monotonic()
            elif numbers[0] == signal.SIGINT and time.monotonic() - first > _ONE_PRESS_SECONDS:
                os.write(2, b"damavl: ended at once. What was saved is kept.\n")
                os._exit(128 + signal.SIGINT)


@contextmanager
def handled() -> Iterator[Stop]:
    """Either signal raises `KeyboardInterrupt` once. One that is being ignored stays so."""
    stop = Stop()
    if not stopping.in_main_thread():
        yield stop
        return
    with ExitStack() as undo:
        reader, writer = map(undo.enter_context, socket.socketpair())
        writer.setblocking(False)
        (watcher := threading.Thread(target=stop.watch, args=(reader,), daemon=True)).start()
        undo.callback(watcher.join)
        undo.callback(writer.shutdown, socket.SHUT_WR)
        undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))
        undo.enter_context(stopping.never_lost(stop.again))
        for number in (signal.SIGINT, signal.SIGTERM):
            if (before := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                undo.callback(signal.signal, number, before)
                signal.signal(number, stop.handle)
        yield stop


def leave(status: int) -> NoReturn:
    """End the process without waiting for its threads, which may be compiling or never return."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)
