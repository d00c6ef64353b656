"""What Windows demands of machine code, read from the assembly, since Wine forgives much of it."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from damavl_jax import native
from damavl_jax.native import machine
from tests.native.common import CPUS, FEATURES, check

ROWS = np.linspace(0, 1, 12 * 64, dtype=np.float32).reshape(12, 64)


def with_a_large_frame(rows):
    """Each row's sums lie on the stack, which together takes more than a page."""
    sums = [jax.lax.scan(lambda total, x: (total + x, total), row[0], row)[1] for row in rows]
    return jnp.stack(sums) + jnp.sin(rows[0, 0]) + jnp.floor(rows[0, 1] * 100.5)


def test_the_function_is_right_on_this_machine():
    check(with_a_large_frame, ROWS, ulps=4)


@pytest.mark.parametrize("cpu", CPUS)
def test_code_for_windows_keeps_its_conventions(cpu):
    target = native.Target("x86_64-pc-windows-msvc-elf", cpu, FEATURES[cpu])
    kernel = native.compile(with_a_large_frame, ROWS, target=target)
    assert kernel.object_code().startswith(b"\x7fELF")
    assembly = kernel.assembly()

    # No address is relative to the code, since a DLL may lie more than 2 GB away.
    assert "%rip" not in assembly and not re.search(r"callq\s+[^*\s]", assembly)
    called = set(re.findall(r"movabsq\s+\$\"?([A-Za-z_][\w-]*)", assembly)) - {"body"}
    assert {machine.STACK_PROBE, "sinf"} <= called <= {machine.STACK_PROBE, *machine.C_FUNCTIONS}

    # Unlike on Linux, these registers belong to the caller.
    body = assembly[assembly.index("body:") : assembly.index("run:")]
    assert re.search(r"pushq\s+%rsi", body)
    assert re.search(r"mov[au]p[sd]\s+%xmm6, -?\d*\(%r[bs]p\)", body)


@pytest.mark.parametrize(
    ("system", "processor", "reason"),
    [("win32", "ARM64", "Windows with ARM64 processors"), ("freebsd14", "amd64", "not run on")],
)
def test_other_platforms_are_refused(system, processor, reason, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(native.Unsupported, match=reason):
        patch.setattr("platform.machine", lambda: processor)
        patch.setattr("sys.platform", system)
        machine._llvm.__wrapped__()
