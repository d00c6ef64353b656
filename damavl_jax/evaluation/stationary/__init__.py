"""Exact values and gains of stationary policies in a continuing game, on the host in float64."""

from damavl_jax.evaluation.stationary.evaluator import Appraisal, Stationary

__all__ = ["Appraisal", "Stationary"]
