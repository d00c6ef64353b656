"""The `damavl` command. Each command's module loads JAX only when it runs."""

import argparse
import atexit
import gc
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from damavl_jax._version import __version__
from damavl_jax.cli import cache, check, convert, paper, plot, run, signals, sweep
from damavl_jax.errors import InputError

COMMANDS = {
    "run": run,
    "paper": paper,
    "sweep": sweep,
    "plot": plot,
    "convert": convert,
    "check": check,
}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="damavl",
        description="Simulate agents that learn to play a game while their rewards come late, and "
        "measure how close they come to an equilibrium.",
        epilog="Run damavl COMMAND --help to see the options of a command.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        module.configure(commands.add_parser(name, help=module.__doc__, description=module.__doc__))
    options = parser.parse_args(arguments)
    if arguments is None:
        _collect_less_garbage()
    command, name = COMMANDS[options.command], f"damavl {options.command}"
    with warnings.catch_warnings(), signals.handled() as stop:
        warnings.showwarning = _show_warning
        try:
            return command.execute(options) or 0
        except BaseException as error:
            # An interrupt can come out as another error, as it does from an import.
            if stop.number or isinstance(error, KeyboardInterrupt):
                print(f"{name}: {getattr(command, 'STOPPED', 'interrupted')}", file=sys.stderr)
                status = 128 + (stop.number or signal.SIGINT)
            elif isinstance(error, InputError):
                print(f"{name}: error: {error}", file=sys.stderr)
                return 2
            elif isinstance(error, BrokenPipeError):  # as when its output goes to `head`
                status = 141
            else:
                raise
        return signals.leave(status) if arguments is None else status


def _collect_less_garbage() -> None:
    """Scanning the objects that JAX makes as it loads, and again at exit, slows a short run."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if not cache.mend(str(message)):
        print(f"damavl: warning: {message}", file=sys.stderr)
