"""From a function to machine code, and the memory that it runs on."""

import contextlib
import ctypes
import ctypes.util
import functools
import math
import mmap
import platform
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from damavl_jax.native import arithmetic, graph, lowering
from damavl_jax.native.arrays import Arrays
from damavl_jax.native.graph import Unsupported
from damavl_jax.native.memory import SPARE_BYTES, dense

_lock = threading.Lock()
_ALIGNMENT, _HUGE_PAGE = 64, 2**21

_WRITABLE_PAGE = "@spare = global i8 1"
"""LLVM reserves no room for the addresses of the C functions called. They fit beside this."""

_CONTROL = {
    "x86_64": (
        """declare void @llvm.x86.sse.stmxcsr(ptr)
        declare void @llvm.x86.sse.ldmxcsr(ptr)""",
        """%old = alloca i32
        %new = alloca i32
        call void @llvm.x86.sse.stmxcsr(ptr %old)
        %flags = load i32, ptr %old
        %flushing = or i32 %flags, 32832
        store i32 %flushing, ptr %new
        call void @llvm.x86.sse.ldmxcsr(ptr %new)""",
        "call void @llvm.x86.sse.ldmxcsr(ptr %old)",
    ),
    "aarch64": (
        """declare i64 @llvm.aarch64.get.fpcr()
        declare void @llvm.aarch64.set.fpcr(i64)""",
        """%old = call i64 @llvm.aarch64.get.fpcr()
        %new = or i64 %old, 16777216
        call void @llvm.aarch64.set.fpcr(i64 %new)""",
        "call void @llvm.aarch64.set.fpcr(i64 %old)",
    ),
}
"""Declarations, and code to flush subnormal numbers to 0 as XLA does, and to stop doing so."""


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str  # such as "+avx2,+fma"

    @property
    def architecture(self) -> str:
        return self.triple.split("-")[0].replace("arm64", "aarch64")

    @property
    def lanes(self) -> int:
        return 16 if "+avx512vl" in self.features.split(",") else 8

    @property
    def fused(self) -> bool:
        return self.architecture == "aarch64" or "+fma" in self.features.split(",")


@functools.cache
def _llvm() -> Any:
    """llvmlite, once it is known to be able to run code here."""
    if sys.platform not in ("linux", "darwin"):
        raise Unsupported(f"it does not run on {platform.system()}")
    try:
        from llvmlite import binding

        binding.check_jit_execution()
        library = ctypes.CDLL(None)
        if not hasattr(library, "fmod"):
            library = ctypes.CDLL(ctypes.util.find_library("m"))
        # LLVM ends the process if it misses a symbol. It calls the last few on its own.
        for stem in (*arithmetic.LIBRARY.values(), "floor", "ceil", "rint", "round", "trunc"):
            for name in (stem, stem + "f"):
                binding.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)
    except (ImportError, OSError, AttributeError) as error:
        raise Unsupported(f"llvmlite cannot run code here ({error})") from None
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    return binding


@functools.cache
def host() -> Target:
    """This machine's processor."""
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    target = Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)
    if target.architecture not in _CONTROL:
        raise Unsupported(f"it does not run on {target.architecture} processors")
    return target


def _starts(leaves: list[Any]) -> list[int]:
    """Where each leaf starts in a block of memory, and where the last ends."""
    sizes = (math.prod(leaf.shape) * np.dtype(leaf.dtype).itemsize for leaf in leaves)
    return np.cumsum([0, *(-(-size // _ALIGNMENT) * _ALIGNMENT for size in sizes)]).tolist()


def _aligned(size: int) -> np.ndarray:
    """Zeros. Tables are read at random, so large ones are worth putting on huge pages."""
    if size < _HUGE_PAGE // 4 or not hasattr(mmap, "MADV_HUGEPAGE"):
        raw = np.zeros(size + _ALIGNMENT + SPARE_BYTES, np.uint8)
        return raw[-raw.ctypes.data % _ALIGNMENT :][:size]
    memory = mmap.mmap(-1, size + 2 * _HUGE_PAGE + SPARE_BYTES, flags=mmap.MAP_PRIVATE)
    with contextlib.suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    raw = np.frombuffer(memory, np.uint8)
    return raw[-raw.ctypes.data % _HUGE_PAGE :][:size]


def _signature(leaves: list[Any]) -> list[tuple]:
    return [(tuple(leaf.shape), np.dtype(leaf.dtype)) for leaf in leaves]


class Packed:
    """`count` pytrees like `example`, each in one block of memory. They start as zeros.

    Attributes:
        tree: NumPy views of the leaves, with a first axis of length `count`.
    """

    def __init__(self, example: Any, count: int = 1) -> None:
        leaves, nesting = jax.tree.flatten(example)
        *starts, size = _starts(leaves)
        self.signature, self.count, self.size = _signature(leaves), count, size
        self._memory = _aligned(count * size)
        self.address, rows = self._memory.ctypes.data, self._memory.reshape(count, size)
        views = (
            rows[:, start : start + math.prod(shape) * dtype.itemsize].view(dtype)
            for start, (shape, dtype) in zip(starts, self.signature, strict=True)
        )
        self.tree = jax.tree.unflatten(
            nesting, [x.reshape(count, *leaf.shape) for x, leaf in zip(views, leaves, strict=True)]
        )

    @classmethod
    def of(cls, tree: Any) -> "Packed":
        """One copy of a pytree of arrays."""
        packed = cls(tree := jax.tree.map(np.asarray, tree))
        jax.tree.map(np.copyto, packed.tree, tree)
        return packed


class Kernel:
    """Call it with a `Packed` for each argument. The last one is overwritten with the result.

    It runs once for each of the last one's trees, without the GIL. Any other argument has as many
    trees, or one for all.
    """

    def __init__(
        self, code: Arrays, signatures: list, module: Any, machine: Any, runs: bool
    ) -> None:
        self.scratch_bytes, self._signatures = code.scratch_bytes, signatures
        self._constants = Packed.of(np.frombuffer(code.constant_bytes, np.uint8))
        self._module, self._machine, self._local = module, machine, threading.local()
        if runs:
            # llvmlite's own memory manager keeps a module's code and constants together.
            self._engine = _llvm().create_mcjit_compiler(module, machine, use_lmm=True)
            self._engine.finalize_object()
            kind = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (2 + len(signatures)))
            self._function = kind(self._engine.get_function_address("run"))

    def assembly(self) -> str:
        return self._machine.emit_assembly(self._module)

    def __call__(self, *arguments: Packed) -> None:
        count = arguments[-1].count
        for given, wanted in zip(arguments, self._signatures, strict=True):
            if given.signature != wanted or given.count not in (1, count):
                raise ValueError("an argument does not have the shapes that were compiled")
        if not hasattr(self._local, "scratch"):
            self._local.scratch = _aligned(self.scratch_bytes)
        shared = self._constants.address, self._local.scratch.ctypes.data
        for index in range(count):
            self._function(*shared, *(x.address + index % x.count * x.size for x in arguments))


def compile(
    function: Callable, *examples: Any, target: Target | None = None, hasty: bool = False
) -> Kernel:
    """Machine code for `function`, whose result is a new value of its last argument.

    Args:
        examples: pytrees whose leaves have a `shape` and a `dtype`.
        target: by default this machine. Code for another architecture cannot be called.
        hasty: LLVM takes half the time, for slower code with the same results.

    Raises:
        Unsupported: for a primitive, a number type or a platform that is not handled.
    """
    target = target or host()
    traced = jax.make_jaxpr(function)(*examples)
    try:
        code = _translate(graph.build(traced), examples, target)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise Unsupported(f"it cannot read this JAX's programs ({error!r:.200})") from error
    llvm, (declare, flush, restore) = _llvm(), _CONTROL[target.architecture]
    names = ["%constants", "%scratch", *(f"%argument{i}" for i in range(len(examples)))]
    pointers = ", ".join(f"ptr noalias {name}" for name in names)
    text = f"""{declare}
        {_WRITABLE_PAGE}
        {chr(10).join(code.declarations.values())}
        define internal void @body({pointers}) noinline nounwind nobuiltin
            "min-legal-vector-width"="512" "probe-stack"="inline-asm" {{
        {code.text()}
        ret void }}
        define void @run({pointers}) nounwind {{
        {flush}
        call void @body({pointers})
        {restore}
        ret void }}"""
    with _lock:
        # Constants near the code take one instruction less to reach, and no register.
        near = target.architecture == "x86_64" and sys.platform == "linux"
        model = {"codemodel": "small", "reloc": "pic"} if near else {}
        # AMD's SSE4a has no AVX encoding. Amid AVX code, one such shuffle costs hundreds of cycles.
        features = target.features.replace("+sse4a", "-sse4a")
        machine = llvm.Target.from_triple(target.triple).create_target_machine(
            cpu=target.cpu, features=features, opt=0 if hasty else 2, jit=True, **model
        )
        try:
            module = llvm.parse_assembly(text)
            module.triple, module.data_layout = target.triple, str(machine.target_data)
            module.verify()
        except RuntimeError as error:
            raise Unsupported(f"LLVM refused its code ({error!s:.300})") from error
        _simplify(llvm, module, machine)
        signatures = [_signature(jax.tree.leaves(example)) for example in examples]
        return Kernel(code, signatures, module, machine, target.triple == host().triple)


def _translate(block: graph.Block, examples: tuple, target: Target) -> Arrays:
    code, variables, views = Arrays(target.lanes, target.fused), iter(block.inputs), []
    for number, example in enumerate(examples):
        leaves, own = jax.tree.leaves(example), []
        for start, leaf, var in zip(_starts(leaves), leaves, variables, strict=False):
            if var.dtype != leaf.dtype:
                raise Unsupported(f"{leaf.dtype} needs JAX's 64-bit mode")
            buffer = code.part_of(f"%argument{number}", start, 0, number < len(examples) - 1)
            own.append(dense(buffer, var.dtype, var.shape))
        views += own
    if _signature(block.outputs) != _signature(own):
        raise Unsupported("the result differs from the last argument in shape or dtype")
    frame = lowering.Frame(code, None, (view.buffer for view in own))
    lowering.settle(code, own, frame.run(block, views))
    return code


def _simplify(llvm: Any, module: Any, machine: Any) -> None:
    """The code is already vectorised, so a few cheap passes are enough."""
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    passes = llvm.create_new_function_pass_manager()
    passes.add_sroa_pass()
    passes.add_aggressive_dce_pass()
    passes.run(module.get_function("body"), builder)
