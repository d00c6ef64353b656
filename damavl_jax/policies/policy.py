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
    """The joint policy that a finished run outputs, to play, save or evaluate.

    This is the paper's Algorithm 2. The policy replays pieces of the run, starting from some
    episode k. At each step it draws one of the visits to the current state that had been used for
    learning by episode k, with more weight on later visits. The agents act as they did at that
    visit, and its episode becomes the new k.

    The *output policy* draws its first k uniformly from the whole run. The *episode policy* starts
    from a k that you choose, which the methods call `start`.

    Normally all agents share the draws, which correlates their actions. Under some algorithms, such
    as `naive`, each agent draws alone.

    Args:
        game: A `Game`, a spec or the path of a game file. It must have a horizon.
        trace: A run on that game. It is a Dataset from `dm.trace`, or the path of a file that
            `damavl run --trace` wrote.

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
        """Read a policy that `save` wrote.

        Args:
            path: The `.npz` file.
            game: The policy's game. It is needed only if the game is made of your own functions,
                because a file never holds code.

        Returns:
            An `OutputPolicy`.
        """
        return cls(policy_file.read_game(path, game), path)

    def save(self, path: FilePath) -> None:
        """Write the policy and its game to a file.

        Args:
            path: The `.npz` file. An existing file is replaced only once the new one is complete.
        """
        policy_file.write(path, self._game, self._history)

    @property
    def game(self) -> Game:
        """The game that the policy plays."""
        return self._game

    @property
    def algorithm(self) -> str:
        """The name of the algorithm that made the run."""
        return self._history.algorithm

    @property
    def episodes(self) -> int:
        """The number of episodes in the run."""
        return len(self._history.states)

    @property
    def output_rule(self) -> str:
        """`shared` if the agents share their draws, or `independent` if each draws alone."""
        return "shared" if self._history.delays is None else "independent"

    def sample(
        self, episodes: int, key: int | Array = 0, *, start: int | None = None
    ) -> xr.Dataset:
        """Play many independent episodes with the policy.

        Args:
            episodes: The number of episodes to play.
            key: A seed or a JAX random key. With the same key, a longer sample begins with the
                episodes of a shorter one.
            start: The episode of the run, counted from 1, whose episode policy is played. By
                default the output policy is played.

        Returns:
            An xarray Dataset with `states[sample, step]`, `actions[sample, step, agent]`,
            `rewards[sample, step, agent]` and `returns[sample, agent]`. Rewards and returns are in
            the game's own units.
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
        """Get one agent's side of the policy, to play step by step in your own loop.

        Players with the same `key` and `start` make the same draws without communicating, so
        together they play the joint policy. If they are shown the states that `sample` visits with
        this key, they take the same actions as in that sample.

        Args:
            agent: The agent's name, or its number from 0.
            key: A seed or a JAX random key. Give the same one to all players.
            start: As for `sample`.

        Returns:
            An object with two methods. `act(state)` takes the number of the current state and
            returns an action. Call `end_episode()` after each episode.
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
