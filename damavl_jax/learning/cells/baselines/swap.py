"""V-learning for correlated equilibria (Jin, Liu, Wang and Yu 2021, after Blum and Mansour).

A cell has one exponential-weights expert for each action b, which is fed π(b) times the visit's
loss estimate. It plays the stationary distribution of the matrix of the experts' policies. Its
bonus is √A times DA-MAVL's. Its use under delays is our own extension, and has no theorem.
"""

import jax
import jax.numpy as jnp
from jax import Array

from damavl_jax.learning.cells.learner import Cell, Feedback, Learner, LearnerState, Value
from damavl_jax.learning.cells.v_learning import v_learning

_EXPERT = v_learning()
_TINY = 1e-18


def init(cell: Cell) -> tuple[LearnerState, Value]:
    expert, value = _EXPERT.init(cell)
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (cell.actions, *x.shape)), expert), value


def update(experts: LearnerState, feedback: Feedback) -> LearnerState:
    def teach(expert: LearnerState, share: Array) -> LearnerState:
        """A loss is divided by p + γ, so dividing both by π(b) multiplies it by π(b)."""
        settings = feedback.settings.changed(gamma_scale=feedback.settings.gamma_scale / share)
        scaled = feedback._replace(chance=feedback.chance / share, settings=settings)
        return _EXPERT.update(expert, scaled)

    return jax.vmap(teach)(experts, jnp.maximum(feedback.policy, _TINY))


def act(experts: LearnerState, cell: Cell) -> tuple[Array, Value]:
    own = cell.settings.changed(bonus_scale=cell.settings.bonus_scale * cell.actions**0.5)
    advice, values = jax.vmap(lambda x: _EXPERT.act(x, cell._replace(settings=own)))(experts)
    policy = jnp.where(cell.legal, stationary(advice + _TINY), 0)
    return policy / policy.sum(), jax.tree.map(lambda equal: equal[0], values)


def stationary(matrix: Array) -> Array:
    """The stationary distribution of a positive chain, by removing its states one at a time.

    This is Grassmann, Taksar and Heyman's method. It never subtracts, so it loses no digits.
    """
    if len(matrix) == 1:
        return jnp.ones(1, matrix.dtype)
    inflow, outflow = matrix[:-1, -1], matrix[-1, :-1]
    rest = stationary(matrix[:-1, :-1] + jnp.outer(inflow, outflow / outflow.sum()))
    weights = jnp.append(rest * outflow.sum(), (rest * inflow).sum())
    return weights / weights.sum()


def _tuned(horizon: int) -> dict[str, float]:
    return {"eta_scale": 6 * horizon**2, "gamma_scale": 0.5}


LEARNER = Learner(init, update, act, presets={"tuned": _tuned})
