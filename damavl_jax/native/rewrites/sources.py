"""Which call in the user's code made an equation. Only a refusal asks, so nothing here is fast."""

import importlib
import inspect
import itertools
import os
import re
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

_JAX = os.path.dirname(jax.__file__) + os.sep
_OURS = str(Path(__file__).parents[2]) + os.sep
_LIBRARIES = tuple(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib"))
_MODULES = """numpy numpy.linalg numpy.fft nn random scipy.special scipy.linalg scipy.signal
    scipy.stats lax lax.linalg debug ops experimental""".split()  # noqa: SIM905


def describe(equations: Sequence[Any]) -> tuple[str, str]:
    """The JAX function that the user called, and where. Either is empty if it is not known.

    Args:
        equations: an equation, after those that enclose it.

    Returns:
        Such as `("jnp.linalg.eigh", "act (mine.py, line 12)")`.
    """
    found = "", ""
    for eqn in equations:
        frames = list(getattr(eqn.source_info.traceback, "frames", ()))
        jitted = _jitted(eqn)
        if (index := _user_frame(frames)) is not None:
            user = frames[index]
            called = [(f.file_name, f.function_name) for f in reversed(frames[:index])] + jitted
            name = user.function_name.rpartition("<locals>.")[2]
            place = f"{name} ({os.path.basename(user.file_name)}, line {user.line_num})"
            found = _public_name(called), place
        if jitted:  # JAX traced it once, so the tracebacks within may be those of another call
            break
    return found


def _jitted(eqn: Any) -> list[tuple[str, str]]:
    """The file and name of the function that the equation calls, if it is one of JAX's own."""
    if eqn.primitive.name != "jit":
        return []
    inner = getattr(eqn.params["jaxpr"], "jaxpr", eqn.params["jaxpr"])
    match = re.fullmatch(r"(\S+) at (.+):\d+", inner.debug_info.func_src_info or "")
    return [(match[2], match[1])] if match and match[2].startswith(_JAX) else []


def _user_frame(frames: Sequence[Any]) -> int | None:
    """The innermost frame of the user's. A library such as optax counts if nobody else calls it."""
    files = [frame.file_name for frame in frames]
    others = [i for i, file in enumerate(files) if not file.startswith((_JAX, _OURS, "<frozen"))]
    if not others:
        return None
    for index in itertools.takewhile(
        lambda i: not files[i].startswith(_OURS), range(others[0], len(files))
    ):
        if not files[index].startswith((*_LIBRARIES, _JAX, "<frozen")):
            return index
    return others[0]


def _public_name(called: Sequence[tuple[str, str]]) -> str:
    """How users spell the first public function among these pairs of a file and a name."""
    modules = [importlib.import_module(f"jax.{name}") for name in _MODULES]
    modules += [x for x in vars(jax.scipy.stats).values() if inspect.ismodule(x)]
    for file, name in called:
        for module in [*modules, jax]:
            function = vars(module).get(name)
            code = getattr(inspect.unwrap(function), "__code__", None) if function else None
            if code and code.co_filename == file and not name.startswith("_"):
                return f"{module.__name__}.{name}".replace("jax.numpy", "jnp")
    return ""
