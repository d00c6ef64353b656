"""How agents act and learn. `players` has the contract, and `cells/` the paper's implementation.

The paper's symbols keep their meaning everywhere: n′ is the number of a visit, n is the count of
visits that have been used, and i is the number of an earlier visit. Steps count from 0, and
episodes and visits from 1.
"""
