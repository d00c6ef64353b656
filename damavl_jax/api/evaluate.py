"""The value and the gap of a given policy: a Markov one, or a mixture drawn once per episode."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from numpy.typing import ArrayLike

from damavl_jax import games
from damavl_jax.arrays.rows import Index
from damavl_jax.errors import InputError
from damavl_jax.evaluation import backward, kinds, tree
from damavl_jax.evaluation.gap import EXACT, INFORMED, SWAPS, Gap
from damavl_jax.evaluation.stationary import Stationary
from damavl_jax.games import checks, steps
from damavl_jax.games.checks import distinct
from damavl_jax.games.dynamics import Dynamics, Values
from damavl_jax.games.game import Game
from damavl_jax.simulation.preparing import GameSpec
from damavl_jax.user_code import tracing

_AXES = ("step", "state", "agent", "action")


def evaluate(game: GameSpec, policy: ArrayLike, weights: ArrayLike | None = None) -> xr.Dataset:
    """Compute each agent's value under a given policy, and what it would gain by deviating.

    Args:
        game: A `Game`, a spec or the path of a game file.
        policy: The probabilities of the actions, with the shape `[H, S, M, A]` for step, state,
            agent and action. The agents draw their actions independently. For a correlated policy,
            give a mixture of N such policies, `[N, H, S, M, A]`. The agents then draw one of them
            together at the start of each episode. A continuing game takes one policy, `[S, M, A]`
            or `[1, S, M, A]`. You can also give a slice of a result's `policy`, whose axes are
            matched by name.
        weights: The probabilities `[N]` of the policies in a mixture. By default they are equal.

    Returns:
        An xarray Dataset, computed in float64 and in the game's own units.

        - `value[agent]` is each agent's expected return.
        - `gain[agent]` is what its best deviation would add. It can be negative for a mixture.
        - `gap` is the largest gain.
        - `ce_gap` is the gap if the deviator also sees the action that is recommended to it, and
          learns after the first step which policy was drawn. In a game of one step, this is the gap
          to a correlated equilibrium.

        The attribute `gap_kind` is normally `exact`. The deviator then sees all earlier states and
        joint actions, but never which policy was drawn. If a mixture has too many histories for
        that, `gap_kind` is `informed`. The gap is then an upper bound, in which the deviator learns
        the draw after the first step.

        In a continuing game, values are sums of discounted rewards from the first state. `gap` is
        the gap to a Nash equilibrium, and there is no `ce_gap`. Three more variables have the axes
        `state` and `agent`. `state_value` and `state_gain` are the value and the gain from each
        state. `one_shot_gain` is the gain from deviating once and then following the policy again.

    Example:
        >>> import damavl_jax as dm
        >>> heads, tails = [[[[1, 0], [1, 0]]]], [[[[0, 1], [0, 1]]]]
        >>> dm.evaluate("matching-pennies", heads).gain.values
        array([0., 2.])
        >>> result = dm.evaluate("matching-pennies", [heads, tails])
        >>> result.gain.values, result.gap_kind
        (array([-1.,  1.]), 'exact')
    """
    game = games.load(game)
    if game.discount is not None:
        return _of_continuing(game, policy, weights)
    if isinstance(policy, xr.DataArray) and set(_AXES) <= set(policy.dims):
        policy = _by_name(game, policy, weights)
    members, shares = _checked(game, policy, weights)
    # With one member or one step, seeing the draw after the first step tells the deviator nothing.
    secret = len(members) > 1 and game.horizon > 1
    kinds.require_expectations(game, "evaluate")
    on_tree = secret and kinds.affordable(game, "auto", tree.DEFAULT_BUDGET)[1] == EXACT
    gap_kind = "exact" if on_tree or not secret else "informed"
    kind = EXACT if on_tree else INFORMED
    dynamics, gaps = kinds.lay_out(game, [kind, SWAPS], "float64")
    with tracing.on_the_host():
        value, best = jax.device_get(_values(dynamics, gaps[kind], members, shares))
        swapped = best  # One member's recommendations are independent, and so tell nothing.
        if len(members) > 1:
            swapped = np.asarray(_values(dynamics, gaps[SWAPS], members, shares).best)
    if not np.isfinite([value, best]).all():
        raise InputError(f"game {game.name!r}: expect gave NaN for this policy. Mend it.")
    units = steps.units(game)
    gain = units.scale * (best - value)
    return xr.Dataset(
        {
            "value": ("agent", game.horizon * units.offset + units.scale * value),
            "gain": ("agent", gain),
            "gap": gain.max(),
            "ce_gap": (units.scale * (swapped - value)).max(),
        },
        {"agent": distinct(game.agent_names)},
        {"game": game.name, "gap_kind": gap_kind},
    )


def _of_continuing(game: Game, policy: ArrayLike, weights: ArrayLike | None) -> xr.Dataset:
    evaluator = Stationary(game)
    found = evaluator.evaluate(_checked_stationary(game, policy, weights))
    by_state = ("state", "agent")
    return xr.Dataset(
        {
            "value": ("agent", found.value),
            "gain": ("agent", found.gain),
            "gap": found.gain.max(),
            "state_value": (by_state, found.state_value),
            "state_gain": (by_state, found.state_gain),
            "one_shot_gain": (by_state, found.one_shot_gain),
        },
        {"state": np.arange(game.states), "agent": distinct(game.agent_names)},
        {"game": game.name, "gap_kind": "exact"},
    )


def _checked_stationary(game: Game, policy: ArrayLike, weights: ArrayLike | None) -> np.ndarray:
    """The one policy `[S, M, A]` of a continuing game."""
    if weights is not None:
        raise InputError(
            f"weights belong to a mixture, which is drawn for each episode, and {game.name} "
            "continues for ever. Evaluate one policy, or give the game a horizon."
        )
    if isinstance(policy, xr.DataArray) and set(_AXES[1:]) <= set(policy.dims):
        others = [str(axis) for axis in policy.dims if axis not in _AXES]
        if several := [axis for axis in others if policy.sizes[axis] > 1]:
            raise InputError(
                f"policy has the axes {', '.join(several)}, and a continuing game takes one "
                "policy. Select it, as in policy.isel(seed=0, episode=-1)."
            )
        policy = policy.squeeze(others)
        policy = _by_name(
            game, policy if "step" in policy.dims else policy.expand_dims("step"), None
        )
    if not isinstance(policy, xr.Dataset):  # `_checked` explains what to do with one of those.
        policy = checks.numeric("policy", policy)
        if policy.shape not in (game.legal.shape, game.legal.shape[1:]):
            raise InputError(
                f"policy has shape {policy.shape}, but [S,M,A] is {game.legal.shape[1:]} in this "
                "game. A continuing game takes one policy for all periods."
            )
        policy = policy.reshape(game.legal.shape)
    members, _ = _checked(game, policy, None)
    return members[0, 0]


def _by_name(game: Game, policy: xr.DataArray, weights: ArrayLike | None) -> xr.DataArray:
    """`policy` with its axes, and any shuffled labels, in the game's order."""
    others = [str(axis) for axis in policy.dims if axis not in _AXES]
    if len(others) > 1:
        raise InputError(
            f"policy has the axes {', '.join(others)}, and a mixture can have only one besides "
            f"{', '.join(_AXES)}. Select from them, as in policy.isel(seed=0, episode=-1)."
        )
    if weights is None and policy.sizes.get("seed", 1) > 1:
        warnings.warn(
            f"policy has {policy.sizes['seed']} seeds, which are evaluated as one mixture. Select "
            "a seed for the gap of its run, or give weights if the mixture is meant.",
            stacklevel=3,
        )
    if isinstance(weights, xr.DataArray):
        for axis in weights.indexes.keys() & policy.indexes.keys():
            if not weights.indexes[axis].equals(policy.indexes[axis]):
                raise InputError(f"weights and policy differ in their {axis} labels. Align them.")
    for axis, size in zip(_AXES, game.legal.shape, strict=True):
        labels = distinct(game.agent_names) if axis == "agent" else list(range(size))
        if policy.sizes[axis] == size and set(policy.indexes.get(axis, ())) == set(labels):
            policy = policy.sel({axis: labels})
    return policy.transpose(*others, *_AXES)


def _checked(
    game: Game, policy: ArrayLike, weights: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    """The members `[N, H, S, M, A]` that can be drawn, and their probabilities."""
    if isinstance(policy, xr.Dataset):
        raise InputError(
            "policy is a whole result. Simulate with measure=['policy'], and give a slice such as "
            "result.policy.isel(seed=0, episode=-1)."
        )
    table = checks.numeric("policy", policy)
    if table.shape[-4:] != game.legal.shape or table.ndim > 5 or not table.size:
        raise InputError(
            f"policy has shape {table.shape}, but [H,S,M,A] is {game.legal.shape} in this game. "
            "A mixture has one more axis in front, with at least one member."
        )
    table = checks.without_rounding(table, game.legal)
    normalised = checks.distributions("policy", table)
    if (illegal := (table > 0) & ~game.legal).any():
        where, index = checks.first("policy", illegal)
        step, state, agent, action = index[-4:]
        raise InputError(
            f"{where} is {table[index]:g}, but agent {agent} may not play action {action} in "
            f"state {state} at step {step}. Give it probability 0; game.legal marks the others."
        )
    members = normalised.reshape(-1, *game.legal.shape)
    if weights is None:
        return members, np.full(len(members), 1 / len(members))
    if table.ndim == 4:
        raise InputError("weights belong to a mixture [N,H,S,M,A], and this policy is [H,S,M,A].")
    shares = checks.numeric("weights", weights)
    if shares.shape != (len(members),):
        raise InputError(
            f"weights has shape {shares.shape}, but the mixture has {len(members)} members. "
            "Give one probability for each."
        )
    shares = checks.distributions("weights", checks.without_rounding(shares))
    return members[shares > 0], shares[shares > 0]


@jax.jit
def _values(game: Dynamics, gap: Gap, members: Array, shares: Array) -> Values:
    """`[M]` each, in learning units. The members' Qs are averaged before the first choice."""

    def of_step(member: Array, step: Index) -> Array:
        return member[step][jnp.maximum(game.steps.over_states(game.label, step), 0)]

    def weighted(member: Array, share: Array) -> object:
        policies = game.steps.map(functools.partial(of_step, member))
        return jax.tree.map(share.__mul__, backward.of_first_states(gap, game, policies))

    def add(mean: object, pair: tuple[Array, Array]) -> tuple[object, None]:
        return jax.tree.map(jnp.add, mean, weighted(*pair)), None

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(weighted, members[0], shares[0]))
    return gap.of_episode(game, jax.lax.scan(add, zeros, (members, shares))[0])
