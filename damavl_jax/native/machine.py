"""From a function to machine code that can be called."""

import concurrent.futures
import ctypes
import ctypes.util
import functools
import hashlib
import platform
import sys
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from damavl_jax.native import arithmetic, backend, packed, translation
from damavl_jax.native.graph import Unsupported
from damavl_jax.native.packed import Packed
from damavl_jax.native.target import Target

Known = Callable[[str], bytes | None]

C_FUNCTIONS = [
    stem + suffix
    for stem in (*arithmetic.LIBRARY.values(), "floor", "ceil", "rint", "round", "trunc")
    for suffix in ("", "f")
]
"""What the code may call. LLVM calls the last few on its own."""

STACK_PROBE = "__chkstk"
"""Windows grows a stack one page at a time, so a large frame calls this first. LLVM has a copy."""

_lock = threading.Lock()  # LLVM's context is not for several threads


class Bug(Exception):
    """A bug in the translation or in LLVM, and not a limit. The message says what happened."""


@functools.cache
def _llvm() -> Any:
    """llvmlite, once it is known to be able to run code here."""
    if sys.platform not in ("linux", "darwin", "win32"):
        raise Unsupported(f"it does not run on {platform.system()}")
    if sys.platform == "win32" and platform.machine() != "AMD64":
        raise Unsupported(f"it does not run on Windows with {platform.machine()} processors")
    try:
        from llvmlite import binding

        binding.check_jit_execution()
        library = _maths_library()
        # LLVM ends the process if it misses a symbol.
        for name in C_FUNCTIONS:
            binding.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)
        if sys.platform == "win32" and not binding.address_of_symbol(STACK_PROBE):
            raise OSError(f"it lacks {STACK_PROBE}")
    except (ImportError, OSError, AttributeError) as error:
        raise Unsupported(f"llvmlite cannot run code here ({error})") from None
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    return binding


def _maths_library() -> ctypes.CDLL:
    if sys.platform == "win32":
        return ctypes.CDLL("ucrtbase")
    process = ctypes.CDLL(None)
    return process if hasattr(process, "fmod") else ctypes.CDLL(ctypes.util.find_library("m"))


@functools.cache
def host() -> Target:
    """This machine's processor."""
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    # LLVM's loader is reliable only with ELF files. The code in them keeps Windows' conventions.
    triple = llvm.get_process_triple() + ("-elf" if sys.platform == "win32" else "")
    target = Target(triple, llvm.get_host_cpu_name(), features)
    if target.architecture not in translation.CONTROL:
        raise Unsupported(f"it does not run on {target.architecture} processors")
    return target


class Kernel:
    """Call it with a `Packed` for each argument. The last one is overwritten with the result.

    It runs once for each of the last one's trees, without the GIL. Any other argument has as many
    trees, or one for all. LLVM works in the background until the first call, or `wait`.

    Attributes:
        digest: a hash of all that decides the machine code: module, constants, processor and LLVM.
        generated: whether that code is new, and is not yet kept anywhere.
    """

    def __init__(
        self, source: translation.Source, signatures: list, target: Target, known: Known | None
    ) -> None:
        self.scratch_bytes, self._signatures = source.scratch_bytes, signatures
        self.target, self._local = target, threading.local()
        self._constants = Packed.of(np.frombuffer(source.constants, np.uint8))
        self._bitcode = _bitcode(source.text, target)
        facts = repr((target.triple, target.options, _llvm().llvm_version_info, signatures))
        self.digest = hashlib.sha256(facts.encode() + self._bitcode + source.constants).hexdigest()
        code, with_thread = known and known(self.digest), concurrent.futures.ThreadPoolExecutor(1)
        self.generated = not code
        self._code = with_thread.submit(lambda: code or self._emit("object"))
        with_thread.shutdown(wait=False)

    def object_code(self) -> bytes:
        """Raises `Bug` if LLVM failed."""
        return self._code.result()

    def assembly(self) -> str:
        return self._emit("assembly").decode()

    def wait(self) -> Callable[..., None]:
        """The function `run`, once it is ready. Raises `Bug` if LLVM failed."""
        code = self.object_code()
        with _lock:
            if not hasattr(self, "_function"):
                self._function = _load(code, self.target, 2 + len(self._signatures))
        return self._function

    def __call__(self, *arguments: Packed) -> None:
        count, function = arguments[-1].count, vars(self).get("_function") or self.wait()
        for given, wanted in zip(arguments, self._signatures, strict=True):
            if given.signature != wanted or given.count not in (1, count):
                raise ValueError("an argument does not have the shapes that were compiled")
        if not hasattr(self._local, "scratch"):
            self._local.scratch = packed.aligned(self.scratch_bytes)
        shared = self._constants.address, self._local.scratch.ctypes.data
        for index in range(count):
            function(*shared, *(x.address + index % x.count * x.size for x in arguments))

    def _emit(self, form: str) -> bytes:
        try:
            return backend.emit(self._bitcode, self.target.triple, self.target.options, form)
        except backend.Crashed as error:
            raise Bug(f"LLVM crashed ({error})") from None


def compile(
    function: Callable, *examples: Any, target: Target | None = None, known: Known | None = None
) -> Kernel:
    """Machine code for `function`, whose result is a new value of its last argument.

    Args:
        examples: pytrees whose leaves have a `shape` and a `dtype`.
        target: by default this machine. Code for another architecture cannot be called.
        known: gives the object code of an earlier kernel with the same digest, or None.

    Raises:
        Unsupported: for a primitive, a number type or a platform that is not handled.
        Bug: for any other exception in the translation.
    """
    target = target or host()
    backend.start()
    traced = jax.make_jaxpr(function)(*examples)
    signatures = [packed.signature(jax.tree.leaves(example)) for example in examples]
    try:
        return Kernel(translation.translate(traced, examples, target), signatures, target, known)
    except (Unsupported, MemoryError):
        raise
    except Exception as error:
        raise Bug(f"its translator raised {error!r:.300}") from error


def _bitcode(text: str, target: Target) -> bytes:
    """The checked module.

    LLVM 22's SROA can break one, by moving a store's value before its definition. Such a module
    does without that pass, and is only slower.
    """
    try:
        return _simplified(text, target, sroa=True)
    except RuntimeError:
        return _simplified(text, target, sroa=False)


def _simplified(text: str, target: Target, sroa: bool) -> bytes:
    """The code is already vectorised, so a few cheap passes are enough."""
    llvm = _llvm()
    with _lock, llvm.parse_assembly(text) as module:
        machine = llvm.Target.from_triple(target.triple).create_target_machine(**target.options)
        module.triple, module.data_layout = target.triple, str(machine.target_data)
        module.verify()
        tuning = llvm.create_pipeline_tuning_options(speed_level=1)
        passes = llvm.create_new_function_pass_manager()
        if sroa:
            passes.add_sroa_pass()
        passes.add_aggressive_dce_pass()
        passes.run(module.get_function("body"), llvm.create_pass_builder(machine, tuning))
        module.verify()
        return module.as_bitcode()


def _load(code: bytes, target: Target, pointers: int) -> Callable[..., None]:
    """The function `run` of an object file, which stays in memory as long as the result."""
    llvm = _llvm()
    machine = llvm.Target.from_triple(target.triple).create_target_machine(**target.options)
    # llvmlite's own memory manager keeps a module's code and constants together.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine, use_lmm=True)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    kind = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * pointers)
    function: Any = kind(engine.get_function_address("run"))
    function.owner = engine, code
    return function
