"""Array tools for many runs side by side.

Every array in the engine has a last axis of *lanes*, one run in each, so that the compiler
turns each formula into vector instructions. An axis of length 1 there means that all runs
hold the same value. The speed tricks live in this package, and the maths lives outside it.
"""
