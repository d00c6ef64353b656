"""Figures of results. Each function takes and returns matplotlib Axes."""

from damavl_jax.plot.curves import gap
from damavl_jax.plot.heatmap import heatmap

__all__ = ["gap", "heatmap"]
