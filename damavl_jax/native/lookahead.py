"""The rows of large tables that a scan's next turn will read, so that they can be asked for now."""

import math
from collections.abc import Collection

from damavl_jax.native.graph import Block, Op, Var
from damavl_jax.native.primitives import UPDATES

CACHED_BYTES = 2**18
"""A smaller table is taken to be in a cache already."""

SHORTEST_ROW = 512  # bytes


def long_rows(body: Block, carried: int, tables: Collection[Var]) -> Block:
    """The part of a scan's body that finds such rows without its carry. It outputs them."""
    later, early = set(body.inputs[:carried]), []
    for op in body.ops:
        if op.blocks or op.name in UPDATES or later.intersection(op.inputs):
            later.update(op.outputs)
        else:
            early.append(op)
    rows = [op.outputs[0] for op in early if _reads_a_long_row(op, tables)]
    needed, ops = set(rows), []
    for op in reversed(early):
        if needed.intersection(op.outputs):
            needed.update(op.inputs)
            ops.append(op)
    return Block(body.inputs, ops[::-1], rows)


def _reads_a_long_row(op: Op, tables: Collection[Var]) -> bool:
    if op.name not in ("gather", "dynamic_slice") or op.inputs[0] not in tables:
        return False
    if any(math.prod(index.shape[:-1]) > 1 for index in op.inputs[1:]):
        return False
    return _bytes(op.inputs[0]) > CACHED_BYTES and _bytes(op.outputs[0]) >= SHORTEST_ROW


def _bytes(var: Var) -> int:
    return math.prod(var.shape) * var.dtype.itemsize
