"""Markov games: the class, the built-in games and the file readers."""

from damavl_jax.games.game import Game
from damavl_jax.games.synthetic import paper, random

__all__ = ["Game", "paper", "random"]
