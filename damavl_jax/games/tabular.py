"""The `Dynamics` of a game that has a table with a row for each joint action."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import draws, rows
from damavl_jax.arrays.loops import ByStep, Steps
from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.games import expectation, joint, steps
from damavl_jax.games.dynamics import ActionValues, Dynamics, NextValues, Transition
from damavl_jax.games.game import Game

_GOLDEN: Numbers = np.array(0x9E3779B9, np.uint32)
"""2³² over the golden ratio. Its multiples spread any interval of draws evenly over all draws."""


class StepArrays(NamedTuple):
    """Of one step. If scanned they have a first axis H, or 1 if all steps are alike."""

    labels: Numbers  # [S]
    legal: Numbers  # [S, M, A], or None if everything is
    rewards: Numbers  # [S, J, M]
    payoffs: Numbers  # [S, J, M]
    successors: Numbers  # [S, J, N], or None if the N are the first states in order
    thresholds: Numbers  # [S, J, N − 1], or None if the episode ends or nothing is drawn
    outcomes: Any = None  # with `targets`, as from `expectation.lay_out`
    targets: Any = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Tabular(Dynamics):
    arrays: ByStep
    initial: Any
    first_thresholds: Any
    steps: Steps = dataclasses.field(metadata={"static": True})
    actions: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    discount: Numbers = None
    restarts: bool = dataclasses.field(default=False, metadata={"static": True})
    # Whether `label` has to look a state up.
    renumbered: bool = dataclasses.field(default=True, metadata={"static": True})

    def first_state(self, bits: Array) -> Array:
        return self._known(0, draws.outcome(self.first_thresholds, bits=bits))

    def legal(self, step: Index, state: Index) -> Array:
        arrays, step = self._of(step)
        if arrays.legal is None:
            return jnp.ones((len(self.actions), max(self.actions)), bool)
        return rows.look_up(arrays.legal, state, step=step)

    def step(self, step: Index, state: Index, actions: Array, bits: Array) -> Transition:
        arrays, layer = self._of(step)
        played = state, (actions * joint.strides(self.actions)).sum(dtype=np.int32)
        rewards = rows.look_up(arrays.rewards, *played, step=layer)
        payoffs = rows.look_up(arrays.payoffs, *played, step=layer)
        if self.discount is not None:
            next_state, restarted = self._next_period(played, bits)
            return Transition(next_state, rewards, payoffs, restarted=restarted)
        if arrays.thresholds is None:
            return Transition(next_state=jnp.int32(0), rewards=rewards, payoffs=payoffs)
        following = draws.outcome(arrays.thresholds, *played, bits=bits, step=layer)
        if arrays.successors is not None:
            following = rows.look_up(arrays.successors, *played, following, step=layer)
        next_state = self._known(step + 1, following)
        return Transition(next_state=next_state, rewards=rewards, payoffs=payoffs)

    def expect(
        self, step: Index, state: Index, policies: Array, following: NextValues | None
    ) -> ActionValues:
        arrays, step = self._of(step)
        tables = arrays[-2:]
        leads_on = arrays.thresholds is not None or self.discount is not None
        if following is None and (arrays.outcomes is None or leads_on):
            tables = arrays.rewards, None
        return expectation.expect(tables, step, state, policies, following, self.actions)

    def alternatives(self, step: Index, state: Index, actions: Array) -> Array:
        (arrays, layer), strides = self._of(step), joint.strides(self.actions)
        own = np.minimum(np.arange(max(self.actions))[None], np.array(self.actions)[:, None] - 1)
        others = (actions * strides).sum(dtype=np.int32) - actions * strides
        changed = others[:, None] + (own * strides[:, None]).astype(np.int32)
        agents = np.arange(len(strides), dtype=np.int32)[:, None]
        rewards = rows.look_up(arrays.rewards, state, changed, agents, step=layer)
        return jnp.where(self.legal(step, state), rewards, 0)

    def sparse(self, step: Index) -> bool:
        return self._of(step)[0].targets is not None

    def label(self, step: Index, state: Index) -> Array:
        if not self.renumbered:
            return jnp.asarray(state, np.int32)
        arrays, step = self._of(step)
        return rows.look_up(arrays.labels, state, step=step)

    def cells(self) -> list[tuple[np.ndarray, np.ndarray]]:
        numbers = np.arange(self.steps.horizon, dtype=np.int32)[:, None]
        pairs = zip(self.steps.sections(numbers), self.steps.sections(self.arrays), strict=True)
        return [np.broadcast_arrays(step, arrays.labels) for step, arrays in pairs]  # type: ignore[misc]

    @property
    def work(self) -> int:
        lead, sections = 1 + self.steps.scanned, self.steps.sections(self.arrays)
        return max(
            sum(math.prod(x.shape[lead:]) for x in jax.tree.leaves(y[-2:])) for y in sections
        )

    def _next_period(self, played: tuple[Index, Array], bits: Array) -> tuple[Array, Array | None]:
        """The next state of a continuing game, and whether it is a fresh start."""
        arrays, layer = self._of(0)
        following: Any = np.int32(0)
        if arrays.thresholds is not None:
            following = draws.outcome(arrays.thresholds, *played, bits=bits, step=layer)
        if arrays.successors is not None:
            following = rows.look_up(arrays.successors, *played, following, step=layer)
        if not self.restarts:
            return self._known(0, following), None
        # The draws that end play lie in an interval, so as they are they would favour some starts.
        fresh, ended = self.first_state(_GOLDEN * bits), following == steps.ENDED
        return self._known(0, jnp.where(ended, fresh, following)), ended

    def _of(self, step: Index) -> tuple[StepArrays, Any]:
        """A step's arrays, and its place in them if they have an axis of steps."""
        if not self.steps.scanned:
            return self.arrays[step], None
        return self.arrays, step if len(self.arrays.labels) > 1 else 0

    def _known(self, step: Index, state: Array) -> Any:
        """A step's only state is a constant, so that the runs can share their counts there."""
        return state if self.steps.width(step) > 1 else np.int32(0)


def for_learning(game: Game, parts: list[steps.Step], scanned: bool, expects: bool) -> Tabular:
    """The game with only its reachable states, and with rewards in learning units.

    Args:
        parts: as from `steps.split`, with shared states if `scanned`.
        expects: whether `expect` will be called.
    """
    masked = not all(part.legal.all() for part in parts)
    if game.discount is not None:
        return _continuing(game, parts[0], masked, expects)
    widths = tuple(len(part.states) for part in parts)
    arrays: Any
    if scanned:
        widths, distinct = (_rounded(max(widths), game.states),), parts[: _layers(game)]
        padded = (_padded(part, widths[0]) for part in distinct)
        merged = jax.tree.map(lambda *x: np.concatenate(x), *padded)
        arrays = _arrays(merged, distinct[: game.horizon - 1], widths[0], masked, expects)
        arrays = jax.tree.map(lambda x: x.reshape(len(distinct), widths[0], *x.shape[1:]), arrays)
    else:
        pairs = zip(parts, (*widths[1:], 0), strict=True)
        arrays = [_arrays(x, [x] * bool(width), width, masked, expects) for x, width in pairs]
    initial, loops = game.initial[game.initial > 0], Steps(game.horizon, widths, scanned)
    return Tabular(arrays, initial, draws.thresholds(initial), loops, game.actions)


def for_playing(game: Game) -> Tabular:
    """The game with its own numbers for all states, and its own rewards. It cannot `expect`."""
    layers = _layers(game)
    flat = (layers, game.states, math.prod(game.actions), -1)
    payoffs = game.rewards[:layers].reshape(flat)
    arrays = StepArrays(
        labels=np.tile(np.arange(game.states, dtype=np.int32), (layers, 1)),
        legal=game.legal[:layers],
        rewards=payoffs,
        payoffs=payoffs,
        successors=game.successors[:layers].reshape(flat),
        thresholds=draws.thresholds(game.probabilities[:layers].reshape(flat)),
    )
    loops = Steps(game.horizon, (game.states,), scanned=True)
    initial = steps.first_chances(game)
    made = Tabular(arrays, initial, draws.thresholds(initial), loops, game.actions)
    if game.discount is None:
        return made
    restarts = bool((steps.split(game)[0].successors == steps.ENDED).any())
    if restarts:
        ended = steps.endings(game)[arrays.successors]
        arrays = arrays._replace(successors=np.where(ended, steps.ENDED, arrays.successors))
    return dataclasses.replace(
        made, arrays=arrays, discount=game.discount, restarts=restarts, renumbered=False
    )


def _continuing(game: Game, part: steps.Step, masked: bool, expects: bool) -> Tabular:
    """`for_learning`, from the one step of a continuing game."""
    width, ended = len(part.states), part.successors == steps.ENDED
    arrays = _arrays(part, [part], width, masked, expects=False)
    if part.chances.shape[-1] == 1:
        arrays = arrays._replace(thresholds=None)
    if expects:  # Nothing follows a move that ends play.
        alive = part._replace(successors=part.successors * ~ended, chances=part.chances * ~ended)
        outcomes, targets = expectation.lay_out(alive, width)
        arrays = arrays._replace(outcomes=outcomes, targets=targets)
    initial = game.initial[part.states]
    initial = initial[initial > 0] / initial.sum()
    return Tabular(
        [arrays],
        initial,
        draws.thresholds(initial),
        Steps(1, (width,), scanned=False),
        game.actions,
        discount=game.discount,
        restarts=bool(ended.any()),
        renumbered=bool((part.states != np.arange(width)).any()),
    )


def _layers(game: Game) -> int:
    return 1 if game.stationary else game.horizon


def _rounded(reached: int, states: int) -> int:
    """Up, so that games which reach slightly different sets share a compilation."""
    return reached if reached <= 4 else min(states, 1 << (reached - 1).bit_length())


def _padded(part: steps.Step, width: int) -> steps.Step:
    """With further states that nothing reaches, and in which every action is legal and earns 0."""

    def pad(name: str, array: np.ndarray) -> np.ndarray:
        fill = {"states": -1, "legal": True}.get(name, 0)
        more = np.full((width - len(array), *array.shape[1:]), fill, array.dtype)
        return np.concatenate([array, more])

    return steps.Step(*map(pad, part._fields, part))


def _arrays(
    part: steps.Step, leaving: list[steps.Step], following: int, masked: bool, expects: bool
) -> StepArrays:
    """`leaving` has those steps of `part` that another follows, which has `following` states."""
    successors = thresholds = None
    if leaving:
        thresholds = draws.thresholds(np.where(part.playable[..., None], part.chances, 1.0))
        order = np.arange(part.successors.shape[-1])
        if not all((x.successors == order)[x.playable].all() for x in leaving):
            successors = part.successors
    outcomes, targets = expectation.lay_out(part, following) if expects else (None, None)
    return StepArrays(
        labels=part.states.astype(np.int32),
        legal=part.legal if masked else None,
        rewards=part.rewards,
        payoffs=part.payoffs,
        successors=successors,
        thresholds=thresholds,
        outcomes=outcomes,
        targets=targets,
    )
