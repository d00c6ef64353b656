"""One trace of a user's learning function: what it returns, and which arguments it reads."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from damavl_jax.arrays.trees import from_named, named
from damavl_jax.user_code import tracing


class Probe:
    """Whatever goes wrong in tracing becomes an `InputError` that begins with `where`.

    Attributes:
        result: what the function returns, as zeros.
    """

    def __init__(self, where: str, dtype: str, function: Callable, *arguments: object) -> None:
        with tracing.explained(where), tracing.in_precision(dtype):
            self._jaxpr, shapes = tracing.trace(function, *arguments)
        self._nesting = jax.tree.structure(arguments)
        self.result = jax.tree.map(
            lambda x: np.broadcast_to(np.zeros((), x.dtype), x.shape), shapes
        )

    def read(self, by_first_result: bool = False) -> Any:
        """The arguments, with True in place of each array that the result may depend on."""
        count = len(jax.tree.leaves(self.result))
        wanted = [index == 0 or not by_first_result for index in range(count)]
        return jax.tree.unflatten(self._nesting, tracing.inputs_read(self._jaxpr, wanted))


class Selection(NamedTuple):
    """Those leaves of a pytree that a function reads. Only they are stored."""

    blank: Any  # the whole pytree, as zeros
    names: frozenset[str]

    @classmethod
    def of(cls, blank: object, read: object) -> Self:
        """`read` is the pytree as `Probe.read` gives it."""
        return cls(blank, frozenset(name for name, used in named(read).items() if used))

    def pick(self, tree: object) -> dict[str, Any]:
        return {name: leaf for name, leaf in named(tree).items() if name in self.names}

    def restore(self, picked: dict[str, Any]) -> Any:
        return from_named(self.blank, named(self.blank) | picked)
