"""Markov games: the class, the built-in games and the file readers."""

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
from damavl_jax.games.builtin.synthetic import hard_cycle, paper, random
from damavl_jax.games.formats.npz import save
from damavl_jax.games.formats.openspiel import openspiel
from damavl_jax.games.formulas.anonymous import anonymous
from damavl_jax.games.formulas.compact import compact
from damavl_jax.games.formulas.polymatrix import polymatrix, ring
from damavl_jax.games.function import from_function
from damavl_jax.games.game import Game
from damavl_jax.games.load import load

__all__ = [
    "Game",
    "anonymous",
    "braess",
    "chicken",
    "compact",
    "congestion",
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
    "prisoners_dilemma",
    "random",
    "ring",
    "riverswim",
    "save",
    "shapley",
]
