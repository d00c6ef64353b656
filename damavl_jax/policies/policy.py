"""The output policy as an object to save, load and play."""

from functools import cached_property
from typing import Self

import xarray as xr
from jax import Array

from damavl_jax import games
from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.files.access import FilePath
from damavl_jax.games.checks import distinct
from damavl_jax.games.dynamics import Dynamics
from damavl_jax.games.game import Game
from damavl_jax.policies import history, policy_file, sampling
from damavl_jax.policies.player import Player

MAX_SAMPLED_ACTIONS = 250_000_000
"""The most that one call of `sample` returns, which is 3 to 4 GB with states and rewards."""


class OutputPolicy:
    """The correlated policy that a run certifies (the paper's Algorithm 2).

    It carries an index k. At each step it reads the state's used count n after episode k, draws
    a visit i ≤ n with weight w_i, plays as in that visit, and moves k to that visit's episode.
    The agents share these draws, unless their algorithm has each draw alone, as `naive` does.

    Args:
        game: a `Game`, a spec or a file.
        trace: a run on that game: a Dataset from `trace`, or a file from `damavl run --trace`.

    Example:
        >>> import damavl_jax as dm
        >>> policy = dm.OutputPolicy("paper", dm.trace("paper", episodes=2_000))
        >>> policy.sample(1_000, key=0).returns.shape
        (1000, 3)
    """

    def __init__(self, game: Game | FilePath, trace: history.TraceSpec) -> None:
        self._game = games.load(game)
        if self._game.discount is not None:
            raise InputError(
                f"an output policy needs a horizon, and {self._game.name} continues for ever. Give "
                "it one, as in dm.games.load(game, horizon=10), or simulate with "
                "measure=['policy'] for the agents' current policies."
            )
        self._history = history.read(self._game, trace)

    @classmethod
    def load(cls, path: FilePath, game: Game | FilePath | None = None) -> Self:
        """The policy that `save` wrote. A game of your own functions must be given again."""
        return cls(policy_file.read_game(path, game), path)

    def save(self, path: FilePath) -> None:
        """Write the policy and its game to an `.npz` file, atomically."""
        policy_file.write(path, self._game, self._history)

    @property
    def game(self) -> Game:
        return self._game

    @property
    def algorithm(self) -> str:
        return self._history.algorithm

    @property
    def episodes(self) -> int:
        """K, the length of the run."""
        return len(self._history.states)

    @property
    def output_rule(self) -> str:
        """`shared` or `independent`."""
        return "shared" if self._history.delays is None else "independent"

    def sample(
        self, episodes: int, key: int | Array = 0, *, start: int | None = None
    ) -> xr.Dataset:
        """Play independent episodes in batch.

        Args:
            episodes: how many. A longer sample with the same key begins with the shorter one.
            key: a seed or a JAX random key.
            start: k, for the episode policy. By default the output policy, whose k is uniform.

        Returns:
            A Dataset with `states[sample, step]`, `actions` and `rewards[sample, step, agent]`,
            and `returns[sample, agent]`, in the game's own units.
        """
        game, episodes = self._game, whole("episodes", episodes, 1)
        if episodes > (most := MAX_SAMPLED_ACTIONS // (game.horizon * game.agents)):
            raise InputError(
                f"one sample of this game holds at most {most:,} episodes, not {episodes:,}. "
                "Take several, with different keys."
            )
        key, first = sampling.as_key(key), self._start(start)
        played = sampling.play(self._tables, game, self._dynamics, key, episodes, first)
        states, actions, rewards = played
        axes = ("sample", "step", "agent")
        return xr.Dataset(
            {
                "states": (axes[:2], states),
                "actions": (axes, actions),
                "rewards": (axes, rewards),
                "returns": (axes[::2], rewards.sum(1)),
            },
            {"agent": distinct(game.agent_names)},
        )

    def player(self, agent: int | str, key: int | Array, *, start: int | None = None) -> Player:
        """One agent, by number or name, with `act(state)` and `end_episode()`.

        Players with the same `key` and `start` make the same draws without communicating, and
        so play the policy together. In the states of `sample`, they take its actions.
        """
        if isinstance(agent, str):
            names = distinct(self._game.agent_names)
            agent = names.index(one_of("agent", agent, names))
        agent = whole("agent", agent, 0, self._game.agents - 1)
        key, first = sampling.as_key(key), self._start(start)
        return Player(self._tables, agent, key, first)

    def _start(self, start: int | None) -> int:
        """The first index, or 0 for a uniform one."""
        return 0 if start is None else whole("start", start, 1, self.episodes)

    @cached_property
    def _tables(self) -> sampling.Tables:
        return sampling.tables(self._game, self._history)

    @cached_property
    def _dynamics(self) -> Dynamics:
        return sampling.dynamics(self._game)

    def __repr__(self) -> str:
        return (
            f"OutputPolicy({self._game.name!r}, algorithm={self.algorithm!r}, "
            f"episodes={self.episodes}, output_rule={self.output_rule!r})"
        )
