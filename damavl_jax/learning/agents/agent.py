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
    """A learning algorithm of your own, with one memory for all steps and states.

    Use it for Q-learning, planning, policy gradients or neural networks, and for any game that
    never ends. To vary the paper's algorithm, which learns separately at each step and state, write
    a `Learner` instead.

    You give pure JAX functions. The memory is any pytree of arrays whose shapes and types never
    change. Each agent in the game has a memory of its own.

    The functions get `me`, which is what the agent knows about itself and the game:

    - `agent` is its number from 0, and `episode` is the current episode from 1.
    - `agents`, `horizon`, `states` and `actions` are the game's sizes, as Python integers.
    - `legal` is a mask `[H, S, A]` of its legal actions.
    - `bounds` holds its lowest and its highest reward.
    - `discount` is the discount of a continuing game, and otherwise 1.
    - `mean_rewards` is each action's expected reward against uniform play, `[H, S, A]`.
    - `settings` holds the run's settings, and `key` is a JAX random key.

    A `move` is one step that the agent has played:

    - `episode`, `step`, `state`, `action` and `next_state` say what happened.
    - `chance` is the probability with which the agent chose that action.
    - `reward` is the observed reward in the game's own units, and `delay` is how late it came.
    - `discount` is the weight of the next state's value. It is 1 within an episode and 0 after the
      last step. In a continuing game it is the game's discount, or 0 if play has ended.
    - `joint_actions` and `joint_rewards` are those of all agents.

    Args:
        init: `init(me)` returns the first memory.
        update: `update(memory, move, me)` returns the memory after learning from a move whose
            reward has arrived. A reward that is earned in episode k with the delay d arrives at the
            end of episode k + d.
        act: `act(memory, step, state, me)` returns the probabilities of the actions. Illegal
            actions must get 0.
        observe: `observe(memory, move, me)` returns the memory after seeing a move without its
            rewards or delay. It is called for each step of an episode that has just ended, before
            any `update`.
        plan: `plan(memory, me)` returns a new memory. It is called once after `init`, and once
            after the updates of each episode.
        learned: A function like `act` that gives the learned policy, usually without exploration.
            The measures `policy` and `nash_gap` use it in place of `act`.
        settings: The names and default values of the agent's own numeric settings. Read one as
            `me.settings.NAME`. They are traced, so you can sweep them without compiling again.
        presets: Other defaults for some presets, such as `{"tuned": {"rate": 0.3}}`. In place of
            the inner dict you can give a function that takes the horizon and returns it.
        name: The label in results and figures. But if you list it in a sweep as `module:NAME`, that
            text is its label there.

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
