"""Figures of results. Each function takes and returns matplotlib Axes."""

from damavl_jax.plot.curves import gap

__all__ = ["gap"]
