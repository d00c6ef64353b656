"""Experiments built on the simulator: the paper's figure and claims, and the hard-case search."""
