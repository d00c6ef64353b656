"""A game without tables as the arrays of an `.npz` file. No function is ever stored."""

import numpy as np

from damavl_jax import specs
from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.games.builtin import crowds, oligopoly
from damavl_jax.games.formulas import polymatrix
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.formulas.polymatrix import PolymatrixGame
from damavl_jax.games.game import Game

NAMES = ("built_in", "edges", "payoffs")

_BUILDERS = {
    "congestion": crowds.congestion_by_formula,
    "distancing": crowds.distancing,
    "braess": crowds.braess,
    "pricing": oligopoly.pricing,
}


def arrays(game: FormulaGame) -> dict[str, np.ndarray] | None:
    """None for a game of a user's functions, and for one from `with_memory`."""
    common = {"horizon": np.array(game.horizon), "name": np.array(game.name)}
    if isinstance(game, PolymatrixGame):
        return common | {"edges": game.edges, "payoffs": game.payoffs}
    return common | {"built_in": np.array(game.recipe)} if game.recipe else None


def build(found: dict[str, np.ndarray], name: str) -> Game:
    """The game that `arrays` described."""
    horizon = whole("horizon", found.get("horizon", 1), 1)
    if "built_in" in found:
        kind, _, text = str(found["built_in"]).partition(":")
        options = specs.parse_options(text, "built_in") | {"horizon": horizon}
        return specs.call(_BUILDERS[one_of("built_in game", kind, _BUILDERS)], options, "built_in")  # type: ignore[arg-type]
    for key in ("edges", "payoffs"):
        if key not in found:
            raise InputError(f"it has no array named {key!r}, which a polymatrix game needs.")
    if name == "ring":  # The built-in ring of two agents repeats its edge.
        return polymatrix.build(found["edges"], found["payoffs"], horizon, name)
    return polymatrix.polymatrix(found["edges"], found["payoffs"], horizon, name=name)
