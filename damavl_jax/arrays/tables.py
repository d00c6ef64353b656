"""Tables whose rows are pytrees. A row is stored as one run of words, so it is one look-up."""

import dataclasses
import enum
import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays import rows
from damavl_jax.arrays.rows import Index, Numbers, Span
from damavl_jax.arrays.trees import Tree


class Row(NamedTuple):
    """A row in two parts. The `bookkeeping` depends only on the visits and the delays.

    Where those are the same in all runs, a vector keeps and computes that part once.
    """

    bookkeeping: Any = None
    data: Any = None


class Use(enum.Enum):
    """Which rows are reached together."""

    ROW = enum.auto()  # all agents use the same row
    SLOT = enum.auto()  # each agent uses a slot of its own in a ring
    RANGE = enum.auto()  # many neighbouring rows are read at once
    SEARCH = enum.auto()  # a ring of single words is compared whole, and written a slot at a time


class Layout(NamedTuple):
    """What a table declares about its use. An engine chooses its order in memory from this."""

    use: Use = Use.ROW
    shared_counts: bool = False  # whether a `Row`'s bookkeeping is the same in all runs of a vector
    same_row: bool = False  # whether all those runs reach the same row at the same time
    stacked: bool = False  # whether it will get an axis of steps, just before its own


class _RowFormat(NamedTuple):
    nesting: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]
    shared: int  # how many of the first leaves are kept apart
    shape: tuple[int, ...]  # the states, and the slots of a ring
    layout: Layout


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Table:
    """A row for each state of a step, or a ring of them. Stacked, it holds those of all steps."""

    shared: Numbers  # [*rows, words]: the bookkeeping, if it is kept apart; else None
    own: Numbers  # [*rows, words]: everything else, or None
    format: _RowFormat = dataclasses.field(metadata={"static": True})

    @classmethod
    def create(cls, shape: tuple[int, ...], first: Any, layout: Layout) -> Self:
        """The leaves of `first` have a first axis of `shape[0]` or 1. Other axes repeat it."""
        leaves, nesting = jax.tree.flatten(first)
        shares = layout.shared_counts and isinstance(first, Row)
        shared = len(jax.tree.leaves(first.bookkeeping)) if shares else 0
        kinds = tuple((leaf.shape[1:], np.dtype(leaf.dtype)) for leaf in leaves)
        leaves = [jnp.broadcast_to(leaf, (shape[0], *leaf.shape[1:])) for leaf in leaves]
        table = cls(None, None, _RowFormat(nesting, kinds, shared, shape, layout))
        words = table._pack(leaves, shape[:1])
        return table._with(
            lambda x: lax.broadcast_in_dim(x, (*shape, x.shape[1]), (0, len(shape))), words
        )

    @classmethod
    def of(cls, row: Any) -> Self:
        """One row, with no axis of states."""
        leaves, nesting = jax.tree.flatten(jax.tree.map(jnp.asarray, row))
        kinds = tuple((leaf.shape, np.dtype(leaf.dtype)) for leaf in leaves)
        table = cls(None, None, _RowFormat(nesting, kinds, 0, (), Layout(Use.RANGE)))
        return table._with(lambda words: words, table._pack(leaves, ()))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.format.shape

    @property
    def layout(self) -> Layout:
        return self.format.layout

    def read(self, step: Index, *index: Index | Span) -> Any:
        """The row of a state, or of a state and a slot. A shorter index takes whole axes."""

        def take(words: Array) -> Array:
            return rows.read(words, *index, step=self._among(words, step))

        return self._with(take, (self.shared, self.own)).rows()

    def write(self, step: Index, *index: Index | Span, row: Any) -> Self:
        def put(words: Array, new: Array) -> Array:
            return rows.write(words, *index, row=new, step=self._among(words, step))

        new = self._pack(self.format.nesting.flatten_up_to(row), rows.shape_at(self.shape, index))
        return self._with(put, (self.shared, self.own), new)

    def _among(self, words: Array, step: Index) -> Index | None:
        """The step, if the words are those of all steps."""
        return step if words.ndim > len(self.shape) + 1 else None

    def rows(self) -> Any:
        """All rows, as a pytree whose leaves begin with the table's axes."""
        leaves = []
        for words, kinds in zip(
            (self.shared, self.own), self._parts(self.format.leaves), strict=True
        ):
            start = 0
            for shape, dtype in kinds:
                part = words[..., start : (start := start + math.prod(shape))]
                leaves.append(_from_words(part, dtype).reshape((*words.shape[:-1], *shape)))
        return self.format.nesting.unflatten(leaves)

    def replaced(self, new: Any) -> Self:
        """The table with such a pytree in place of all its rows."""
        return self._with(lambda words: words, self._pack(jax.tree.leaves(new), self.shape))

    def fill(self, new: Any) -> None:
        """Overwrite a table of NumPy arrays with such a pytree."""
        leaves = self._parts(
            list(zip(self.format.nesting.flatten_up_to(new), self.format.leaves, strict=True))
        )
        for words, part in zip((self.shared, self.own), leaves, strict=True):
            start = 0
            for leaf, (shape, dtype) in part:
                leaf = np.broadcast_to(np.asarray(leaf, dtype), (*words.shape[:-1], *shape))
                bits = leaf.view(f"i{dtype.itemsize}").reshape(
                    (*words.shape[:-1], math.prod(shape))
                )
                words[..., start : (start := start + math.prod(shape))] = bits

    def _parts(self, items: Any) -> tuple[Any, Any]:
        return items[: self.format.shared], items[self.format.shared :]

    def _pack(self, leaves: list[Array], lead: tuple[int, ...]) -> list[Array | None]:
        def pack(part: list) -> Array:
            word = np.dtype(f"i{max(dtype.itemsize for _, (_, dtype) in part)}")
            columns = [
                _to_words(jnp.asarray(leaf, dtype), word).reshape((*lead, math.prod(shape)))
                for leaf, (shape, dtype) in part
            ]
            words = lax.concatenate(columns, len(lead))
            # A row of whole vectors is quicker to store. What fills it does not matter.
            if words.shape[-1] % 4 == 3 and not self.format.shared and self.layout.use != Use.RANGE:
                return lax.concatenate([words, words[..., :1]], len(lead))
            return words

        parts = self._parts(list(zip(leaves, self.format.leaves, strict=True)))
        return [pack(part) if part else None for part in parts]

    def _with(self, function: Any, *pairs: Any) -> Self:
        shared, own = (None if x[0] is None else function(*x) for x in zip(*pairs, strict=True))
        return dataclasses.replace(self, shared=shared, own=own)


def is_table(item: object) -> bool:
    return isinstance(item, Table)


def of_each_run(state: Tree) -> Tree:
    """For each array in a run's state, whether runs differ in it. Only shared counts do not."""

    def of_item(item: object) -> object:
        if not isinstance(item, Table):
            return True
        shared = None if item.shared is None else False
        own = None if item.own is None else True
        return dataclasses.replace(item, shared=shared, own=own)

    return jax.tree.map(of_item, state, is_leaf=is_table)


def _to_words(array: Array, word: np.dtype) -> Array:
    if array.dtype.kind == "f":
        array = lax.bitcast_convert_type(array, f"int{8 * array.dtype.itemsize}")
    return lax.convert_element_type(array, word)


def _from_words(words: Any, dtype: np.dtype) -> Any:
    if dtype.kind != "f":
        return words.astype(dtype)
    words = words.astype(f"int{8 * dtype.itemsize}")
    return (
        words.view(dtype)
        if isinstance(words, np.ndarray)
        else lax.bitcast_convert_type(words, dtype)
    )
