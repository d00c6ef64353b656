"""The compiler options of the CPU kernel, which apply to that one compilation."""

import contextlib
from collections.abc import Iterator
from typing import Any

OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    # Calls into libraries and thread pools cannot be part of one native function.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


def _message(tag: bytes, *parts: bytes) -> bytes:
    """A protocol buffer field of under 128 bytes."""
    body = b"".join(parts)
    return tag + bytes([len(body)]) + body


_ENTRY = _message(b"\x0a", b"xla_cpu_disable_loop_unrolling"), _message(b"\x12", b"1")
_NO_UNROLLING = _message(b"\x1a", _message(b"\x1a", _message(b"\xa2\x1f", *_ENTRY)))
"""executable_build_options (field 3) . debug_options (3) . xla_backend_extra_options (500)."""


@contextlib.contextmanager
def without_unrolling() -> Iterator[None]:
    """Keep LLVM from unrolling loops, in compilations that pass `OPTIONS`.

    It unrolls a short loop over lanes before it tries to vectorise it, which leaves scalar code
    and doubles the time to compile. XLA's switch for this is an entry of a map, and
    `compiler_options` cannot set one; XLA_FLAGS would affect every program of the user's. So for
    the length of the block, JAX's private builder of options is wrapped. Use it only where
    `kernel.available`, and from one thread at a time.
    """
    from jax._src import compiler

    build = compiler.get_compile_options

    def extended(*arguments: Any, **keywords: Any) -> Any:
        options = build(*arguments, **keywords)
        if OPTIONS.items() <= (keywords.get("env_options_overrides") or {}).items():
            # Parsing two messages in a row merges them.
            return type(options).ParseFromString(options.SerializeAsString() + _NO_UNROLLING)
        return options

    compiler.get_compile_options = extended
    try:
        yield
    finally:
        compiler.get_compile_options = build
