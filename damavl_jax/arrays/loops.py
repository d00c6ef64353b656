"""Loops over the H steps of an episode.

A short game is *unrolled*: each step is compiled by itself, with its own shapes, and leaves out
what it does not need. A long game is *scanned*, so that the time to compile does not grow with H.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, TypeVarTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays import mapping
from damavl_jax.arrays.rows import Index
from damavl_jax.arrays.tables import Table

Carry = TypeVar("Carry")
Item = TypeVar("Item")
Result = TypeVar("Result")
Items = TypeVarTuple("Items")

ByStep: TypeAlias = Annotated[Item, "one for each step"]
"""A pytree for each step: a list of them if unrolled, or one with a first axis H if scanned.

Only the methods of `Steps` look inside, so other code is the same for both.
"""


class Steps(NamedTuple):
    """The functions here get `step` as a Python int if unrolled, and traced if scanned."""

    horizon: int  # H
    widths: tuple[int, ...]  # the states of each step, or if scanned one number for all
    scanned: bool

    def width(self, step: Index) -> int:
        return self.widths[0 if self.scanned else step]

    def over_states(self, function: Callable[[Index, Array], Result], step: Index) -> Result:
        """`function(step, state)` for all the states of a step."""
        states = jnp.arange(self.width(step), dtype=np.int32)
        return jax.vmap(lambda state: function(step, state))(states)

    def scan(
        self,
        function: Callable[[Carry, Index, *Items], tuple[Carry, Result]],
        carry: Carry,
        *items: *Items,
        reverse: bool = False,
    ) -> tuple[Carry, ByStep[Result]]:
        """As `lax.scan`, with `function(carry, step, *items) -> (carry, result)`."""
        if self.scanned:
            return self._scan(function, carry, items, reverse)
        results: Any = [None] * self.horizon
        for step in range(self.horizon)[:: -1 if reverse else 1]:
            carry, results[step] = function(carry, step, *_of_step(items, step))
        return carry, results

    def map(self, function: Callable[[Index, *Items], Result], *items: *Items) -> ByStep[Result]:
        """`function(step, *items)` for all steps at once."""
        if self.scanned:
            return jax.vmap(function)(cast(Array, np.arange(self.horizon, dtype=np.int32)), *items)
        results = [function(step, *_of_step(items, step)) for step in range(self.horizon)]
        return cast(Result, results)

    def update(
        self,
        function: Callable[[Index, Item, *Items], tuple[Item, Result]],
        tables: ByStep[Item],
        *items: *Items,
    ) -> tuple[ByStep[Item], ByStep[Result]]:
        """`function(step, tables, *items) -> (tables, result)`, where no step needs another."""
        if self.scanned and not mapping.for_xla():
            return self.scan(lambda old, step, *x: function(step, old, *x), tables, *items)
        return self.unzip(self.map(function, tables, *items))

    def tables_of(self, tables: ByStep[Item], step: Index) -> Item:
        """Those in which to look up this step. Scanned ones are not cut, which would copy them."""
        return tables if self.scanned else cast(list, tables)[step]

    def select(self, function: Callable[[*Items], Result], *items: *Items) -> ByStep[Result]:
        """`function(*items)`, which only picks fields or treats all elements alike."""
        if self.scanned:
            return function(*items)
        return cast(Result, [function(*_of_step(items, step)) for step in range(self.horizon)])

    def unzip(self, pairs: ByStep[tuple[Item, Result]]) -> tuple[ByStep[Item], ByStep[Result]]:
        return self.select(lambda pair: pair[0], pairs), self.select(lambda pair: pair[1], pairs)

    def first(self, items: ByStep[Item]) -> Item:
        return jax.tree.map(lambda x: x[0], items) if self.scanned else cast(list, items)[0]

    def following(self, items: ByStep[Item]) -> ByStep[Item]:
        """For each step the next one's item, and zeros for the last."""
        if self.scanned:
            return jax.tree.map(lambda x: jnp.concatenate([x[1:], jnp.zeros_like(x[:1])]), items)
        each = cast(list, items)
        return cast(Item, [*each[1:], jax.tree.map(jnp.zeros_like, each[-1])])

    def stacked(self, items: ByStep[Item]) -> Item:
        """One pytree with a first axis H. The items must have the same shapes."""
        return items if self.scanned else jax.tree.map(lambda *x: jnp.stack(x), *cast(list, items))

    def unstacked(self, array: Array) -> ByStep[Array]:
        """The reverse of `stacked`."""
        return array if self.scanned else cast(Array, list(array))

    def sections(self, items: ByStep[Item]) -> list[Item]:
        """The pytrees that hold them: one for each step, or one for all."""
        return [items] if self.scanned else cast(list, items)

    def _scan(self, function: Callable, carry: Any, items: tuple, reverse: bool) -> tuple:
        """Under XLA a turn's result is packed into one array, since each array costs a kernel."""
        packed = mapping.for_xla()

        def turn(old: Any, each: tuple) -> tuple:
            new, result = function(old, *each)
            return new, Table.of(result) if packed else result

        each = np.arange(self.horizon, dtype=np.int32), *items
        results: Any
        carry, results = lax.scan(turn, carry, each, reverse=reverse)
        return carry, results.rows() if packed else results


def fold(function: Callable[[Carry, Item], Carry], carry: Carry, items: Item, count: int) -> Carry:
    """`carry = function(carry, item)` for each of `count` items along the arrays' first axis."""
    if count == 1:
        return function(carry, jax.tree.map(lambda x: x[0], items))
    return lax.scan(lambda old, item: (function(old, item), None), carry, items, count)[0]


def _of_step(items: tuple, step: int) -> Any:
    return [None if item is None else item[step] for item in items]
