"""The gaps and measures of one run, computed as it goes. `observer` has the contract.

A new kind of gap is a subclass of `gap.Gap`, with entries in `kinds.py` and `names.py`. A new
measure is an `Observer`, like those in `measures.py`, with an entry in `simulation/parts.py`.
"""
