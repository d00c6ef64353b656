"""Rewards on their way from an environment to its agents."""

import functools
import heapq
from collections import Counter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from damavl_jax.arrays import draws
from damavl_jax.delays import model as delay_model
from damavl_jax.delays.model import NEVER, DelayModel, Drawing
from damavl_jax.errors import InputError
from damavl_jax.games.game import Game
from damavl_jax.games.noise import Noise
from damavl_jax.user_code import tracing


class Arrival(NamedTuple):
    """A reward, and when it was earned."""

    episode: int  # from 1
    step: int  # from 0
    reward: float


class Post:
    """Draws the noise and delays that the simulator draws with the same seed, and holds rewards."""

    def __init__(self, game: Game, model: DelayModel, noise: Noise | None, seed: int) -> None:
        self._model, self._noise, self._seed = model, noise, np.uint32(seed)
        self._dtype = "float64" if noise or model.dependent else "float32"
        self._static = Drawing.of(model.sampler, game.agents, self._dtype), noise, game.horizon
        chain, for_noise = delay_model.losses(model), noise and noise.numbers(game)
        with tracing.on_the_host(self._dtype):
            self._constants = jax.device_put((model.parameters, chain, for_noise))
        self._loss_chance: Any = np.full(game.agents, chain.first)
        self._visits: Counter[tuple[int, int]] = Counter()
        self._in_flight: list[tuple[int, int, int, Arrival]] = []
        self._first_delays: list[int] = []  # those of this episode's first step
        # Compiled now, so that a later edit of the user's arrays cannot slip in under this hash.
        self._drawn(1, 0, 0, np.zeros(game.agents, np.int32), np.zeros(game.agents))

    def _drawn(self, episode: int, step: int, state: int, actions: Any, rewards: Any) -> tuple:
        where = np.array([step, state, self._visits[step, state] + 1, episode], np.int32)
        played = (actions, rewards) if self._noise or self._model.dependent else None
        with tracing.on_the_host(self._dtype):
            given = self._constants, self._loss_chance, self._seed, where, played
            return _draw(*self._static, *given)

    def send(self, episode: int, step: int, state: int, actions: Any, rewards: Any) -> None:
        drawn, loss_chance, noisy = self._drawn(episode, step, state, actions, rewards)
        if self._noise and not np.isfinite(rewards := np.asarray(noisy)).all():
            raise InputError(
                f"noise {self._noise.name!r} gave a NaN or infinite reward at episode {episode}, "
                f"step {step}. Return a finite number."
            )
        delays = np.asarray(drawn).tolist()
        if self._model.per_episode and step > 0:  # Only the first step's draws count.
            delays, loss_chance = self._first_delays, self._loss_chance
        if min(delays) < 0:
            raise InputError(
                f"delays {self._model.name!r} gave a negative or NaN delay at episode {episode}, "
                f"step {step}. A delay is at least 0, or inf for a lost reward."
            )
        self._visits[step, state] += 1
        self._loss_chance = loss_chance
        if step == 0:
            self._first_delays = delays
        for agent, (delay, reward) in enumerate(zip(delays, rewards.tolist(), strict=True)):
            if delay < NEVER:
                letter = (episode + delay, step, agent, Arrival(episode, step, reward))
                heapq.heappush(self._in_flight, letter)

    def deliver(self, episode: int, step: int) -> list[list[Arrival]]:
        """Each agent's rewards that are due by this step.

        If they are summed, each agent gets one, which seems to have been earned just now.
        """
        arrivals: list[list[Arrival]] = [[] for _ in range(len(self._loss_chance))]
        while self._in_flight and self._in_flight[0][:2] <= (episode, step):
            _, _, agent, arrival = heapq.heappop(self._in_flight)
            arrivals[agent].append(arrival)
        if self._model.summed:
            return [[Arrival(episode, step, total(own))] for own in arrivals]
        return arrivals


def total(arrivals: list[Arrival]) -> float:
    return sum((arrival.reward for arrival in arrivals), 0.0)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _draw(
    drawing: Drawing,
    noise: Noise | None,
    horizon: int,
    constants: tuple,
    loss_chance: Array,
    seed: Array,
    where: Array,
    played: Any,
) -> tuple[Array, Array, Array | None]:
    """The delays, the next chances of a loss, and the rewards if they are noisy."""
    (parameters, chain, for_noise), (step, state, visit, episode) = constants, where
    luck, noisy = draws.of_step(seed, episode, step, len(loss_chance), chain, noise), None
    if noise:
        actions, payoffs = played
        rewards = for_noise.units.for_learning(payoffs)
        noisy = noise.observe(for_noise, seed, rewards, payoffs, luck.noise).payoffs
        played = actions, noisy
    site = step, state, visit, episode, horizon
    delays = drawing.delays(parameters, seed, *site, luck.delays, played)
    return *delay_model.lose(chain, loss_chance, luck.losses, delays), noisy
