"""JAX hangs in a process that was forked after it started, as a process pool's often are.

A fork server is no safer, since it imports the user's script, which may start JAX. So a forked
worker passes its tasks on to a fresh Python, which ends when the worker does.
"""

import functools
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from damavl_jax.errors import InputError

_IMPORTED_BY = os.getpid()


def is_fork() -> bool:
    """A pool's process may import this module only after its fork, so its start method counts."""
    if os.getpid() != _IMPORTED_BY:
        return True
    is_child = multiprocessing.parent_process() is not None
    return is_child and multiprocessing.get_start_method(allow_none=True) in ("fork", "forkserver")


def call(function: Callable, argument: Any) -> Any:
    child = _child(os.getpid(), threading.get_ident())
    try:
        pickle.dump((function, argument), child.stdin)
        child.stdin.flush()
        result, error = pickle.load(child.stdout)
    except (OSError, EOFError):
        _child.cache_clear()
        raise InputError(f"a worker's process ended with the status {child.wait()}.") from None
    if error:
        raise error
    return result


@functools.cache
def _child(process: int, thread: int) -> Any:
    """Each thread that takes tasks has its own, so that their messages do not mix."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {__name__} as module; module.serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        process_group=0,  # It does not get the terminal's Ctrl-C.
    )


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a user's function prints must not get into an answer.
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        function, argument = pickle.load(sys.stdin.buffer)
        try:
            answer: tuple = function(argument), None
        except Exception as error:
            answer = None, error
        try:
            pickle.dump(answer, answers)
            answers.flush()
        except BrokenPipeError:
            os._exit(0)
