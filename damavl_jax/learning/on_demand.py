"""Fields of a record that a user's function gets only if it reads them by name.

Such a field is None for any other function. That function then pays nothing for the field and
keeps its hash, even if it passes the whole record to `lax.cond`. So records can gain fields.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Record = TypeVar("Record", bound=tuple)

ON_DEMAND: Any = None
"""The default of such a field."""


def watched(record: Record, stand_in: Callable[[str], object], read: set[str]) -> Record:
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
