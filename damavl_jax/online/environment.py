"""A game with delayed rewards as a PettingZoo `ParallelEnv`. Importing this needs PettingZoo."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from damavl_jax.arrays import draws
from damavl_jax.delays.model import DelayModel
from damavl_jax.errors import InputError, whole
from damavl_jax.games import playing
from damavl_jax.games.checks import distinct
from damavl_jax.games.game import Game
from damavl_jax.games.noise import Noise
from damavl_jax.online.post import Arrival, Post, total
from damavl_jax.simulation.preparing import MAX_SEED
from damavl_jax.user_code import tracing


class _Actions(spaces.Discrete):
    """Without a mask, samples among the actions that are legal now."""

    legal: np.ndarray | None = None

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        if probability is not None:
            return super().sample(mask, probability)
        return super().sample(self.legal if mask is None else mask)


class DelayedGame(ParallelEnv):
    """See `parallel_env`."""

    _episode: int
    _step: int
    _state: int

    def __init__(self, game: Game, delays: DelayModel, noise: Noise | None = None) -> None:
        self._noise = noise
        self.game, self.delays, self._dynamics = game, delays, playing.lay_out(game)
        self.metadata = {"name": "damavl_v0", "render_modes": []}
        self.render_mode = None
        self.possible_agents = distinct(game.agent_names)
        self.agents: list[str] = []
        counts = dict(zip(self.possible_agents, game.actions, strict=True))
        self.action_spaces = {name: _Actions(count) for name, count in counts.items()}
        self.observation_spaces = {
            name: spaces.Dict(
                observation=spaces.MultiDiscrete([game.horizon + 1, game.states]),
                action_mask=spaces.Box(0, 1, (count,), np.int8),
            )
            for name, count in counts.items()
        }
        self._restart(int(np.random.default_rng().integers(MAX_SEED + 1)))

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        """Begin the next episode. A seed begins a new run, and drops the rewards in flight."""
        if seed is not None:
            self._restart(whole("seed", seed, 0, MAX_SEED))
        self._begin()
        self.agents = list(self.possible_agents)
        return self._observe(), self._infos([[] for _ in self.agents])

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        played: Any = np.array(self._checked(actions), np.int32)
        state, rewards, ended = self._answer(played)
        self._post.send(self._episode, self._step, self._state, played, rewards)
        infos = self._infos(self._post.deliver(self._episode, self._step))
        self._move_on(state, ended)
        if ended:
            self.agents = []
        return (
            self._observe(),
            {name: total(info["arrivals"]) for name, info in infos.items()},
            dict.fromkeys(infos, ended),
            dict.fromkeys(infos, False),
            infos,
        )

    def state(self) -> np.ndarray:
        """The step and the state, which every agent observes."""
        return np.array([self._step, self._state], np.int64)

    @property
    def state_space(self) -> Any:
        return self.observation_spaces[self.possible_agents[0]]["observation"]

    def _restart(self, seed: int) -> None:
        self._post = Post(self.game, self.delays, self._noise, seed)
        self._random = np.random.default_rng(seed)
        self._episode, self._step, self._state = 1, 0, 0

    def _begin(self) -> None:
        """Go to a first state."""
        self._episode += self._step > 0
        self._step, self._state = 0, int(self._dynamics.first_state(self._bits()))

    def _answer(self, actions: Any) -> tuple[int, np.ndarray, bool]:
        """The next state, the rewards, and whether play has ended."""
        given = np.int32(self._step), np.int32(self._state), actions, self._bits()
        state, rewards, _ = playing.step(self.game, self._dynamics, *given)
        return state, rewards, self._step + 1 == self.game.horizon

    def _move_on(self, state: int, ended: bool) -> None:
        self._step, self._state = self._step + 1, state

    def _bits(self) -> Any:
        return np.uint32(self._random.random() * 2**32)

    def _legal(self) -> np.ndarray:
        return self.game.legal[self._step, self._state]

    def _observe(self) -> dict[str, dict[str, np.ndarray]]:
        """After the last step nothing is played, and the mask allows every action."""
        observations, legal = {}, self._legal() if self.agents else np.zeros(0)
        for agent, (name, space) in enumerate(self.action_spaces.items()):
            space.legal = np.ones(space.n, np.int8)
            if self.agents:
                space.legal &= legal[agent, : space.n]
            observations[name] = {"observation": self.state(), "action_mask": space.legal.copy()}
        return observations

    def _infos(self, arrivals: list[list[Arrival]]) -> dict[str, dict[str, Any]]:
        return {
            name: {"episode": self._episode, "arrivals": own}
            for name, own in zip(self.possible_agents, arrivals, strict=True)
        }

    def _checked(self, actions: Mapping[str, Any]) -> list[int]:
        if not self.agents:
            raise InputError("no episode is under way. Call reset() first.")
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            raise InputError(
                f"step needs a dict with one action for each of {self.agents}, not {actions!r:.80}."
            )
        joint, legal = [], self._legal()
        for agent, (name, count) in enumerate(zip(self.agents, self.game.actions, strict=True)):
            joint.append(whole(f"the action of agent {name!r}", actions[name], 0, count - 1))
            if not legal[agent, joint[-1]]:
                raise InputError(
                    f"action {joint[-1]} of agent {name!r} is illegal at step {self._step} in "
                    f"state {self._state}. Choose one that its action_mask allows."
                )
        return joint


class DelayedContinuingGame(DelayedGame):
    """Each step is a period, which delays count as an episode. States are drawn as in a run."""

    def _restart(self, seed: int) -> None:
        super()._restart(seed)
        self._seed = np.uint32(seed)
        self._afresh = False  # whether play has just ended, so that the state is a first one

    def _begin(self) -> None:
        if not self._afresh:
            self._state = int(self._dynamics.first_state(self._bits_at(0)))

    def _answer(self, actions: Any) -> tuple[int, np.ndarray, bool]:
        given: Any = np.int32(0), np.int32(self._state), actions, self._bits_at(1)
        return playing.step(self.game, self._dynamics, *given)

    def _move_on(self, state: int, ended: bool) -> None:
        self._episode, self._state, self._afresh = self._episode + 1, state, ended

    def _bits_at(self, position: int) -> Any:
        """A period's bits for its first state are at position 0, and for its next state at 1."""
        place = np.int32(draws.Stream.STATES), np.int32(self._episode), np.int32(position)
        with tracing.on_the_host():
            return np.uint32(draws.bits(self._seed, *place))
