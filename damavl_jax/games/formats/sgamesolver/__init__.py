"""Stochastic games in the table format of sGameSolver."""

from damavl_jax.games.formats.sgamesolver.build import read_sgamesolver

__all__ = ["read_sgamesolver"]
