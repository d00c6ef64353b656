"""The native engine: a vector of runs as machine code."""

import threading

import jax
import numpy as np
from jax import Array

from damavl_jax import native
from damavl_jax.arrays.trees import count_numbers
from damavl_jax.engines import code_cache, layouts
from damavl_jax.engines.vector import InputTree, Recorded, Runs, Stops, Vector

Carry = tuple[Runs, Recorded]
Fields = dict[str, object]
"""Some of the inputs, by name."""

_LARGE = 1_024
"""An input of more numbers is packed once, and not again for each batch."""


class NativeProgram:
    def __init__(self, vector: Vector) -> None:
        """Raises `native.Unsupported` or `native.Bug`. LLVM goes on until `wait` returns."""
        self.vector, self._orders, self._local = vector, layouts.orders(vector), threading.local()
        inputs, seeds = vector.inputs(), np.zeros(vector.width, np.uint32)
        self._large = {name for name, x in inputs._asdict().items() if count_numbers(x) > _LARGE}
        self._carry = jax.tree.map(_reordered, vector.runs(), self._orders), vector.records()

        def init(large: Fields, small: Fields, seeds: Array, carry: Carry) -> Carry:
            runs = vector.init(inputs._replace(**large, **small), seeds)
            return self._stored(runs), carry[1]

        def advance(large: Fields, small: Fields, stops: Stops, carry: Carry) -> Carry:
            given = inputs._replace(**large, **small)
            runs, records = vector.advance(given, stops, self._logical(carry[0]), carry[1])
            return self._stored(runs), records

        given, known = self._split(inputs), code_cache.load
        self.kernel = native.compile(advance, *given, vector.stops(), self._carry, known=known)
        self._init = native.compile(init, *given, seeds, self._carry, known=known)

    @property
    def digest(self) -> str:
        """Equal for programs with the same machine code."""
        return self.kernel.digest + self._init.digest

    def wait(self) -> None:
        """Raises `native.Bug` if LLVM failed."""
        self.kernel.wait()
        self._init.wait()

    def keep(self) -> None:
        """Put its machine code into the cache, once it has been verified."""
        for kernel in (self.kernel, self._init):
            if kernel.generated:
                code_cache.store(kernel.digest, kernel.object_code())
                kernel.generated = False

    def start(self, inputs: InputTree, seeds: np.ndarray) -> "_PlayingNatively":
        large, small = self._split(inputs)
        given = self._packed_once(large), _packed(small)
        carry = native.Packed(self._carry, len(seeds))
        self._init(*given, _packed(seeds), carry)
        return _PlayingNatively(self, given, carry, self._logical(carry.tree[0], lead=1))

    def _split(self, inputs: InputTree) -> tuple[Fields, Fields]:
        """The large inputs, and the others."""
        fields = inputs._asdict()
        return {name: fields.pop(name) for name in self._large}, fields

    def _packed_once(self, large: Fields) -> native.Packed:
        bases = [leaf.base for leaf in jax.tree.leaves(large)]
        known, packed = vars(self._local).get("large") or ([], native.Packed(None))
        if not known or any(a is None or a is not b for a, b in zip(known, bases, strict=True)):
            self._local.large = bases, (packed := _packed(large))
        return packed

    def _stored(self, runs: Runs) -> Runs:
        return jax.tree.map(lambda x, order: x.transpose(order.tolist()), runs, self._orders)

    def _logical(self, stored: Runs, lead: int = 0) -> Runs:
        def restore(array: Array, order: np.ndarray) -> Array:
            return array.transpose([*range(lead), *(np.argsort(order) + lead).tolist()])

        return jax.tree.map(restore, stored, self._orders)


class _PlayingNatively:
    def __init__(self, program: NativeProgram, given: tuple, carry: native.Packed, runs: Runs):
        self._program, self._given, self._carry, self._runs = program, given, carry, runs

    def advance(self, stops: Stops) -> tuple[Recorded, np.ndarray]:
        self._program.kernel(*self._given, native.Packed.of(stops), self._carry)
        status = self._program.vector.simulation.status(self._runs.states)
        return self._carry.tree[1], np.asarray(status)

    def export(self) -> Runs:
        return self._runs

    def restore(self, saved: Runs) -> None:
        jax.tree.map(np.copyto, self._runs, saved)


def _packed(tree: object) -> native.Packed:
    example = jax.tree.map(lambda x: x[0], tree)
    packed = native.Packed(example, max(map(len, jax.tree.leaves(tree)), default=1))
    jax.tree.map(np.copyto, packed.tree, tree)
    return packed


def _reordered(leaf: jax.ShapeDtypeStruct, order: np.ndarray) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(tuple(leaf.shape[axis] for axis in order), leaf.dtype)
