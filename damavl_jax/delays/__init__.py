"""Delay models, which say how late each reward comes.

Delays count whole episodes. A reward that is earned in episode k with the delay d can be used from
episode k + d + 1. Each agent has a delay of its own at every step.

Give a model to `dm.simulate` as its `delays`. Most models can also be written as a spec, such as
`"uniform:low=0,high=50,loss=0.1"`. A model's attribute `d_max` is its largest finite delay, or its
99.9% quantile if there is no largest. The setting `d_max`, which DA-MAVL's bonus uses, has this as
its default.

Every model takes these four options:

- `loss` is the probability that a reward never comes.
- `burst` makes several rewards in a row get lost together, and is the mean length of such a streak.
  By default each reward is lost independently.
- `per` is `"step"` or `"episode"`. With `"episode"`, the delay and the loss of an agent's first
  step hold for all its steps, so that its episode arrives whole.
- `summed=True` hides which move earned a reward. At the end of each episode, an agent gets one sum
  for each step, of the rewards of that step that have just arrived. It credits that sum to the move
  that it has just made at that step.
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
