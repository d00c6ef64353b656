"""Release rules: when a learner may use each reward that it has received."""

from collections.abc import Callable

from jax import Array

from damavl_jax.learning.cells.rules.contract import Rule
from damavl_jax.learning.cells.rules.in_order import InOrder
from damavl_jax.learning.cells.rules.on_arrival import OnArrival
from damavl_jax.learning.cells.rules.skipping import ByFunctions, ByVisitsHeldUp

__all__ = ["in_order", "on_arrival", "skipping"]


def in_order() -> Rule:
    """DA-MAVL's rule: use a visit once it and its cell's earlier visits have been received."""
    return InOrder()


def on_arrival() -> Rule:
    """The naive rule: use every received visit, by episode of arrival, ties in happening order."""
    return OnArrival()


def skipping(
    metric: Callable[[Array], Array] | None = None,
    threshold: Callable[[Array], Array] | None = None,
) -> Rule:
    """Use visits in order, and skip an unreceived one when its metric exceeds the threshold.

    Both functions get one float and may return any real number. A skipped visit reaches `update`
    with `feedback.skipped` set and a reward of 0.

    Args:
        metric: `metric(age)`, of the visits n′ − i since the unreceived one. It must never fall
            as the age grows. The paper's is `age * (age + 1) / 2`.
        threshold: `threshold(total)`, of T as of the visit before, plus the age of the
            earliest unreceived visit.
            The paper's is `jnp.sqrt`.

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
