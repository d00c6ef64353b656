"""Fields of a record that a user's function gets only if it reads them by name.

Such a field is None for any other function. That function then pays nothing for the field and
keeps its hash, even if it passes the whole record to `lax.cond`. So records can gain fields.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

from damavl_jax.user_code import hashing, tracing

Record = TypeVar("Record", bound=tuple)

ON_DEMAND: Any = None
"""The default of such a field."""


class Watcher:
    """Stands around a user's functions while they are traced.

    Attributes:
        wanted: the fields on demand that they read, and were not given.
    """

    def __init__(self, records: tuple[type, ...], stand_in: Callable[[str], object]) -> None:
        self._records, self._stand_in = records, stand_in
        self._calls: dict[str, tuple] = {}  # one for each function, however often it is traced
        self.wanted: set[str] = set()

    def watch(self, name: str, function: Callable) -> Callable:
        def watched(argument: Any) -> object:
            is_record = type(argument) in self._records
            return _watched(argument, self._stand_in, self.wanted) if is_record else argument

        def call(*arguments: object) -> object:
            arguments = tuple(map(watched, arguments))
            self._calls[name] = function, *jax.tree.map(_shape, arguments)
            return function(*arguments)

        return call

    def identity(self, dtype: str) -> hashing.Identity:
        """Of the functions of the public records, whatever comes to stand around them."""
        with tracing.in_precision(dtype):
            return hashing.join(*(hashing.of_call(*call) for call in self._calls.values()))


def _shape(leaf: jax.Array) -> jax.ShapeDtypeStruct | jax.Array:
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else leaf


def _watched(record: Record, stand_in: Callable[[str], object], read: set[str]) -> Record:
    """A copy of a named tuple that notes in `read` each missing field that is read.

    The reader gets `stand_in(name)` for it, so that one trace of a function finds all such fields.
    """
    kind: Any = type(record)

    class Watched(kind):
        __slots__ = ()

        def __getattribute__(self, name: str) -> object:
            found = super().__getattribute__(name)
            if found is None and name in kind._field_defaults:
                read.add(name)
                return stand_in(name)
            return found

    Watched.__name__ = kind.__name__
    return Watched(*record)
