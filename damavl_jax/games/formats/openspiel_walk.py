"""Walk an OpenSpiel game step by step, merging the histories that reach one state."""

import itertools
import random
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.games import tabulate
from damavl_jax.games.game import Game

REMEDY = "Give a shorter horizon, or smaller game parameters."
NO_ACTION = -1

HISTORIES = 8
"""How many histories of a state are compared, until `THOROUGH_MOVES` have been played."""
THOROUGH_MOVES = 50_000
"""After this many moves, two histories of a state are compared."""


def state_key(state: Any) -> Hashable:
    """The string, and the returns, since `pathfinding` does not show who has arrived."""
    return str(state), *[round(total, 9) for total in state.returns()]


@dataclass
class Layer:
    """The states of one step, each with a uniform sample of the histories that reach it."""

    key: Callable[[Any], Hashable]
    sample_size: int
    rng: random.Random
    numbers: dict[Hashable, int] = field(default_factory=dict)
    histories: list[list[Any]] = field(default_factory=list)
    arrivals: list[int] = field(default_factory=list)

    def add(self, history: Any) -> int:
        """The number of the state that `history` is in."""
        index = self.numbers.setdefault(self.key(history), len(self.numbers))
        if index == len(self.histories):
            self.histories.append([])
            self.arrivals.append(0)
        sample = self.histories[index]
        self.arrivals[index] += 1
        if len(sample) < self.sample_size:
            sample.append(history)
        elif (slot := int(self.rng.random() * self.arrivals[index])) < len(sample):
            sample[slot] = history
        return index


def walk(game: Any, horizon: int, name: str, key: Callable[[Any], Hashable] = state_key) -> Game:
    """The tables of the first `horizon` decisions of `game`."""
    rng, agents = random.Random(0), range(game.num_players())
    layer, initial = Layer(key, HISTORIES, rng), dict[int, float]()
    for history, chance in _resolve_chance(game.new_initial_state()):
        if history.is_terminal():
            raise InputError("it can end before any decision. Change its parameters.")
        index = layer.add(history)
        initial[index] = initial.get(index, 0.0) + chance
        tabulate.check_size(1, len(initial), [game.num_distinct_actions()] * len(agents), 1, REMEDY)

    layers: list[dict[int, tabulate.Node]] = []
    labels: list[dict[int, str]] = [{} for _ in agents]
    states, width, moves, steps = len(initial), 1, 0, 1
    while layer.histories:
        step, nodes = len(layers), {}
        following = Layer(key, HISTORIES if moves < THOROUGH_MOVES else 2, rng)
        for index, (history, *others) in enumerate(layer.histories):
            _name_actions(history, labels)
            actions = [max(known, default=0) + 1 for known in labels]
            tabulate.check_size(steps, states, actions, width, REMEDY)
            target = following if step + 1 < horizon else None
            node = nodes[index] = _expand(history, step, target)
            for other in others if moves < THOROUGH_MOVES else others[:1]:
                _check_markov(history, node, other, _expand(other, step, target), step)
                moves += len(node.rewards)
            states, width = max(states, len(following.numbers)), max(width, node.chances.shape[1])
        layers.append(nodes)
        steps = max(steps, len(layers) + bool(following.numbers))
        if layer.numbers.keys() <= following.numbers.keys():
            # States that all recur will recur to the end, so a long game is refused early.
            steps = max(steps, min(horizon, game.max_game_length()))
        layer = following

    tabulate.check_size(len(layers), states, actions, width, REMEDY)
    ends = any((n.successors == tabulate.END).any() for ns in layers[:-1] for n in ns.values())
    table = tabulate.assemble(
        layers,
        states,
        actions,
        initial,
        ends,
        name=name,
        state_names=[*map(str, range(states)), *["end"] * ends],
        action_names=[[labels[m].get(a, str(a)) for a in range(actions[m])] for m in agents],
    )
    # Each step numbers its states afresh, so only a whole game of one state can be repeated.
    table.cut_off = table.states > 1 or game.max_game_length() > len(layers)
    return table


def _resolve_chance(history: Any, chance: float = 1.0) -> Iterator[tuple[Any, float]]:
    if not history.is_chance_node():
        yield history, chance
        return
    outcomes = history.chance_outcomes()
    if not outcomes:
        raise InputError("it has a chance move with no outcome. Change its parameters.")
    for outcome, probability in outcomes:
        if probability > 0:
            yield from _resolve_chance(history.child(outcome), chance * probability)


def _name_actions(history: Any, labels: list[dict[int, str]]) -> None:
    for agent, known in enumerate(labels):
        for action in history.legal_actions(agent):
            if action not in known:
                known[action] = history.action_to_string(agent, action)


def _expand(history: Any, step: int, following: Layer | None) -> tabulate.Node:
    """Play every joint action. An agent with no move gets action 0, which does nothing."""
    legal = [history.legal_actions(agent) for agent in range(history.num_players())]
    before = history.returns() if step else [0.0] * len(legal)
    at_once = history.is_simultaneous_node()
    rewards, outcomes = [], []
    for joint in itertools.product(*[own or [NO_ACTION] for own in legal]):
        child = history.clone()
        if at_once:
            child.apply_actions(joint)
        else:
            child.apply_action(joint[history.current_player()])
        paid, row = [0.0] * len(legal), dict[int, float]()
        for leaf, chance in _resolve_chance(child):
            for agent, total in enumerate(leaf.returns()):
                paid[agent] += chance * (total - before[agent])
            index = tabulate.END if following is None or leaf.is_terminal() else following.add(leaf)
            row[index] = row.get(index, 0.0) + chance
        rewards.append(paid)
        outcomes.append(row)
    return tabulate.pack([own or [0] for own in legal], rewards, outcomes)


def _check_markov(
    history: Any, node: tabulate.Node, other: Any, other_node: tabulate.Node, step: int
) -> None:
    if node.legal != other_node.legal:
        difference = "legal actions"
    elif np.abs(node.rewards - other_node.rewards).max() > 1e-8:
        difference = "rewards"
    elif (
        not np.array_equal(node.successors, other_node.successors)
        or np.abs(node.chances - other_node.chances).max() > 1e-8
    ):
        difference = "next states"
    else:
        return
    raise InputError(
        f"its state string is not Markov. After {step} decisions, the histories "
        f"{history.history()} and {other.history()} look alike but have different {difference}. "
        "Give a shorter horizon, or write the game with from_function."
    )
