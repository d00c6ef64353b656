"""One trace of a user's learning function: what it returns, and which arguments it reads."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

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
