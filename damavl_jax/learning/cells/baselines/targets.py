"""How a bandit algorithm learns in a game of several steps. This has no theorem.

It takes the target r + V′ for its reward, where V is the mean of a cell's targets at the rates
α_n = (H + 1)/(H + n). With one step, the target is the reward.
"""

from jax import Array

from damavl_jax.learning.cells.learner import Cell, Feedback


def ceiling(where: Cell | Feedback) -> Array:
    """The largest target, which is the number of steps left. It is also the first V."""
    return (where.horizon - where.step).astype(where.holding.dtype)


def moved(mean: Array, target: Array, feedback: Feedback) -> Array:
    """V after one more target."""
    used = feedback.used.astype(mean.dtype)
    return mean + (feedback.horizon + 1) / (feedback.horizon + used) * (target - mean)
