"""What a learner is: three plain JAX functions about one agent at one step and state."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

from jax import Array

from damavl_jax.errors import InputError, no_field
from damavl_jax.learning import settings as known
from damavl_jax.learning.on_demand import ON_DEMAND
from damavl_jax.learning.settings import Defaults, Range, Settings

LearnerState = Any
"""The pytree that a learner updates. Its type is the learner's own."""

Value = Any
"""The pytree that a learner tells the step before. Its type is the learner's own."""


class Cell(NamedTuple):
    """One agent's view of one step and state, at a visit. Counts are int32, and T is a float."""

    step: Array  # from 0
    state: Array  # from 0
    horizon: int  # H
    states: int  # S
    actions: int  # A, the largest number of any agent
    legal: Array  # [A]
    visits: Array  # n′: the visits so far, this one included
    used: Array  # n
    holding: Array  # T at this visit
    holding_at_used: Array  # Tⁿ: T at the n-th visit to happen
    value: Value  # what `act` or `init` last returned here; None in `init`
    settings: Settings
    agent: Array = ON_DEMAND  # from 0
    key: Array = ON_DEMAND  # a JAX key for this seed, agent, cell and visit

    def __getattr__(self, name: str) -> NoReturn:
        raise no_field("cell", name, self._fields)


class Feedback(NamedTuple):
    """An earlier visit i of the cell. `act` sees its effect only once the visit is released."""

    action: Array
    chance: Array  # of that action
    policy: Array  # [A]
    reward: Array  # in learning units; 0 if skipped
    value: Value  # the cell's own at that visit
    next_value: Value  # what `act` returned at the next step of that episode; zeros after the last
    visit: Array  # i
    holding: Array  # T at that visit
    used: Array  # n, this visit included
    skipped: Array
    latest_value: Value  # if skipped, the cell's value at the time of skipping; otherwise zeros
    step: Array
    horizon: int
    actions: int
    settings: Settings
    delay: Array = ON_DEMAND  # in episodes; if skipped, the episodes since the visit
    rewards: Array = ON_DEMAND  # [A]: each action's mean reward against the others' actions
    expected_rewards: Array = ON_DEMAND  # [A]: the same against the others' policies

    def __getattr__(self, name: str) -> NoReturn:
        raise no_field("feedback", name, self._fields)


FULL_INFORMATION = frozenset({"rewards", "expected_rewards"})
"""Both are 0 for a visit that is skipped."""


@dataclasses.dataclass(frozen=True, eq=False)
class Learner:
    """A learning rule of your own, which runs separately at each step and state.

    A *cell* is one agent at one step and state, and a *visit* is one occasion on which the agent
    acts there. You describe one cell with three pure JAX functions. To run the learner, put it in
    an `Algorithm` with a release rule. If it needs one memory for all states, write an `Agent`
    instead.

    The three functions pass around a `state`, which is the cell's private memory. A cell also
    reports a `value`, which the previous step of the episode learns from. Each is None or a pytree
    of arrays whose shapes and types never change.

    `cell` describes the current visit:

    - `agent`, `step` and `state` say which cell it is, counting from 0. So `cell.state` is the
      state of the game, and not the cell's memory.
    - `horizon`, `states` and `actions` are the game's sizes, as Python integers.
    - `legal` is a mask of the legal actions.
    - `visits` counts the visits so far, including this one. `used` counts those that have been
      given to `update`.
    - `holding` is the paper's T. Each visit adds to it the number of earlier visits that are still
      unused. `holding_at_used` is what it was at visit number `used`.
    - `value` is the last value that this cell returned.
    - `settings` holds the run's settings, and `key` is a JAX random key.

    `feedback` describes an earlier visit, which the cell may now learn from:

    - `action` is what was played, `chance` is its probability, and `policy` has all probabilities.
    - `reward` is the observed reward, on a scale on which the game's rewards lie in [0, 1].
    - `next_value` is the value from the next step of that episode, or zeros after the last step.
    - `visit`, `value` and `holding` are the number of that visit, and the cell's value and T then.
    - `used` counts the visits used so far, including this one. `delay` is in episodes.
    - `skipped` says whether the rule gave up on the reward. If so, `reward` is 0 and `latest_value`
      is the cell's value at the time of skipping.
    - `rewards` and `expected_rewards` give full information. They are what each action would have
      earned against the others' actions, and against their policies.
    - `step`, `horizon`, `actions` and `settings` are as in `cell`.

    Args:
        init: `init(cell)` returns the first `(state, value)`.
        update: `update(state, feedback)` returns the state after learning from one visit. Visits
            come in the order that the release rule chooses.
        act: `act(state, cell)` returns `(probabilities, value)`. It is called at each visit, after
            the updates. Illegal actions must get the probability 0.
        settings: The names and default values of the learner's own numeric settings. Read one as
            `cell.settings.NAME`. They are traced, so you can sweep them without compiling again.
        presets: Other defaults for some presets, such as `{"tuned": {"bonus_scale": 0.01}}`. In
            place of the inner dict you can give a function that takes the horizon and returns it.
        name: The label that is used if you give the learner directly to `team`.

    Example:
        >>> import jax, jax.numpy as jnp, damavl_jax as dm
        >>> def init(cell):
        ...     return jnp.zeros(cell.actions), jnp.zeros(())
        >>> def update(q, feedback):
        ...     error = feedback.reward + feedback.next_value - q[feedback.action]
        ...     return q.at[feedback.action].add(feedback.settings.rate * error)
        >>> def act(q, cell):
        ...     odds = jax.nn.softmax(10 * q, where=cell.legal)
        ...     return odds, odds @ q
        >>> learner = dm.Learner(init, update, act, settings={"rate": 0.1})
        >>> mine = dm.Algorithm("softmax-q", learner, dm.release.in_order())
        >>> dm.simulate("paper", algorithm=mine, episodes=500, seeds=2).algorithm
        'softmax-q'
    """

    init: Callable[[Cell], tuple[LearnerState, Value]]
    update: Callable[[LearnerState, Feedback], LearnerState]
    act: Callable[[LearnerState, Cell], tuple[Array, Value]]
    settings: Mapping[str, float] = dataclasses.field(default_factory=dict)
    presets: Mapping[str, Defaults | Callable[[int], Defaults]] = dataclasses.field(
        default_factory=dict
    )
    name: str = "learner"

    def __repr__(self) -> str:
        settings = f", settings={dict(self.settings)}" if self.settings else ""
        return f"Learner({self.name!r}{settings})"

    def __post_init__(self) -> None:
        for name in ("init", "update", "act"):
            if not callable(function := getattr(self, name)):
                raise InputError(f"a learner's {name} must be a function, not {function!r:.60}.")
        known.check_declared("a learner", self.settings, self.presets)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BuiltInLearner(Learner):
    """A learner of ours, which also says what input makes sense for it."""

    ranges: Mapping[str, Range] = dataclasses.field(default_factory=dict)  # of its own settings
    clips: bool = False  # whether it takes a reward outside [0, 1] for the nearer end
