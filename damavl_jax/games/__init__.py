"""Built-in games, and ways to make or load your own.

A small game is stored as a table of all joint actions. Make one from arrays with `Game`, from a
Python function with `from_function`, or from a file with `load`. A game with many agents is too
large for a table, so describe it with `compact`, `anonymous` or `polymatrix`.

Each built-in game can also be written as a spec, with hyphens in its name and its arguments after a
colon, such as `"matching-pennies:horizon=3"`.
"""

from damavl_jax.games.builtin.classic import (
    chicken,
    grid,
    lock,
    matching_pennies,
    prisoners_dilemma,
    riverswim,
    shapley,
)
from damavl_jax.games.builtin.crowds import braess, congestion, distancing
from damavl_jax.games.builtin.oligopoly import pricing
from damavl_jax.games.builtin.pitch import soccer
from damavl_jax.games.builtin.synthetic import hard_cycle, paper, random
from damavl_jax.games.formats.npz import save
from damavl_jax.games.formats.openspiel import openspiel
from damavl_jax.games.formulas.anonymous import anonymous
from damavl_jax.games.formulas.compact import compact
from damavl_jax.games.formulas.memory import with_memory
from damavl_jax.games.formulas.polymatrix import polymatrix, ring
from damavl_jax.games.function import from_function
from damavl_jax.games.game import Game
from damavl_jax.games.load import continuing, load

__all__ = [
    "Game",
    "anonymous",
    "braess",
    "chicken",
    "compact",
    "congestion",
    "continuing",
    "distancing",
    "from_function",
    "grid",
    "hard_cycle",
    "load",
    "lock",
    "matching_pennies",
    "openspiel",
    "paper",
    "polymatrix",
    "pricing",
    "prisoners_dilemma",
    "random",
    "ring",
    "riverswim",
    "save",
    "shapley",
    "soccer",
    "with_memory",
]
