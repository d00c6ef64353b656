"""A JAX function as machine code for the CPU. This package knows nothing of games or learning.

`graph` flattens the jaxpr, and `lowering` walks it. A small array lives in vector registers
(`vectors`, `shuffles`), and a large one in memory, where loops work on it piece by piece
(`memory`). `machine` hands the text of `translation` to LLVM (`backend`), and calls the result.
"""

from damavl_jax.native.graph import Unsupported
from damavl_jax.native.machine import Bug, Kernel, compile, host
from damavl_jax.native.packed import Packed
from damavl_jax.native.target import Target

__all__ = ["Bug", "Kernel", "Packed", "Target", "Unsupported", "compile", "host"]
