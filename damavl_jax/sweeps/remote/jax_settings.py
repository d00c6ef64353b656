"""The caller's JAX settings, which decide what a user's function computes and draws."""

import enum
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import jax

Settings = dict[str, bool | str | None]

_CARRIED = (
    "default_matmul_precision",
    "default_prng_impl",
    "disable_jit",
    "enable_x64",
    "legacy_prng_key",
    "numpy_dtype_promotion",
    "numpy_rank_promotion",
    "softmax_custom_jvp",
    "threefry_partitionable",
)
"""JAX has a context manager of each name, which leaves a worker's other threads as they are."""

_OF_NUMBERS = {"accurate", "gumbel", "random"}
"""Words in the names of the other settings that change draws or rounding. They vary by version."""


def carried() -> Settings:
    """Those that a worker takes over, as they are in this thread."""
    values = {name: getattr(jax.config, f"jax_{name}") for name in _CARRIED}
    return {name: x.value if isinstance(x, enum.Enum) else x for name, x in values.items()}


@contextmanager
def applied(settings: Settings) -> Iterator[None]:
    own = carried()
    with ExitStack() as stack:
        for name, value in settings.items():
            if value != own[name]:
                stack.enter_context(getattr(jax, name)(value))
        yield


def process_wide() -> dict[str, str]:
    """Those that a worker must have already, since they cannot be changed for one task."""
    values = jax.config.values
    return {name: str(values[name]) for name in values if _OF_NUMBERS & set(name.split("_"))}
