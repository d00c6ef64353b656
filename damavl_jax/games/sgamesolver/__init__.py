"""Stochastic games in the table format of sGameSolver."""

from damavl_jax.games.sgamesolver.build import read_sgamesolver

__all__ = ["read_sgamesolver"]
