"""LLVM's code generator, in a process of its own.

LLVM meets a bug of its own by aborting, which would end a user's notebook or sweep. This file is
also that process's script, so it imports nothing of the package. The process serves one request
after another, and ends when its input closes.
"""

import atexit
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
from typing import IO, Any

_READY = b"ready\n"
_WINDOWS_STACK_BYTES = 16 * 2**20


class Crashed(Exception):
    """The message is the end of what LLVM printed."""


class _Child:
    def __init__(self) -> None:
        import llvmlite

        self._errors, self._ready = tempfile.TemporaryFile(), False  # noqa: SIM115
        home = os.path.dirname(os.path.dirname(llvmlite.__file__))
        self._process: Any = subprocess.Popen(
            [sys.executable, "-S", "-P", __file__, home],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            **_apart_from_the_terminal(),
        )

    def ready(self) -> bool:
        self._ready = self._ready or self._process.stdout.readline() == _READY
        return self._ready

    def ended(self) -> bool:
        return self._process.poll() is not None

    def ask(self, request: list, bitcode: bytes) -> bytes:
        try:
            _send(self._process.stdin, json.dumps(request).encode(), bitcode)
            return _receive(self._process.stdout)
        except (OSError, EOFError):
            status = self._process.wait()
            self._errors.seek(0)
            printed = " ".join(self._errors.read().decode(errors="replace").split())
            raise Crashed(printed[-300:] or f"exit status {status}") from None

    def close(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError), self._errors, self._process:
            pass


def _apart_from_the_terminal() -> dict[str, Any]:
    """The arguments of `Popen` for a process that gets no Ctrl-C and opens no window."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return {"process_group": 0}


_lock = threading.Lock()
_child: _Child | None = None


def start() -> None:
    """Begin to load LLVM there, unless that is done. It does not wait."""
    global _child
    if _child is None and sys.executable and not getattr(sys, "frozen", False):
        with contextlib.suppress(OSError):
            _child = _Child()


def emit(bitcode: bytes, triple: str, options: dict[str, Any], form: str) -> bytes:
    """A module as an `object` file or as `assembly`. Raises `Crashed`.

    Where no second Python can be started, the work is done in this one.
    """
    with _lock:
        if _child and _child.ready() and _child.ended():
            _stop()
        start()
        if not (_child and _child.ready()):
            return _generate(bitcode, triple, options, form)
        try:
            return _child.ask([triple, options, form], bitcode)
        except BaseException:
            _stop()
            raise


def _stop() -> None:
    global _child
    child, _child = _child, None
    if child:
        child.close()


def _forget() -> None:
    """A fork must not talk to its parent's child."""
    global _child, _lock
    _child, _lock = None, threading.Lock()


def _generate(bitcode: bytes, triple: str, options: dict[str, Any], form: str) -> bytes:
    from llvmlite import binding

    machine = binding.Target.from_triple(triple).create_target_machine(**options)
    context = binding.create_context()
    with binding.parse_bitcode(bitcode, context) as module:
        if form == "object":
            return machine.emit_object(module)
        return machine.emit_assembly(module).encode()


def _send(stream: IO[bytes], *parts: bytes) -> None:
    stream.write(b"".join(len(part).to_bytes(8, "little") + part for part in parts))
    stream.flush()


def _receive(stream: IO[bytes]) -> bytes:
    def exactly(size: int) -> bytes:
        if len(data := stream.read(size)) < size:
            raise EOFError
        return data

    return exactly(int.from_bytes(exactly(8), "little"))


def _crash_quietly() -> None:
    """With no core file, and on Windows with no dialog that would wait for a click."""
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        msvcrt.SetErrorMode(msvcrt.SEM_FAILCRITICALERRORS | msvcrt.SEM_NOGPFAULTERRORBOX)
        message_and_report = 3  # _WRITE_ABORT_MSG | _CALL_REPORTFAULT
        ctypes.CDLL("ucrtbase")._set_abort_behavior(0, message_and_report)
    else:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _serve(home: str) -> None:
    """`home` is the folder that holds llvmlite."""
    _crash_quietly()
    sys.path.append(home)
    from llvmlite import binding

    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What LLVM prints must not get into an answer.
    answers.write(_READY)
    answers.flush()
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            request = json.loads(_receive(requests))
            _send(answers, _generate(_receive(requests), *request))


def _main(home: str) -> None:
    if sys.platform == "win32":
        # LLVM recurses deeply, and the main thread has a far smaller stack than on Linux.
        threading.stack_size(_WINDOWS_STACK_BYTES)
        server = threading.Thread(target=_serve, args=(home,))
        server.start()
        server.join()
    else:
        _serve(home)


if __name__ == "__main__":
    _main(sys.argv[1])
else:
    atexit.register(_stop)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_forget)
