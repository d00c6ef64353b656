"""Tables of pytree rows, in which each lane reads and writes a row of its own choice.

A row's leaves end in the *owner* axes: `[lanes]` if the agents of a run use one index, and
`[M, lanes]` if each has its own. An index has the owners' shape. The two classes store the same
thing in different layouts, and `create` picks the faster.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.lanes.kernel import finish_reads, materialize
from damavl_jax.lanes.ops import FEW_ROWS, count_up, gather, select, take
from damavl_jax.lanes.runs import read_columns, write_columns, write_lines


def _whole(row: Any) -> Any:
    return row


_MASKED_ROWS = 16
"""Up to this many rows, rewriting all of them by mask is faster than scattering."""

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LaneTable:
    """Leaves `[rows, ..., lanes]`. Best for few rows, or when all lanes use the same row."""

    leaves: Any
    owner_axes: int = dataclasses.field(metadata=_STATIC)

    def read(self, index: Array, only: Callable = _whole) -> Any:
        """The part `only(row)` of the rows at `index`, whose extra leading axes are kept."""
        lead = index.shape[: index.ndim - self.owner_axes]

        def read_leaf(leaf: Array) -> Array:
            spread = self._spread(index, leaf)
            if len(leaf) <= FEW_ROWS:
                picked = select(leaf.reshape(len(leaf), *[1] * len(lead), *leaf.shape[1:]), spread)
                return jnp.broadcast_to(picked, (*lead, *leaf.shape[1:]))
            if self.owner_axes == 1 and index.shape[-1] == 1:
                return gather(leaf, index[..., 0])
            return take(leaf.reshape(-1, leaf.shape[-1]), self._lines(spread, leaf))

        wanted = only(self.leaves)
        rows = jax.tree.map(read_leaf, wanted)
        return rows if all(len(x) == 1 for x in jax.tree.leaves(wanted)) else finish_reads(rows)

    def write(self, index: Array, row: Any) -> Self:
        def write_leaf(leaf: Array, value: Array) -> Array:
            value = jnp.broadcast_to(value, leaf.shape[1:])
            if len(leaf) == 1:
                return value[None]
            value = materialize(value)
            spread = self._spread(index, leaf)
            lanes, together = leaf.shape[-1], index.shape[-1] == 1
            if len(leaf) <= (FEW_ROWS if together else _MASKED_ROWS):
                return jnp.where(count_up(len(leaf), leaf.ndim) == spread[None], value[None], leaf)
            starts = self._lines(spread, leaf) * lanes
            if not together:
                starts += lax.broadcasted_iota(np.int32, starts.shape, starts.ndim - 1)
            lines = value.reshape(starts.size, -1)
            written = write_lines(leaf.reshape(-1), materialize(starts).reshape(-1), lines)
            return written.reshape(leaf.shape)

        return dataclasses.replace(self, leaves=jax.tree.map(write_leaf, self.leaves, row))

    def read_all(self, only: Callable = _whole) -> Any:
        return only(self.leaves)

    def _spread(self, index: Array, leaf: Array) -> Array:
        """`index` with an axis of length 1 for each of the leaf's own axes."""
        split = index.ndim - self.owner_axes
        own = [1] * (leaf.ndim - 1 - self.owner_axes)
        return index.reshape(*index.shape[:split], *own, *index.shape[split:])

    @staticmethod
    def _lines(spread: Array, leaf: Array) -> Array:
        """Where the row's entries are, when the leaf is seen as `[lines, lanes]`."""
        size = math.prod(leaf.shape[1:-1])
        lead = [1] * (spread.ndim + 1 - leaf.ndim)
        return spread * size + count_up(size, 1).reshape(*lead, *leaf.shape[1:-1], 1)


@dataclasses.dataclass(frozen=True)
class _Field:
    start: int
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def end(self) -> int:
        return self.start + math.prod(self.shape)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PackedTable:
    """Each owner's row lies in one run of memory, so a visit costs the same in any table size."""

    words: Array  # [rows * owners * width]
    structure: Any = dataclasses.field(metadata=_STATIC)
    fields: tuple[_Field, ...] = dataclasses.field(metadata=_STATIC)
    owners: tuple[int, ...] = dataclasses.field(metadata=_STATIC)
    width: int = dataclasses.field(metadata=_STATIC)

    def read(self, index: Array, only: Callable = _whole) -> Any:
        """The part `only(row)` of the rows at `index`, whose extra leading axes are kept."""
        lead = index.shape[: index.ndim - len(self.owners)]
        wanted = self._part(only)
        first = min(field.start for field in jax.tree.leaves(wanted))
        width = max(field.end for field in jax.tree.leaves(wanted)) - first
        columns = read_columns(self.words, self._starts(index, lead, first), width)
        columns = finish_reads(columns).reshape(width, math.prod(lead), -1)

        def read_field(field: _Field) -> Array:
            words = columns[field.start - first : field.end - first].swapaxes(0, 1)
            return _from_words(words.reshape(*lead, *field.shape, *self.owners), field.dtype)

        return jax.tree.map(read_field, wanted)

    def write(self, index: Array, row: Any) -> Self:
        count = math.prod(self.owners)
        leaves = [
            jnp.broadcast_to(_to_words(leaf, self.words.dtype), (*field.shape, *self.owners))
            for field, leaf in zip(self.fields, self.structure.flatten_up_to(row), strict=True)
        ]
        # Fused with a reshape, either the arithmetic or the concatenation would turn scalar.
        packed = jnp.concatenate(materialize([leaf.ravel() for leaf in materialize(leaves)]))
        columns = materialize(packed).reshape(self.width, count)
        words = write_columns(self.words, self._starts(index, (), 0), columns)
        return dataclasses.replace(self, words=words)

    def read_all(self, only: Callable = _whole) -> Any:
        rows = self.words.size // (self.width * math.prod(self.owners))
        return self.read(count_up(rows, 1 + len(self.owners)), only)

    def _part(self, only: Callable) -> Any:
        return only(jax.tree.unflatten(self.structure, self.fields))

    def _starts(self, index: Array, lead: tuple[int, ...], offset: int) -> Array:
        count = math.prod(self.owners)
        index = materialize(jnp.broadcast_to(index, (*lead, *self.owners))).reshape(-1, count)
        return materialize((index * count + count_up(count, 1)[None]) * self.width + offset).ravel()


Table = LaneTable | PackedTable


def create(rows: int, start: Any, owners: tuple[int, ...], lanes_last: bool = False) -> Table:
    """A table whose leaves begin as those of `start`, each `[rows or 1, ..., *owners]`.

    Set `lanes_last` if all lanes will use the same index. Such a table may also have leaves
    with a lane axis of length 1.
    """
    if lanes_last or rows <= FEW_ROWS:
        full = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (rows, *leaf.shape[1:])), start)
        return LaneTable(full, len(owners))
    leaves, structure = jax.tree.flatten(start)
    shapes = [leaf.shape[1 : leaf.ndim - len(owners)] for leaf in leaves]
    offsets = list(itertools.accumulate(map(math.prod, shapes), initial=0))
    word = np.dtype(f"int{8 * max(leaf.dtype.itemsize for leaf in leaves)}")
    count, distinct = math.prod(owners), max(map(len, leaves))
    columns = [
        jnp.broadcast_to(_to_words(leaf, word), (distinct, *shape, *owners))
        .reshape(distinct, -1, count)
        .swapaxes(1, 2)
        for leaf, shape in zip(leaves, shapes, strict=True)
    ]
    packed = materialize(jnp.concatenate(columns, -1))
    words = jnp.broadcast_to(packed, (rows, count, offsets[-1])).reshape(-1)
    fields = tuple(map(_Field, offsets, shapes, (leaf.dtype for leaf in leaves)))
    return PackedTable(words, structure, fields, owners, offsets[-1])


def _to_words(array: Array, word: np.dtype) -> Array:
    floating = jnp.issubdtype(array.dtype, jnp.floating)
    return lax.bitcast_convert_type(array, word) if floating else array.astype(word)


def _from_words(words: Array, dtype: np.dtype) -> Array:
    floating = jnp.issubdtype(dtype, jnp.floating)
    return lax.bitcast_convert_type(words, dtype) if floating else words.astype(dtype)
