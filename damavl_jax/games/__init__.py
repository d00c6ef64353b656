"""Markov games: the class, the built-in games and the file readers."""

from damavl_jax.games.classic import (
    chicken,
    congestion,
    grid,
    lock,
    matching_pennies,
    prisoners_dilemma,
    shapley,
)
from damavl_jax.games.function import from_function
from damavl_jax.games.game import Game
from damavl_jax.games.hard import hard_cycle
from damavl_jax.games.load import load
from damavl_jax.games.npz import save
from damavl_jax.games.openspiel import openspiel
from damavl_jax.games.synthetic import paper, random

__all__ = [
    "Game",
    "chicken",
    "congestion",
    "from_function",
    "grid",
    "hard_cycle",
    "load",
    "lock",
    "matching_pennies",
    "openspiel",
    "paper",
    "prisoners_dilemma",
    "random",
    "save",
    "shapley",
]
