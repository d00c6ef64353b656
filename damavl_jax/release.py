"""Release rules, which say when a learner may learn from a reward that has arrived.

A *visit* is one occasion on which an agent acts at a given step and state. Delays can bring the
rewards of those visits out of order, or lose them. A rule decides in which order the learner gets
them, and whether it waits for the missing ones. Give a rule to `dm.Algorithm`.
"""

from collections.abc import Callable

from jax import Array

from damavl_jax.learning.cells.rules.contract import Rule
from damavl_jax.learning.cells.rules.in_order import InOrder
from damavl_jax.learning.cells.rules.on_arrival import OnArrival
from damavl_jax.learning.cells.rules.skipping import ByFunctions, ByVisitsHeldUp

__all__ = ["in_order", "on_arrival", "skipping"]


def in_order() -> Rule:
    """Use rewards in the order in which they were earned, as DA-MAVL does.

    A visit is used once its own reward has arrived, and so have those of all earlier visits to the
    same step and state. One lost reward therefore stops the learning there for good. An `Agent`
    waits for all of its earlier moves, in any state.

    Returns:
        A rule for `dm.Algorithm`.
    """
    return InOrder()


def on_arrival() -> Rule:
    """Use each reward as soon as it arrives, as the paper's naive method does.

    Rewards that arrive in the same episode are used in the order in which they were earned. A lost
    reward is never used, and holds up no other.

    Returns:
        A rule for `dm.Algorithm`.
    """
    return OnArrival()


def skipping(
    metric: Callable[[Array], Array] | None = None,
    threshold: Callable[[Array], Array] | None = None,
) -> Rule:
    """Use rewards in the order in which they were earned, but give up on those that are overdue.

    The *age* of a visit is the number of visits to the same step and state since then. A visit
    whose reward is missing is skipped once `metric(age)` exceeds `threshold(total)`. The learner's
    `update` then gets it with `feedback.skipped` set and a reward of 0. The defaults are the
    paper's rule. An `Agent` cannot use skipping.

    Args:
        metric: A JAX function from the age, as a float, to a number. It must never fall as the age
            grows. The default is `age * (age + 1) / 2`.
        threshold: A JAX function from `total`, as a float, to a number. `total` measures all the
            waiting so far at this step and state. It is `cell.holding` as of the previous visit,
            plus the age of the oldest visit whose reward is missing. The default is `jnp.sqrt`.

    Returns:
        A rule for `dm.Algorithm`.

    Example:
        >>> import damavl_jax as dm
        >>> rule = dm.release.skipping(metric=lambda age: age**1.5)
        >>> mine = dm.Algorithm("skip-1.5", dm.learners.v_learning(), rule)
        >>> bool(dm.simulate("paper", "paper-lossy", mine, 500, seeds=1).skipped[0, -1] > 0)
        True
    """
    if metric is None and threshold is None:
        return ByVisitsHeldUp()
    return ByFunctions(metric, threshold)
