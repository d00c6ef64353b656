"""Delay models. A reward earned in episode k with delay d can be used from episode k + d + 1.

Every model takes `loss`, the chance that a reward never comes, and `burst`, the mean length of
a run of lost rewards. Without `burst`, losses are independent.

With `per="episode"`, the delay and the loss of an agent's first step hold for all its steps. With
`summed=True`, each move gets the sum of its step's rewards that arrive at the end of its episode,
with a delay of 0.
"""

from damavl_jax.delays.custom import from_function
from damavl_jax.delays.dependent import from_outcome
from damavl_jax.delays.distributions import geometric, pareto, uniform
from damavl_jax.delays.loading import by_action, load
from damavl_jax.delays.patterns import hard_cycle
from damavl_jax.delays.sequences import constant, none, paper, paper_lossy
from damavl_jax.delays.tabulated import array, trace

__all__ = [
    "array",
    "by_action",
    "constant",
    "from_function",
    "from_outcome",
    "geometric",
    "hard_cycle",
    "load",
    "none",
    "paper",
    "paper_lossy",
    "pareto",
    "trace",
    "uniform",
]
