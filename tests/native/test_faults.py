"""The faults of version 0.1 stay fixed, and a bug in the translator or in LLVM is told as one."""

import os
import sys

import jax
import jax.numpy as jnp
import numpy as np
import psutil
import pytest

from damavl_jax import native
from damavl_jax.native import backend, primitives
from tests.native import faults, programs
from tests.native.common import CPUS, check, target

CASES = {
    "padding": (faults.keep_padding_in_buffers, faults.running_average, np.float32([1, 2, 4])),
    "division": (faults.divide_integer_vectors, faults.tens),
}
NOT_PYTHON = "hostname.exe" if sys.platform == "win32" else "/bin/false"
ONES = np.ones(8, np.float32)


@pytest.mark.parametrize("cpu", CPUS[:2])
@pytest.mark.parametrize("case", CASES)
def test_a_silent_fault_is_gone_and_would_show(case, cpu, monkeypatch):
    put_back, *program = *CASES[case], np.int32(17)
    check(*program, target=target(cpu))
    put_back(monkeypatch)
    with pytest.raises(AssertionError, match="Arrays are not equal"):
        check(*program, target=target(cpu))


def test_narrow_integers_that_made_llvm_abort():
    def function(counts, table):
        sums = jax.lax.scan(lambda total, x: (total + x, total + x), np.int32(0), counts)[1]
        rows = jnp.broadcast_to(sums.astype(np.int8)[:, None], table.shape)
        return jax.lax.cond(counts[0] > 2, lambda: rows, lambda: table).sum(1)

    check(
        function, np.arange(3, 11, dtype=np.int32), np.ones((8, 8), np.int8), target=target(CPUS[1])
    )


def test_a_loop_whose_buffer_llvm_splits_wrongly():
    """In this random program a turn loads a buffer whole, and then stores it in halves."""
    check(programs.program(9966), *programs.arguments(9966, 900), target=target(CPUS[0]))


def test_an_abort_of_llvm_ends_only_its_own_process(monkeypatch):
    """No instruction can be selected for another architecture's intrinsic."""
    foreign = (
        "llvm.aarch64.get.fpcr" if native.host().architecture == "x86_64" else "llvm.x86.rdtsc"
    )
    with monkeypatch.context() as patch:
        faults.damage_the_text(patch, "@spare = ", f"declare i64 @{foreign}()\n@spare = ")
        faults.damage_the_text(patch, "call void @body", f"call i64 @{foreign}()\ncall void @body")
        with pytest.raises(native.Bug, match=r"LLVM crashed \(.*Cannot select"):
            native.compile(jnp.negative, ONES).wait()
    check(jnp.negative, ONES)


def test_a_killed_code_generator_is_replaced():
    check(jnp.negative, ONES)
    (child,) = (x for x in psutil.Process().children() if backend.__file__ in x.cmdline())
    child.kill()
    if sys.platform == "win32":
        child.wait()
    else:  # The engine itself has to find that it has ended.
        os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
    check(jnp.abs, ONES)


@pytest.mark.parametrize("python", ["", "/no/such/python", NOT_PYTHON])
def test_without_a_second_python_the_code_is_generated_in_this_one(python, monkeypatch):
    monkeypatch.setattr(backend, "_child", None)
    monkeypatch.setattr("sys.executable", python)
    check(jnp.negative, ONES)
    backend._stop()


def test_an_exception_in_the_translator_is_a_bug(monkeypatch):
    monkeypatch.setitem(primitives.RULES, "rev", lambda *_: {}["missing"])
    with pytest.raises(native.Bug, match="translator raised KeyError"):
        native.compile(jnp.flip, ONES)
