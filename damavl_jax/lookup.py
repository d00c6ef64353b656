"""Looking things up in tables, without a loop whose length depends on the data."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

LONGEST_SCAN = 64
"""Up to this many sorted entries, comparing them all is faster than bisecting."""


def at(table: Array, *index: Any) -> Array:
    """`table[index]`, for an index that is known to be in range."""
    return table.at[index].get(mode="clip", wrap_negative_indices=False)


def bisect(holds: Callable[[Array], Array], size: int) -> Array:
    """For how many of 0, ..., size − 1 a test `holds`, given that those come first."""
    found = jnp.zeros((), np.int32)
    for power in reversed(range(size.bit_length())):
        more = found + (1 << power)
        found = jnp.where((more <= size) & holds(more - 1), more, found)
    return found
