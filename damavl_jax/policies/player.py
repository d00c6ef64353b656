"""One agent's side of the output policy."""

import numpy as np
from jax import Array

from damavl_jax.errors import InputError, whole
from damavl_jax.policies import sampling


class Player:
    """Plays one agent, episode after episode. `OutputPolicy.player` makes one."""

    def __init__(self, tables: sampling.Tables, agent: int, key: Array, start: int) -> None:
        self._tables, self._agent, self._key, self._start = tables, agent, key, np.int32(start)
        self._episode = self._step = 0
        self._index: Array | None = None

    def act(self, state: int) -> int:
        """The action at the episode's next step, in the state with this number."""
        horizon, blocks = self._tables.first.shape
        state = whole("state", state, 0, blocks - 2)
        if self._step == horizon:
            raise InputError(f"an episode has {horizon} steps. Call end_episode() before the next.")
        run = (self._tables, self._key, np.int32(self._episode))
        index = sampling.begin(*run, self._start) if self._step == 0 else self._index
        self._index, actions = sampling.advance(*run, np.int32(self._step), np.int32(state), index)
        self._step += 1
        return int(np.asarray(actions)[self._agent])

    def end_episode(self) -> None:
        """End the episode, early or not. Does nothing if none has begun."""
        self._episode += self._step > 0
        self._step = 0
