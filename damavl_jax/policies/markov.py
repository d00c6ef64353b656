"""The `markov` gap: a lower bound on the CCE-gap that needs no history tree."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from damavl_jax.errors import InputError, whole
from damavl_jax.games import steps
from damavl_jax.games.checks import distinct
from damavl_jax.policies import deviation, search, visits
from damavl_jax.policies.history import History
from damavl_jax.policies.policy import OutputPolicy

ITERATIONS = 40
RESTARTS = 4


def markov_gap(
    policy: OutputPolicy,
    *,
    start: int | None = None,
    iterations: int = ITERATIONS,
    restarts: int = RESTARTS,
    optimizer: Any = None,
    seed: int = 0,
) -> xr.Dataset:
    """Bound a policy's gap from below, in a game that is too large for the exact gap.

    For each agent, this searches for the best Markov deviation, which is one that depends only on
    the step and the state. The deviation that it finds is evaluated exactly. So the result never
    exceeds the true CCE-gap, and a poor search only makes the bound looser.

    Args:
        policy: An `OutputPolicy` whose agents share their draws.
        start: The episode of the run, counted from 1, whose episode policy is judged. By default
            the output policy is judged.
        iterations: The number of gradient steps in each search.
        restarts: The number of searches for each agent. The first starts from the uniform policy,
            and the others from random ones.
        optimizer: An optax optimiser. The default is `optax.adam(0.3)`.
        seed: The seed of the random starts.

    Returns:
        An xarray Dataset in the game's own units, whose attribute `gap_kind` is `markov`.

        - `value[agent]` is each agent's expected return under the policy.
        - `gain[agent]` is what its deviation would add, which can be negative.
        - `gap` is the largest gain.
        - `deviation[agent, step, state]` is the action that the deviation takes. It is −1 where the
          state cannot be reached at that step.

    Example:
        >>> import damavl_jax as dm
        >>> policy = dm.OutputPolicy("paper", dm.trace("paper", episodes=2_000))
        >>> dm.markov_gap(policy).gain.shape
        (3,)
    """
    if not isinstance(policy, OutputPolicy):
        raise InputError(
            f"policy must be an OutputPolicy, not {type(policy).__name__}. "
            "Build one with OutputPolicy(game, trace)."
        )
    methods = (getattr(optimizer, name, None) for name in ("init", "update"))
    if optimizer is not None and not all(map(callable, methods)):
        raise InputError(f"optimizer must be like optax.adam(0.3), not {optimizer!r:.60}.")
    counts = whole("iterations", iterations), whole("restarts", restarts, 1, 256)
    options = search.Search(optimizer or search.default_optimizer(), *counts, whole("seed", seed))
    return evaluate(policy, [start], options)[0].drop_vars("informed_gain")


def evaluate(
    policy: OutputPolicy, starts: Sequence[int | None], options: search.Search | None = None
) -> list[xr.Dataset]:
    """The result of `markov_gap` for each start, with `informed_gain[agent]` beside it."""
    if policy.output_rule != "shared":
        raise InputError(
            f"the Markov gap needs shared draws, and the agents of {policy.algorithm} draw alone. "
            "Use the exact gap, or train with shared_draws=True, as naive-shared does."
        )
    options = options or search.Search(search.default_optimizer(), ITERATIONS, RESTARTS, 0)
    game, firsts = policy.game, [policy._start(start) for start in starts]
    history = _until(policy._history, max(first or policy.episodes for first in firsts))
    parts = steps.split(game)
    rows = [visits.group(history, h, part.states, part.legal) for h, part in enumerate(parts)]
    entrances = [deviation.entrance(rows[0], game.initial[parts[0].states], k) for k in firsts]

    worths = np.zeros((len(starts), 3, game.agents))
    actions = np.full((len(starts), game.agents, game.horizon, game.states), -1, np.int32)
    for agent in range(game.agents):
        stages = deviation.stages(game, parts, rows, agent)
        for which, entrance in enumerate(entrances):
            found, choices = search.best_found(stages, entrance, options)
            value = deviation.policy_value(stages, entrance, agent)
            worths[which, :, agent] = value, found, deviation.informed_value(stages, entrance)
            for step, part in enumerate(parts):
                actions[which, agent, step, part.states] = choices[step]
        del stages  # Hold one agent's at a time.
    return [_dataset(policy, *each) for each in zip(firsts, worths, actions, strict=True)]


def _until(history: History, episode: int) -> History:
    kept = {name: getattr(history, name)[:episode] for name in ("states", "policies", "used")}
    return history._replace(**kept)


def _dataset(
    policy: OutputPolicy, start: int, worths: np.ndarray, actions: np.ndarray
) -> xr.Dataset:
    game, units = policy.game, steps.units(policy.game)
    gain, informed_gain = units.scale * (worths[1:] - worths[0])
    return xr.Dataset(
        {
            "gap": gain.max(),
            "gain": ("agent", gain),
            "informed_gain": ("agent", informed_gain),
            "value": ("agent", game.horizon * units.offset + units.scale * worths[0]),
            "deviation": (("agent", "step", "state"), actions),
        },
        {"agent": distinct(game.agent_names)},
        {
            "gap_kind": "markov",
            "policy": "episode" if start else "output",
            "episode": start or policy.episodes,
        },
    )
