"""Figures of results. `panels` makes a whole figure, and the others draw in matplotlib Axes."""

from damavl_jax.plot.complexity import sample_complexity
from damavl_jax.plot.curves import gap, policy, regret
from damavl_jax.plot.heatmap import heatmap
from damavl_jax.plot.panels import panels
from damavl_jax.plot.simplex import simplex
from damavl_jax.plot.trends import scaling

__all__ = [
    "gap",
    "heatmap",
    "panels",
    "policy",
    "regret",
    "sample_complexity",
    "scaling",
    "simplex",
]
