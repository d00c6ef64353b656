"""Checking a native program against XLA before its numbers are used.

`trial` plays the program, and `reference` repeats single rounds of it under XLA. `distance`
compares them, and `rounding` shows what rounding alone can explain. `passed` remembers the
outcome, and `checks` puts it into results. Nothing here imports `damavl_jax.native`.
"""
