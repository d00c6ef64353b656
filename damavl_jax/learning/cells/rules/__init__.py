"""Release rules, one to a file. `contract.Rule` states what each provides.

A new rule subclasses `Rule` here. It gets a function in `damavl_jax/release.py`, and an algorithm
that uses it gets a name in `learning/algorithms.py`.
"""
