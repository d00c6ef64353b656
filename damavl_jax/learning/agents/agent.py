"""What an agent is: plain JAX functions of one memory, and the records that they are given."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

from jax import Array

from damavl_jax.errors import InputError, no_field
from damavl_jax.learning import settings as known
from damavl_jax.learning.on_demand import ON_DEMAND
from damavl_jax.learning.settings import Defaults, Range, Settings

AgentMemory = Any
"""The pytree that an agent keeps. Its type is the agent's own."""


class Me(NamedTuple):
    """What an agent knows of itself and of the game."""

    agent: Array  # from 0
    agents: int  # M
    horizon: int  # H
    states: int  # S
    actions: int  # A, the largest number of any agent
    settings: Settings
    episode: Array  # the one being played or just ended, from 1; 0 at the start
    discount: Array  # 1, or that of a continuing game
    bounds: Array = ON_DEMAND  # [2]: its lowest and its highest reward
    legal: Array = ON_DEMAND  # [H, S, A]
    mean_rewards: Array = ON_DEMAND  # [H, S, A]: of each action, against uniform play
    key: Array = ON_DEMAND  # a JAX key for this seed, agent, function, episode and step

    def __getattr__(self, name: str) -> NoReturn:
        raise no_field("me", name, self._fields)


class ArrivedMove(NamedTuple):
    """One of the agent's moves, whose reward has arrived."""

    step: Array  # from 0
    state: Array
    action: Array
    chance: Array  # of that action
    next_state: Array  # after an episode's last step it is 0, and means nothing
    discount: Array  # what the next state's value counts for
    episode: Array  # in which the move was made
    reward: Array  # as observed, in the game's own units
    delay: Array  # in episodes
    joint_actions: Array = ON_DEMAND  # [M]
    joint_rewards: Array = ON_DEMAND  # [M], without noise

    def __getattr__(self, name: str) -> NoReturn:
        raise no_field("move", name, self._fields)


class MadeMove(NamedTuple):
    """One of the agent's moves, at the end of the episode in which it was made."""

    step: Array
    state: Array
    action: Array
    chance: Array
    next_state: Array
    discount: Array
    episode: Array
    joint_actions: Array = ON_DEMAND

    def __getattr__(self, name: str) -> NoReturn:
        if name in ArrivedMove._fields:
            raise AttributeError(
                f"move.{name} is not known here, since the reward may come late. Read it in update."
            )
        raise no_field("move", name, self._fields)


Policy = Callable[[AgentMemory, Array, Array, Me], Array]


@dataclasses.dataclass(frozen=True, eq=False)
class Agent:
    """A learner with one memory for all steps and states. The memory is any pytree of arrays.

    Args:
        init: `init(me) -> memory`.
        update: `update(memory, move, me) -> memory`, for each move whose reward has arrived.
            A reward of episode k with the delay d arrives at the end of episode k + d.
        act: `act(memory, step, state, me) -> probabilities`, at each step.
        observe: `observe(memory, move, me) -> memory`, for each step of an episode that has just
            ended, before any `update`. This move has no rewards.
        plan: `plan(memory, me) -> memory`, after the updates of each episode, and after `init`.
        learned: like `act`, and used in its place for the measures `policy` and `nash_gap`.
        settings: numeric settings of its own, with their defaults. They are traced, can be
            swept, and are read as `me.settings.NAME`.
        presets: other defaults by preset, such as `{"tuned": {"rate": 0.3}}`. A function of the
            horizon may give them.
        name: its label in results and figures.

    Example:
        >>> import jax, jax.numpy as jnp, damavl_jax as dm
        >>> def init(me):
        ...     return jnp.zeros((me.states, me.actions))
        >>> def update(q, move, me):
        ...     target = move.reward + move.discount * q[move.next_state].max()
        ...     error = target - q[move.state, move.action]
        ...     return q.at[move.state, move.action].add(0.1 * error)
        >>> def act(q, step, state, me):
        ...     return jax.nn.softmax(10 * q[state], where=me.legal[step, state])
        >>> mine = dm.Agent(init, update, act, name="softmax-q")
        >>> dm.simulate("paper", algorithm=mine, episodes=500, seeds=2).algorithm
        'softmax-q'
    """

    init: Callable[[Me], AgentMemory]
    update: Callable[[AgentMemory, ArrivedMove, Me], AgentMemory]
    act: Policy
    _: dataclasses.KW_ONLY
    observe: Callable[[AgentMemory, MadeMove, Me], AgentMemory] | None = None
    plan: Callable[[AgentMemory, Me], AgentMemory] | None = None
    learned: Policy | None = None
    settings: Mapping[str, float] = dataclasses.field(default_factory=dict)
    presets: Mapping[str, Defaults | Callable[[int], Defaults]] = dataclasses.field(
        default_factory=dict
    )
    name: str = "agent"

    def __repr__(self) -> str:
        settings = f", settings={dict(self.settings)}" if self.settings else ""
        return f"Agent({self.name!r}{settings})"

    def __post_init__(self) -> None:
        for name in FUNCTIONS:
            function = getattr(self, name)
            if not callable(function) and (function is not None or name in FUNCTIONS[:3]):
                raise InputError(f"an agent's {name} must be a function, not {function!r:.60}.")
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"an agent's name must be some text, not {self.name!r:.60}.")
        known.check_declared("an agent", self.settings, self.presets)


FUNCTIONS = ("init", "update", "act", "observe", "plan", "learned")
"""The first three are required."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BuiltInAgent(Agent):
    """An agent of ours, which also says what input makes sense for it."""

    ranges: Mapping[str, Range] = dataclasses.field(default_factory=dict)  # of its own settings
    needs_horizon: bool = False
    means_if: str | None = None  # it reads `me.mean_rewards` only where this setting is not 0
