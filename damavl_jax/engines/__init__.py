"""Many runs of any simulation: batches, compiling, verification and checkpoints.

`contract` says what an engine knows of a simulation. `vector` maps one run's functions over some
runs, and `native` and `xla` compile that. `setups` chooses how runs fill a batch, and `runner`
plays the batches.
"""
