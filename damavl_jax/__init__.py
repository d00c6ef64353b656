"""Multi-agent V-learning under delayed rewards, batched in JAX, with exact CCE-gaps."""

import importlib
from typing import TYPE_CHECKING, Any

from damavl_jax._version import __version__
from damavl_jax.errors import InputError

if TYPE_CHECKING:
    from damavl_jax import games
    from damavl_jax.games import Game

# Names load on first use, so that `damavl --help` does not wait for JAX.
_MODULES = ("games",)
_HOMES = {
    "Game": "games",
}

__all__ = ["Game", "InputError", "__version__", "games"]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
