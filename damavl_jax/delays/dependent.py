"""Delays that depend on what happened: the actions played, or the reward."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import draws, rows
from damavl_jax.delays.custom import as_delay
from damavl_jax.delays.model import (
    LONGEST,
    NEVER,
    DelayModel,
    Drawing,
    Sampler,
    Site,
    losses,
    to_episodes,
    with_options,
)
from damavl_jax.errors import InputError, no_field, whole
from damavl_jax.games.dynamics import Sizes, Units
from damavl_jax.user_code import hashing, tracing

_VISITS = 2_048


class Outcome(NamedTuple):
    """What the function of `from_outcome` is told about one agent's reward."""

    agent: Array  # from 0
    step: Array  # from 0
    state: Array  # from 0
    visit: Array  # n′, from 1
    episode: Array  # k, from 1
    action: Array
    actions: Array  # [M]
    reward: Array  # as observed, in the game's units

    def __getattr__(self, name: str) -> Any:
        raise no_field("outcome", name, self._fields)


def from_outcome(
    function: Callable[[Array, Outcome], Any],
    d_max: int,
    *,
    name: str | None = None,
    loss: float = 0.0,
    burst: float | None = None,
    per: str = "step",
    summed: bool = False,
) -> DelayModel:
    """Compute each delay with your own function of the play, such as the action or the reward.

    The paper's theorems assume that delays do not depend on the play, so they do not cover this.

    Args:
        function: A JAX function `function(key, outcome)` that returns one delay, as for
            `from_function`. `outcome.action` is the agent's own action, and `outcome.actions` has
            those of all agents. `outcome.reward` is the observed reward, in the game's own units.
            `outcome` also has the fields `agent`, `step`, `state`, `visit` and `episode`, which
            `from_function` describes.
        d_max, name: As for `from_function`.
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.

    Example:
        >>> import jax.numpy as jnp, damavl_jax as dm
        >>> def good_news_is_late(key, outcome):
        ...     return jnp.where(outcome.reward > 0.5, 50, 0)
        >>> late = dm.delays.from_outcome(good_news_is_late, d_max=50)
        >>> dm.simulate("shapley", late, episodes=500, seeds=2).delays
        'good_news_is_late'
    """
    d_max = whole("d_max", d_max, 0, LONGEST)
    if not callable(function):
        raise InputError(f"from_outcome needs a function of (key, outcome), not {function!r:.60}.")
    label, sampler = name or getattr(function, "__name__", "function"), OutcomeSampler(function)
    model = DelayModel(label, sampler, None, d_max, bounded=False, random=True, dependent=True)
    return with_options(model, loss, burst, per, summed)


@dataclasses.dataclass(frozen=True)
class OutcomeSampler:
    function: Callable[[Array, Outcome], Any]

    def one(self, key: Array, outcome: Outcome) -> Any:
        return as_delay(self.function(key, outcome))

    def __call__(self, _: None, site: Site) -> Array:
        outcome = Outcome._make(getattr(site, name) for name in Outcome._fields)
        return to_episodes(self.one(draws.as_key(site.bits, site.seed), outcome))

    def identity(self, agents: int, dtype: str) -> hashing.Identity:
        """The function is checked here, since its arguments' shapes depend on the game."""

        def find() -> hashing.Identity:
            blank = Outcome._make([*[np.int32(0)] * 6, np.zeros(agents, np.int32), real])
            arguments = draws.blank_key(), blank
            with tracing.in_precision(dtype):
                tracing.check_numbers("the delay function", "key, outcome", self.one, arguments)
                return hashing.of_call(self.function, *arguments)

        real = np.zeros((), dtype)
        return tracing.remembered(self.function, (agents, dtype), find)


def bursts(model: DelayModel, sizes: Sizes, units: Units, dtype: str) -> int | None:
    """`DelayModel.bursts`. For `from_outcome` it is estimated, from uniform actions and rewards."""
    if not isinstance(sampler := model.sampler, OutcomeSampler):
        return model.bursts

    def delay(visit: Array, bits: Array, actions: Array, reward: Array) -> Array:
        outcome = Outcome._make([*[jnp.int32(0)] * 3, visit, visit, actions[0], actions, reward])
        return to_episodes(sampler.one(draws.as_key(bits, bits), outcome))

    def estimate() -> int:
        rng, visits = np.random.default_rng(0), np.arange(1, _VISITS + 1, dtype=np.int32)
        actions = rng.integers(sizes.actions, size=(_VISITS, sizes.agents), dtype=np.int32)
        rewards = (units.offset[0] + units.scale[0] * rng.random(_VISITS)).astype(dtype)
        bits = rng.integers(2**32, size=_VISITS, dtype=np.uint32)
        with tracing.on_the_host(dtype), jax.disable_jit(False), jax.ensure_compile_time_eval():
            delays = np.asarray(jax.jit(jax.vmap(delay))(visits, bits, actions, rewards))
        usable = np.maximum.accumulate(visits + np.maximum(delays, 0).astype(np.int64))
        begun = np.cumsum(np.diff(usable, prepend=-1) > 0)
        waiting = begun - np.searchsorted(np.unique(usable), visits, "right")
        return int(waiting.mean() + 4.5 * waiting.mean() ** 0.5) + 1  # the margin of `uniform`

    if model.d_max > _VISITS // 8 or sampler.identity(sizes.agents, dtype).live:
        return None
    return tracing.remembered(sampler, (sizes, dtype, units.scale[0]), estimate)


def of_models(
    models: Sequence[DelayModel], loss: float, burst: float | None, per: str, summed: bool
) -> DelayModel:
    """`by_action`, for models that are loaded."""
    needs = {"actions": len(models)}
    for action, model in enumerate(models):
        if model.burst is not None:
            raise InputError(
                f"the delays of action {action} have a burst, which is a run of an agent's "
                "rewards whatever it plays. Give loss and burst to by_action itself."
            )
        if model.per_episode or model.summed:
            raise InputError(
                f"the delays of action {action} have per or summed, which hold for all of an "
                "agent's rewards. Give them to by_action itself."
            )
        for axis, size in model.needs.items():
            if needs.setdefault(axis, size) != size:
                raise InputError(f"by_action has models for {needs[axis]} and for {size} {axis}.")

    # Models that differ only in a few numbers are drawn by one call, with the action's numbers.
    kinds: dict[Any, list[int]] = {}
    for action, model in enumerate(models):
        leaves, nesting = jax.tree.flatten(model.parameters)
        alone = action if any(map(np.ndim, leaves)) or not leaves else None
        kinds.setdefault((id(model.sampler), nesting, alone), []).append(action)

    def of_kind(actions: list[int]) -> Any:
        own = (models[a if a in actions else actions[0]].parameters for a in range(len(models)))
        if len(actions) == 1:
            return next(own)
        return jax.tree.map(lambda *numbers: np.stack(numbers), *own)

    sampler = ActionSampler(tuple((models[x[0]].sampler, tuple(x)) for x in kinds.values()))
    chances = np.array([losses(model).first for model in models])
    name = "by-action:" + "|".join(model.name for model in models)
    model = DelayModel(
        f"({name})" if loss or per != "step" or summed else name,
        sampler,
        (tuple(map(of_kind, kinds.values())), chances if chances.any() else None),
        max(model.d_max for model in models),
        bounded=all(model.bounded for model in models),
        random=True,
        loses=any(model.loses for model in models),
        needs=needs,
        bursts=max(model.bursts or model.d_max + 1 for model in models),
        in_flight=max(model.in_flight or 0 for model in models),
        source="; ".join(model.source for model in models if model.source) or None,
        dependent=True,
    )
    return with_options(model, loss, burst, per, summed)


@dataclasses.dataclass(frozen=True)
class ActionSampler:
    """Its parameters are those of each kind, and each action's threshold for a loss."""

    kinds: tuple[tuple[Sampler, tuple[int, ...]], ...]  # a sampler, and the actions that it serves

    def __call__(self, parameters: Any, site: Site) -> Array:
        (each, chances), delay = parameters, jnp.int32(0)
        for (sampler, actions), own in zip(self.kinds, each, strict=True):
            if len(actions) > 1:
                own = jax.tree.map(lambda numbers: rows.look_up(numbers, site.action), own)
            serves = (site.action == np.array(actions, np.int32)).any()
            delay = jnp.where(serves, sampler(own, site), delay)
        if chances is None:
            return delay
        # No run reaches the episode ~k, so these bits are free. Nested models have their own.
        position = (self._depth() * site.horizon + site.step) * site.agents + site.agent
        bits = draws.bits(site.seed, np.int32(draws.Stream.LOSSES), ~site.episode, position)
        return jnp.where(draws.rank(bits) < rows.look_up(chances, site.action), NEVER, delay)

    def _depth(self) -> int:
        return max(
            (1 + x._depth() for x, _ in self.kinds if isinstance(x, ActionSampler)), default=0
        )

    def identity(self, agents: int, dtype: str) -> Any:
        """A hash if any member is a user's function. The model's name says what the others are."""
        each = [(Drawing.of(x, agents, dtype).identity, actions) for x, actions in self.kinds]
        functions = [own for own, _ in each if isinstance(own, hashing.Identity)]
        if not functions:
            return tuple(each)
        return hashing.join(*functions, hashing.Identity("", repr(each)))
