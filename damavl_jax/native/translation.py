"""From a jaxpr to the text of an LLVM module with one function, `run`."""

from typing import Any, NamedTuple

import jax

from damavl_jax.native import graph, lowering, packed
from damavl_jax.native.arrays import Arrays
from damavl_jax.native.graph import Unsupported
from damavl_jax.native.memory import dense
from damavl_jax.native.target import Target

_WRITABLE_PAGE = "@spare = global i8 1"
"""LLVM reserves no room for the addresses of the C functions called. They fit beside this."""

CONTROL = {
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


class Source(NamedTuple):
    """`run` takes pointers to the constants, to scratch space, and to each packed argument."""

    text: str
    constants: bytes
    scratch_bytes: int


def translate(jaxpr: Any, examples: tuple, target: Target) -> Source:
    """`jaxpr` is of a function of the `examples`, whose result replaces the last."""
    code = _body(graph.build(jaxpr), examples, target)
    declare, flush, restore = CONTROL[target.architecture]
    names = ["%constants", "%scratch", *(f"%argument{i}" for i in range(len(examples)))]
    pointers = ", ".join(f"ptr noalias {name}" for name in names)
    # On Windows LLVM calls `__chkstk` unasked, and would take "inline-asm" for a function's name.
    probes = "" if target.windows else '"probe-stack"="inline-asm"'
    text = f"""{declare}
        {_WRITABLE_PAGE}
        {chr(10).join(code.declarations.values())}
        define internal void @body({pointers}) noinline nounwind nobuiltin
            "min-legal-vector-width"="512" {probes} {{
        {code.text()}
        ret void }}
        define void @run({pointers}) nounwind {{
        {flush}
        call void @body({pointers})
        {restore}
        ret void }}"""
    return Source(text, bytes(code.constant_bytes), code.scratch_bytes)


def _body(block: graph.Block, examples: tuple, target: Target) -> Arrays:
    code, variables, views = Arrays(target.lanes, target.fused), iter(block.inputs), []
    for number, example in enumerate(examples):
        leaves, own = jax.tree.leaves(example), []
        for start, leaf, var in zip(packed.starts(leaves), leaves, variables, strict=False):
            if var.dtype != leaf.dtype:
                raise Unsupported(f"{leaf.dtype} needs JAX's 64-bit mode")
            buffer = code.part_of(f"%argument{number}", start, 0, number < len(examples) - 1)
            own.append(dense(buffer, var.dtype, var.shape))
        views += own
    if packed.signature(block.outputs) != packed.signature(own):
        raise Unsupported("the result differs from the last argument in shape or dtype")
    frame = lowering.Frame(code, None, (view.buffer for view in own))
    lowering.settle(code, own, frame.run(block, views))
    return code
