"""A game's constant tables, laid out for the episode loop.

Steps are grouped into *stages*. A short game has a stage for each step, which leaves out all
that the step does not need. A long game has one stage, which the loop scans over, so that the
time to compile does not grow with H.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from damavl_jax.evaluation import informed, stream, tree
from damavl_jax.evaluation.exact import Sequences
from damavl_jax.games import steps
from damavl_jax.games.game import Game
from damavl_jax.lanes import draws
from damavl_jax.lanes.ops import FEW_ROWS

LONGEST_UNROLLED = 2


class Rules(NamedTuple):
    """The game at one stage. A row is a step's state; a stationary game has one set of rows."""

    states: Any  # [rows]: the game's own numbers
    legal: Any  # [rows, A, M], or None if everything is
    rewards: Any  # [rows · J, M]
    successors: Any  # [rows · J · N], or None if the episode ends
    thresholds: Any  # [rows · J, N − 1]


class Stage(NamedTuple):
    rules: Rules
    evaluator: stream.Tables | None


class Layout(NamedTuple):
    stages: tuple[Stage, ...]
    initial: Any  # [first states], which are the first step's first rows
    initial_thresholds: Any
    levels: list[tree.Level] | None


class Outline(NamedTuple):
    """The static facts of a layout."""

    horizon: int
    actions: tuple[int, ...]
    widths: tuple[int, ...]  # the states of a step in each stage
    evaluator: str | None

    @property
    def scanned(self) -> bool:
        return len(self.widths) < self.horizon


def build(game: Game, evaluator: str | None, dtype: str) -> tuple[Outline, Layout]:
    scanned = game.horizon > LONGEST_UNROLLED and evaluator in (None, stream.INFORMED)
    parts = steps.split(game, share_states=scanned)
    masked = not all(part.legal.all() for part in parts)
    levels = None
    if scanned:
        widths: tuple[int, ...] = (_width(max(len(part.states) for part in parts), game.states),)
        stages = [_scanned_stage(game, parts, widths[0], masked, evaluator is not None)]
    else:
        widths = tuple(len(part.states) for part in parts)
        evaluators, levels = _evaluators(parts, game.actions, evaluator)
        rules = [_rules(part, masked, part is parts[-1]) for part in parts]
        stages = list(map(Stage, rules, evaluators))
    initial = game.initial[game.initial > 0]
    layout = Layout(tuple(stages), initial, draws.thresholds(initial)[None], levels)
    layout = jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, layout)
    return Outline(game.horizon, game.actions, widths, evaluator), layout


def _width(reached: int, states: int) -> int:
    """Rounded up, so that games which reach slightly different sets share a compilation."""
    return reached if reached <= FEW_ROWS else min(states, 1 << (reached - 1).bit_length())


def _rules(step: steps.Step, masked: bool, last: bool) -> Rules:
    rewards = step.rewards.reshape(-1, step.rewards.shape[-1])
    legal = step.legal.swapaxes(1, 2) if masked else None
    if last:
        return Rules(step.states.astype(np.int32), legal, rewards, None, None)
    chances = np.where(step.playable[..., None], step.chances, 1.0).reshape(len(rewards), -1)
    successors = step.successors.reshape(-1)
    return Rules(
        step.states.astype(np.int32), legal, rewards, successors, draws.thresholds(chances)
    )


def _scanned_stage(
    game: Game, parts: list[steps.Step], width: int, masked: bool, evaluate: bool
) -> Stage:
    distinct = parts[:1] if game.stationary else parts
    merged = steps.Step(*(steps.stack(list(field), width) for field in zip(*distinct, strict=True)))
    if not evaluate:
        return Stage(_rules(merged, masked, last=False), None)
    means, worths = zip(*informed.under_uniform_play(parts, game.actions), strict=True)
    after_the_end = jax.tree.map(np.zeros_like, worths[0])
    first_mean, first_shown = (
        jax.tree.map(lambda *rows: steps.stack(list(rows), width), *per_step)
        for per_step in (means, (*worths, after_the_end))
    )
    model = informed.model(merged, width, game.actions)
    return Stage(_rules(merged, masked, False), stream.Tables(model, None, first_mean, first_shown))


def _evaluators(
    parts: list[steps.Step], actions: tuple[int, ...], kind: str | None
) -> tuple[list[stream.Tables | None], list[tree.Level] | None]:
    if kind is None:
        return [None] * len(parts), None
    following = [*(len(part.states) for part in parts[1:]), 0]
    models = [informed.model(*pair, actions) for pair in zip(parts, following, strict=True)]
    starts = informed.under_uniform_play(parts, actions)
    if kind == stream.INFORMED:
        return [
            stream.Tables(m, None, *start) for m, start in zip(models, starts, strict=True)
        ], None
    shared = kind == stream.EXACT
    histories = tree.build(parts, actions, shared)
    result: list[stream.Tables | None] = []
    for h, model in enumerate(models):
        first = Sequences(starts[h][0].value if shared else None, histories.uniform[h])
        result.append(stream.Tables(model if shared else None, histories.links[h], first, first))
    return result, histories.levels
