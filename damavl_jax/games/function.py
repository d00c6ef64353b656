"""A game defined by a Python function."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

from damavl_jax.errors import InputError, number, whole
from damavl_jax.games import checks, tabulate
from damavl_jax.games.game import Game
from damavl_jax.games.variation import warn_if_constant

Rule = Callable[[int, Any, tuple[int, ...]], tuple[Any, Any]]
Legal = Callable[[int, Any, int], Iterable[int]]

REMEDY = "Lower the horizon, merge states, or pass stationary=True if the step does not matter."


def from_function(
    rule: Rule,
    *,
    actions: Sequence[int],
    horizon: int,
    initial: Any = 0,
    legal: Legal | None = None,
    stationary: bool = False,
    name: str = "game",
    agent_names: Sequence[str] | None = None,
    action_names: Sequence[Sequence[str]] | None = None,
) -> Game:
    """Make a game from a rule in plain Python, which need not use JAX.

    The rule is called for every step, state and legal joint action that can be reached, and its
    answers are stored in a table. States are numbered in the order in which they are found, and
    named by `str`. If the game can end early, one more state named `end` is added. It pays 0, has
    one legal action, and is never left.

    States that lie beyond the horizon are not explored, and `continuing` refuses a game that lacks
    some. To find them all, set `stationary` and give a long horizon, which costs nothing more once
    all are found.

    The table may have 10,000,000 entries. Their number is steps × states × joint actions ×
    (agents + the most next states of any joint action). A stationary game counts as one step.

    Args:
        rule: `rule(step, state, joint_action)` returns `(rewards, next_state)`. Steps and actions
            count from 0, and `joint_action` is a tuple with one action for each agent. `rewards`
            has one number for each agent, in any range. `next_state` is any hashable value, or None
            to end the game. For a random transition, return a dict from such values to their
            probabilities. The rule must not draw random numbers itself.
        actions: Each agent's number of actions, such as `(2, 3)`.
        horizon: The number of steps in an episode.
        initial: The first state, or a dict from states to their probabilities.
        legal: `legal(step, state, agent)` returns the numbers of the actions that the agent may
            play there. By default it may play all.
        stationary: Set this if `rule` and `legal` ignore `step`. They are then called only with
            step 0, and one step is stored whatever the horizon.
        name, agent_names, action_names: Labels, as for `Game`.

    Returns:
        A `Game`.

    Example:
        >>> def rule(step, stock, takes):
        ...     left = stock - sum(takes)
        ...     return (takes, left) if left >= 0 else ((0, 0), None)
        >>> from_function(rule, actions=(2, 2), horizon=3, initial=2, name="commons")
        Game('commons', agents=2, states=4, actions=(2, 2), horizon=3)
    """
    if not callable(rule) or not (legal is None or callable(legal)):
        raise InputError("rule and legal must be functions. Use Game for a game held in arrays.")
    counts = _action_counts(actions)
    horizon = whole("horizon", horizon, 1, 10_000)
    layers: list[dict[int, tabulate.Node]] = [{} for _ in range(1 if stationary else horizon)]
    first = _distribution("initial", initial)
    if None in first:
        raise InputError("initial cannot be None, which ends the game. Give a state.")
    numbers: dict[Hashable, int] = {state: index for index, state in enumerate(first)}
    ends, cut_off, width = False, False, 1

    def locate(successor: Hashable, state: Hashable, last: bool) -> int:
        nonlocal ends, cut_off
        if last:
            # Nothing follows the last step, so a state first seen here needs no row.
            cut_off |= successor not in numbers
            return numbers.get(successor, numbers[state])
        ends |= successor is None
        return tabulate.END if successor is None else numbers.setdefault(successor, len(numbers))

    frontier: Iterable[Hashable] = first
    for depth in range(horizon):
        step = 0 if stationary else depth
        reached: dict[Hashable, float] = {}
        for state in frontier:
            if state is None or numbers[state] in layers[step]:
                continue
            tabulate.check_size(len(layers), len(numbers) + ends, counts, width, REMEDY)
            allowed = [_allowed(legal, step, state, m, count) for m, count in enumerate(counts)]
            rewards, outcomes = [], []
            for joint in itertools.product(*allowed):
                paid, following = _outcome(rule, step, state, joint)
                row: dict[int, float] = {}
                for successor, chance in following.items():
                    index = locate(successor, state, depth + 1 == horizon)
                    row[index] = row.get(index, 0.0) + chance
                reached.update(following)
                rewards.append(paid)
                outcomes.append(row)
                width = max(width, len(row))
                tabulate.check_size(len(layers), len(numbers) + ends, counts, width, REMEDY)
            layers[step][numbers[state]] = tabulate.pack(allowed, rewards, outcomes)
        frontier = reached

    game = tabulate.assemble(
        layers,
        len(numbers),
        counts,
        dict(enumerate(first.values())),
        ends,
        horizon=horizon,
        name=name,
        agent_names=agent_names,
        state_names=[*map(str, numbers), *["end"] * ends],
        action_names=action_names,
    )
    game.cut_off = cut_off
    return warn_if_constant(game)


def _action_counts(actions: Sequence[int]) -> list[int]:
    given = list(actions) if isinstance(actions, Iterable) else []
    if not 1 <= len(given) <= 24:
        raise InputError("actions must hold one count for each of 1 to 24 agents, such as (2, 3).")
    return [whole(f"actions[{agent}]", count, 1) for agent, count in enumerate(given)]


def _allowed(legal: Legal | None, step: int, state: Hashable, agent: int, count: int) -> list[int]:
    if legal is None:
        return list(range(count))
    given, place = legal(step, state, agent), f"legal({step}, {state!r}, {agent})"
    if not isinstance(given, Iterable):
        raise InputError(f"{place} returned {given!r}. Return a list of action numbers.")
    allowed = sorted({whole(f"an action from {place}", a, 0, count - 1) for a in given})
    if not allowed:
        raise InputError(f"{place} allows no action. Give every agent one in every state.")
    return allowed


def _outcome(
    rule: Rule, step: int, state: Hashable, joint: tuple[int, ...]
) -> tuple[list[float], dict[Hashable, float]]:
    try:
        result = rule(step, state, joint)
    except Exception as error:
        error.add_note(f"It was raised by rule({step}, {state!r}, {joint}).")
        raise
    try:
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise InputError(f"it returned {result!r}. Return (rewards, next_state).")
        rewards = checks.numeric("rewards", result[0])
        if rewards.shape != (len(joint),):
            raise InputError(f"rewards is {result[0]!r}. Give {len(joint)} numbers, one per agent.")
        checks.finite_rewards(rewards)
        return rewards.tolist(), _distribution("next_state", result[1])
    except InputError as error:
        raise InputError(f"rule({step}, {state!r}, {joint}): {error}") from None


def _distribution(place: str, given: Any) -> dict[Hashable, float]:
    """The states that `given` makes possible, with their probabilities."""
    if not isinstance(given, Mapping):
        try:
            return {given: 1.0}
        except TypeError:
            raise InputError(
                f"{place} is {given!r}, which is not hashable. Use a tuple, string or number."
            ) from None
    chances = {state: number(f"{place}[{state!r}]", p, 0) for state, p in given.items()}
    total = math.fsum(chances.values())
    if abs(total - 1) > checks.SUM_TOLERANCE:
        raise InputError(f"{place} sums to {total:.9g}. Probabilities must sum to 1.")
    return {state: chance for state, chance in chances.items() if chance > 0}
