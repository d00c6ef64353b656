"""A game's constant tables, laid out for the episode loop.

Steps are grouped into *stages*. A short game has a stage for each step, which leaves out all
that the step does not need. A long game has one stage, which the loop scans over, so that the
time to compile does not grow with H.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax import draws
from damavl_jax.evaluation import informed, stream, tree
from damavl_jax.evaluation.exact import Sequences
from damavl_jax.games import steps
from damavl_jax.games.game import Game
from damavl_jax.lookup import at

LONGEST_UNROLLED = 2


class Rules(NamedTuple):
    """The game at one stage. A row is a step's state; a stationary game has one set of rows."""

    states: Any  # [rows]: the game's own numbers, or −1 in a row that only pads
    legal: Any  # [rows, M, A], or None if everything is
    rewards: Any  # [rows · J, M]
    successors: Any  # [rows · J, N], or None if the N are the first states in order
    thresholds: Any  # [rows · J, N − 1], or None if the episode ends


class Stage(NamedTuple):
    rules: Rules
    model: informed.Model | None
    starts: dict[str, stream.Start]  # by kind of stream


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
    evaluator: str | None  # the kind of stream that gives the gap

    @property
    def scanned(self) -> bool:
        return len(self.widths) < self.horizon

    def cells(self, stage: int) -> int:
        return self.widths[stage] * (self.horizon if self.scanned else 1)

    def steps(self, stage: int) -> np.ndarray:
        """The step of each of the stage's cells."""
        return stage + np.arange(self.cells(stage), dtype=np.int32) // self.widths[stage]

    def rows(self, stage: int, rules: Rules) -> np.ndarray:
        """The row of each of the stage's cells."""
        return np.arange(self.cells(stage), dtype=np.int32) % len(rules.states)

    def legal(self, rules: Rules, row: Array) -> Array:
        if rules.legal is None:
            return jnp.ones((len(self.actions), max(self.actions)), bool)
        return at(rules.legal, row)


def build(
    game: Game, evaluator: str | None, dtype: str, measures: tuple[str, ...] = ()
) -> tuple[Outline, Layout]:
    scanned = game.horizon > LONGEST_UNROLLED and evaluator in (None, stream.INFORMED)
    kinds = [evaluator] * bool(evaluator) + [stream.SWAPS] * ("ce_gap" in measures)
    modelled = "nash_gap" in measures or any(kind != stream.INDEPENDENT for kind in kinds)
    parts = steps.split(game, share_states=scanned)
    masked = not all(part.legal.all() for part in parts)
    starts, levels = _starts(parts, game.actions, kinds)
    if scanned:
        widths: tuple[int, ...] = (_width(max(len(part.states) for part in parts), game.states),)
        stages = [_scanned_stage(game, parts, starts, widths[0], masked, modelled)]
    else:
        widths = tuple(len(part.states) for part in parts)
        stages = [
            Stage(
                _rules(part, masked, [part] * bool(following)),
                informed.model(part, following) if modelled else None,
                start,
            )
            for part, following, start in zip(parts, (*widths[1:], 0), starts, strict=True)
        ]
    initial = game.initial[game.initial > 0]
    layout = Layout(tuple(stages), initial, draws.thresholds(initial)[None], levels)
    layout = jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, layout)
    return Outline(game.horizon, game.actions, widths, evaluator), layout


def places(outline: Outline, layout: Layout) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each stage, the step and the game's state of each cell. A cell that pads has state −1."""
    return [
        (outline.steps(index), stage.rules.states[outline.rows(index, stage.rules)])
        for index, stage in enumerate(layout.stages)
    ]


def _width(reached: int, states: int) -> int:
    """Rounded up, so that games which reach slightly different sets share a compilation."""
    return reached if reached <= 4 else min(states, 1 << (reached - 1).bit_length())


def _rules(step: steps.Step, masked: bool, leaving: list[steps.Step]) -> Rules:
    """`leaving` has the steps with these rows that another follows."""
    rewards = step.rewards.reshape(-1, step.rewards.shape[-1])
    known = step.states.astype(np.int32), step.legal if masked else None, rewards
    if not leaving:
        return Rules(*known, None, None)
    chances = np.where(step.playable[..., None], step.chances, 1.0).reshape(len(rewards), -1)
    successors = step.successors.reshape(chances.shape)
    in_order = all((x.successors == np.arange(chances.shape[1]))[x.playable].all() for x in leaving)
    return Rules(*known, None if in_order else successors, draws.thresholds(chances))


def _scanned_stage(
    game: Game,
    parts: list[steps.Step],
    starts: list[dict[str, stream.Start]],
    width: int,
    masked: bool,
    modelled: bool,
) -> Stage:
    distinct = parts[:1] if game.stationary else parts
    merged = steps.Step(*(steps.stack(list(field), width) for field in zip(*distinct, strict=True)))
    merged = merged._replace(states=steps.stack([part.states for part in distinct], width, -1))

    def with_the_end(start: stream.Start) -> stream.Start:
        """After the last step come states that are worth nothing."""
        shown = jax.tree.map(lambda x: np.concatenate([x, np.zeros_like(x[:width])]), start.shown)
        return start._replace(shown=shown)

    stacked = jax.tree.map(lambda *rows: steps.stack(list(rows), width), *starts)
    return Stage(
        _rules(merged, masked, distinct[: game.horizon - 1]),
        informed.model(merged, width) if modelled else None,
        {kind: with_the_end(start) for kind, start in stacked.items()},
    )


def _starts(
    parts: list[steps.Step], actions: tuple[int, ...], kinds: list[Any]
) -> tuple[list[dict[str, stream.Start]], list[tree.Level] | None]:
    """Each step's streams under uniform play, and the history tree if one needs it."""
    starts: list[dict[str, stream.Start]] = [{} for _ in parts]
    uniform, levels = informed.under_uniform_play(parts, actions) if kinds else [], None
    for kind in kinds:
        histories = None
        if kind in (stream.EXACT, stream.INDEPENDENT):
            histories = tree.build(parts, actions, shared=kind == stream.EXACT)
            levels = histories.levels
        for h, (mean, worth) in enumerate(uniform):
            if histories:
                first = Sequences(
                    mean.value if kind == stream.EXACT else None, histories.uniform[h]
                )
                starts[h][kind] = stream.Start(histories.links[h], first, first)
            elif kind == stream.SWAPS:
                swaps = informed.swaps(mean, steps.uniform_policy(parts[h]))
                starts[h][kind] = stream.Start(None, swaps, worth)
            else:
                starts[h][kind] = stream.Start(None, mean, worth)
    return starts, levels
