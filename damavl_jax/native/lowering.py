"""Walk a block: which values are alive, which memory may be overwritten, and control flow."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from damavl_jax.native import arithmetic, graph, lookahead, primitives
from damavl_jax.native.arithmetic import BOOL
from damavl_jax.native.arrays import Arrays
from damavl_jax.native.graph import Block, Op, Unsupported, Var
from damavl_jax.native.memory import INDEX, SMALL, Buffer, Carried, Value, View, dense
from damavl_jax.native.shuffles import width_for


class Frame:
    """One block as it is written.

    An update happens in place if the block owns the buffer and no live value shares it.
    """

    def __init__(self, code: Arrays, outer: "Frame | None", lent: Iterable[Buffer] = ()) -> None:
        self.code, self.outer, self.lent = code, outer, list(lent)
        self.small: dict[Var, np.ndarray] = {}
        self.views: dict[Var, View] = {}

    def __getitem__(self, var: Var) -> Value:
        if var.constant is not None:
            if var.constant.size > SMALL:
                return self.code.stored_constant(var.constant)
            return self.code.constant(var.constant, var.dtype)
        if var in self.small:
            return self.small[var]
        return self.views[var] if var in self.views or self.outer is None else self.outer[var]

    def bind(self, variables: Sequence[Var], values: Sequence[Value]) -> None:
        for var, value in zip(variables, values, strict=True):
            if value.shape != var.shape:
                raise AssertionError(f"the shape {value.shape} was made in place of {var.shape}")
            if isinstance(value, View) and value.size:
                self.views[var] = value
            else:
                self.small[var] = self.code.read(value)

    def run(self, block: Block, arguments: Sequence[Value]) -> list[Value]:
        code, self.last = self.code, {}
        for index, reads in enumerate([*(op.reads for op in block.ops), block.outputs]):
            self.last.update(dict.fromkeys(reads, index))
        self.bind(block.inputs, arguments)
        outer, code.held = code.held, []
        for self.index, op in enumerate(block.ops):
            try:
                self.bind(op.outputs, self._lower(op, [self[var] for var in op.inputs]))
            except Unsupported as error:
                raise op.refusal(str(error)) from None
            self.views = {v: x for v, x in self.views.items() if self.last.get(v, 0) > self.index}
            alive = {view.buffer for view in self.views.values()}
            code.free += [buffer for buffer in code.held if buffer not in alive]
            code.held = [buffer for buffer in code.held if buffer in alive]
        code.held += outer
        return [self[var] for var in block.outputs]

    def _lower(self, op: Op, values: list[Value]) -> Sequence[Value]:
        code, first = self.code, op.outputs[0]
        if op.blocks:
            return {"while": self._while, "scan": self._scan, "cond": self._cond}[op.name](
                op, values
            )
        if not _has_rule(op.name):
            plain = op.name.split()[0]  # without any parameter that `graph` did not know
            known = _has_rule(plain) or graph.handles(plain)
            raise Unsupported(f"it has no primitive {op.name if known else plain}")
        if not any(math.prod(var.shape) for var in op.outputs):
            return [np.zeros(var.shape, np.int64) for var in op.outputs]
        if op.name in arithmetic.RULES:
            dtypes = [var.dtype for var in op.inputs]
            if op.params.get("out_dtype") is not None:
                raise Unsupported(f"it has no {op.name} with out_dtype")
            if op.name == "convert_element_type" and dtypes == [first.dtype]:
                return values
            return code.map(op.name, values, dtypes, [var.dtype for var in op.outputs], op.params)
        if op.name in primitives.UPDATES and (
            isinstance(values[0], View) or values[0].size > SMALL
        ):
            values[0] = self._own(op, 0)
        result = primitives.RULES[op.name](code, op, *values)
        if isinstance(result, list):
            return result
        part = isinstance(result, View) and op.name == "slice" and result.size <= SMALL
        return [code.read(result) if part else result]

    def _own(self, op: Op, position: int) -> View:
        """An operand in memory that the operation may overwrite."""
        var = op.inputs[position]
        return self.views[var] if self._spare(op, var) else self.code.copy(self[var], var.dtype)

    def _spare(self, op: Op, var: Var) -> bool:
        """Whether an operand lies in memory that nothing will read after this operation."""
        if (value := self.views.get(var)) is None or self.last[var] != self.index:
            return False
        shared = any(x.buffer is value.buffer for v, x in self.views.items() if v is not var)
        repeats = any(n > 1 and not s for n, s in zip(value.shape, value.strides, strict=True))
        mine = value.buffer in self.lent or value.buffer in self.code.held
        return mine and not shared and not repeats and op.reads.count(var) == 1

    def _homes(self, op: Op, values: Sequence[Value]) -> list[View | Carried]:
        """Where a loop keeps what it carries."""
        return [
            self._own(op, position)
            if value.size > (self.code.lanes if isinstance(value, View) else SMALL)
            else Carried(self.code, self.code.read(value), op.inputs[position].dtype)
            for position, value in enumerate(values)
        ]

    def _inner(self, block: Block, arguments: Sequence[Value], homes: Sequence = ()) -> list[Value]:
        lent = [home.buffer for home in homes if isinstance(home, View)]
        return Frame(self.code, self, lent).run(block, arguments)

    def _while(self, op: Op, values: list[Value]) -> list[Value]:
        code, (test, body), homes = self.code, op.blocks, self._homes(op, values)
        head = code.begin_loop()
        carry = _fetch(homes)
        (going,) = self._inner(test, carry)
        with code.branch(code.pack([code.read(going).item()], BOOL), back_to=head):
            settle(code, homes, self._inner(body, carry, homes))
        return carry

    def _scan(self, op: Op, values: list[Value]) -> list[Value]:
        code, (body,) = self.code, op.blocks
        count, length, reverse = (op.params[name] for name in ("carried", "length", "reverse"))
        if not length:
            return values[:count] + [np.zeros(var.shape, np.int64) for var in op.outputs[count:]]
        homes = self._homes(op, values[:count])
        inputs = [
            code.spill(x, v.dtype) for x, v in zip(values[count:], op.inputs[count:], strict=True)
        ]
        # A row of these may be updated in place, and then stays there as a row of the result.
        pairs = zip(inputs, op.inputs[count:], strict=True)
        spare = [view for view, var in pairs if view.size > SMALL and self._spare(op, var)]
        outer = {var: self[var] for var in body.captured}
        frozen = {var for var, x in outer.items() if isinstance(x, View) and x.buffer.frozen}
        ahead = lookahead.long_rows(body, count, frozen)
        with code.repeat(length) as turn:
            if reverse:
                turn = code.pure(f"sub i32 {length - 1}, {turn}")
            carry = _fetch(homes)
            if ahead.outputs:
                following = code.pure(f"add i32 {turn}, {-1 if reverse else 1}")
                following = code.call("llvm.umin.i32", "i32", following, str(length - 1))
                self._prefetch(ahead, carry + [code.row(view, following) for view in inputs])
            rows = {view: code.row(view, turn) for view in inputs}
            results = self._inner(body, carry + [rows[view] for view in inputs], [*homes, *spare])
            stacks, fresh = [], []
            for var, result in zip(op.outputs[count:], results[count:], strict=True):
                stack = next((view for view in spare if _is(result, rows[view])), None)
                if stack is None:
                    fresh.append((stack := self._stack(var, result)).buffer)
                    code.assign(code.row(stack, turn), result)
                stacks.append(stack)
            settle(code, homes, results[:count])
        code.held += fresh
        return _fetch(homes) + [stack.but(padded=0) for stack in stacks]

    def _prefetch(self, ahead: Block, arguments: Sequence[Value]) -> None:
        """A row that is too long to unroll is left to the processor, which sees it as a stream."""
        for row, var in zip(self._inner(ahead, arguments), ahead.outputs, strict=True):
            if not isinstance(row, View):
                self.code.expect(row, var.dtype)

    def _stack(self, var: Var, row: Value) -> View:
        """New memory for a scan's output, in which each row's vectors lie as they are."""
        order, run = list(reversed(range(row.ndim))), 1
        if not isinstance(row, View) and row.size:
            chosen = self.code.packings.choose([row])
            order = [*chosen.order, *(axis for axis in order if axis not in chosen.order)]
            run = math.prod(row.shape[axis] for axis in order[: chosen.depth])
        run = run if run <= self.code.lanes else 1
        words = math.prod(var.shape) // run * width_for(run)
        buffer = self.code.new_buffer(words * var.dtype.itemsize)
        padded = run * (run < width_for(run))
        return dense(buffer, var.dtype, var.shape, [*(axis + 1 for axis in order), 0], padded)

    def _cond(self, op: Op, values: list[Value]) -> list[Value]:
        code, last = self.code, len(op.blocks) - 1
        index = code.pack([code.read(values[0]).item()], INDEX)
        homes = [code.allocate(var.shape, var.dtype) for var in op.outputs]
        for number, block in enumerate(op.blocks):
            test = "sge" if number == last else "eq" if number else "sle"
            with code.branch(code.pure(f"icmp {test} i32 {index}, {number}") if last else "true"):
                settle(code, homes, self._inner(block, []))
        return list(homes)


def _has_rule(name: str) -> bool:
    return name in arithmetic.RULES or name in primitives.RULES


def _is(value: Value, view: View) -> bool:
    alike = isinstance(value, View) and (value.shape, value.dtype) == (view.shape, view.dtype)
    return alike and view.same_as(value)  # type: ignore[arg-type]


def _fetch(homes: Sequence[View | Carried]) -> list[Value]:
    return [home if isinstance(home, View) else home.get() for home in homes]


def settle(code: Arrays, homes: Sequence[View | Carried], values: Sequence[Value]) -> None:
    """Put each value in its home, as if all at once."""
    buffers = {home.buffer for home in homes if isinstance(home, View)}
    moves: list[tuple[Any, Value]] = []
    for home, value in zip(homes, values, strict=True):
        if isinstance(value, View) and isinstance(home, View) and value.same_as(home):
            continue
        if not isinstance(value, View) or value.size <= SMALL:
            value = code.read(value)
        elif value.buffer in buffers:
            value = code.copy(value, value.dtype)
        moves.append((home, value))
    for home, value in moves:
        if isinstance(home, View):
            code.assign(home, value)
        else:
            home.set(value)
