"""The AArch64 code, linked by a cross compiler and run under QEMU."""

import contextlib
import ctypes
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax import native
from tests.native import programs
from tests.native.common import check, compile_for, sample
from tests.native.test_arithmetic import exact

COMPILER, EMULATOR = "aarch64-linux-gnu-gcc", "qemu-aarch64"
CPU = "apple-m1"

pytestmark = pytest.mark.skipif(
    not (shutil.which(COMPILER) and shutil.which(EMULATOR)) and not os.environ.get("CI"),
    reason="needs Debian's qemu-user, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross",
)


@pytest.fixture
def emulate(monkeypatch, tmp_path, side_by_side):
    """Once it is called, kernels are for AArch64, and each is served by a process under QEMU."""
    servers, stack = {}, contextlib.ExitStack()

    def server(kernel):
        if kernel not in servers:
            program = tmp_path / f"kernel-{len(servers)}"
            (code := program.with_suffix(".o")).write_bytes(kernel.object_code())
            driver = Path(__file__).with_name("driver.c")
            subprocess.run([COMPILER, "-static", driver, code, "-lm", "-o", program], check=True)
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            servers[kernel] = stack.enter_context(subprocess.Popen([EMULATOR, program], **pipes))
        return servers[kernel]

    def call(kernel, *arguments):
        process, last = server(kernel), arguments[-1]
        for index in range(last.count):
            given = (kernel._constants, *arguments)
            blocks = [ctypes.string_at(x.address + index % x.count * x.size, x.size) for x in given]
            blocks.insert(1, bytes(kernel.scratch_bytes))
            process.stdin.write(np.uint64(len(blocks)).tobytes())
            process.stdin.writelines(np.uint64(len(x)).tobytes() + x for x in blocks)
            process.stdin.flush()
            answer = process.stdout.read(last.size)
            assert len(answer) == last.size
            ctypes.memmove(last.address + index * last.size, answer, last.size)

    def start():
        compile_for(native.Target("aarch64-unknown-linux-gnu", CPU, "+neon"), monkeypatch)
        monkeypatch.setattr(native.Kernel, "wait", native.Kernel.object_code)
        monkeypatch.setattr(native.Kernel, "__call__", call)

    with stack:
        yield start
    assert servers


@pytest.mark.slow
@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 1e-4), ("float64", 1e-9)])
def test_the_papers_game_is_verified_and_agrees(precision, tolerance, emulate):
    options = {"episodes": 300, "seeds": 8, "precision": precision, "engine": "native"}
    wanted = dm.simulate("paper", **options)
    emulate()
    result = dm.simulate("paper", verify=True, **options)
    assert result.verified == "verified against XLA"
    for name, array in wanted.data_vars.items():
        np.testing.assert_allclose(result[name], array, tolerance, tolerance, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_a_longer_game_with_every_rule_is_verified(precision, emulate):
    emulate()
    game, delays = "random:agents=3,states=10,actions=3,horizon=3", "geometric:mean=5,loss=0.01"
    options = {"precision": precision, "engine": "native", "verify": True}
    result = dm.simulate(game, delays, "damavl+skip+naive", 300, 4, **options)
    assert result.verified == "verified against XLA"


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64", "int8", "uint32", "int64"])
def test_exact_primitives(dtype, emulate):
    emulate()
    check(exact, *sample(np.random.default_rng(0), (2, 1_500), dtype, 0.8))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_programs(seed, emulate):
    emulate()
    check(programs.program(seed), *programs.arguments(seed, 120))
