"""The `Dynamics` of a game that is given by its rules."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import draws, rows
from damavl_jax.arrays.loops import Steps
from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.games.dynamics import ActionValues, Dynamics, Faults, NextValues, Transition, Units
from damavl_jax.games.formulas import offsets, overflow
from damavl_jax.games.formulas import rules as formulas
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.formulas.rules import STATIC, ByAction, Rules


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Formulas(Dynamics):
    """All steps number the states alike, with the first states first."""

    rules: Rules
    rescaled: Rules | None  # gives the rewards and expectations, if payoffs have a large offset
    units: Units | None  # None keeps the game's own
    limits: Numbers  # [2, M]: of the rewards, if they are checked
    allowed: Numbers  # [H or 1, S, M, A], or None if everything is legal
    labels: Numbers  # [S]: the game's own number of each state, or None if it is the same
    numbers: Numbers  # [S]: the reverse
    initial: Any
    first_thresholds: Any
    steps: Steps = dataclasses.field(metadata=STATIC)
    actions: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    cost: int = dataclasses.field(metadata=STATIC)
    discount: Numbers = None

    @property
    def code(self) -> str:
        own = self.rules.code
        return own.identity.lasting if own and own.identity and self.limits is not None else ""

    def first_state(self, bits: Array) -> Array:
        return self._known(0, draws.outcome(self.first_thresholds, bits=bits))

    def legal(self, step: Index, state: Index) -> Array:
        if self.allowed is None:
            return jnp.ones((len(self.actions), max(self.actions)), bool)
        return rows.look_up(self.allowed, state, step=step if len(self.allowed) > 1 else 0)

    def step(self, step: Index, state: Index, actions: Array, bits: Array) -> Transition:
        place = self._place(step, state)
        payoffs, chances = self.rules.play(*place, actions)
        payoffs, faults, following = payoffs.astype(self.initial.dtype), None, state
        if self.code:
            sound = jnp.bool(True) if chances is None else formulas.are_chances(chances)
            faults = Faults(~self._inside(payoffs[:, None])[:, 0], ~sound)
        if chances is None:
            moved = self.rules.successor(place[1], actions)
        else:
            moved = draws.weighted(chances, bits)
        if moved is not None:
            following = moved if self.numbers is None else rows.look_up(self.numbers, moved)
        if self.discount is not None:
            known = self._known(0, following)
        elif not self.steps.scanned and step == self.steps.horizon - 1:
            known = np.int32(0)
        else:
            known = self._known(step + 1, following)
        if self.rescaled:
            rewards = self.rescaled.play(*place, actions)[0]
        else:
            rewards = self.units.for_learning(payoffs) if self.units else payoffs
        return Transition(next_state=known, rewards=rewards, payoffs=payoffs, faults=faults)

    def expect(
        self, step: Index, state: Index, policies: Array, following: NextValues | None
    ) -> ActionValues:
        rules = self.rescaled or self.rules
        found = rules.expect(*self._place(step, state), policies, self._worths(following))
        value, best = self._totals(step, state, found, following)
        return ActionValues(jnp.where(policies == 0, 0, policies * value).sum(-1), best)

    def deviate(
        self, step: Index, state: Index, actions: Array, following: NextValues | None
    ) -> ActionValues:
        place = self._place(step, state)
        found = self.rules.deviate(*place, actions, self._worths(following))
        rewards = found.rewards
        if self.rescaled:
            rewards = self.rescaled.deviate(*place, actions, None).rewards
        if self.code:
            rewards = jnp.where(self._inside(found.rewards), rewards, np.nan)
        value, best = self._totals(step, state, found._replace(rewards=rewards), following)
        return ActionValues(formulas.own(value, actions), best)

    def alternatives(self, step: Index, state: Index, actions: Array) -> Array:
        return self.deviate(step, state, actions, None).deviations

    def sparse(self, step: Index) -> bool:
        return not self.rules.moves

    def label(self, step: Index, state: Index) -> Array:
        own = state if self.labels is None else rows.look_up(self.labels, state)
        return jnp.asarray(own, np.int32)

    def cells(self) -> list[tuple[np.ndarray, np.ndarray]]:
        numbers = np.arange(self.steps.horizon, dtype=np.int32)[:, None]
        labels = np.arange(max(self.steps.widths)) if self.labels is None else self.labels
        pairs = zip(self.steps.sections(numbers), self.steps.widths, strict=True)
        return [np.broadcast_arrays(step, labels[:width]) for step, width in pairs]  # type: ignore[misc]

    @property
    def work(self) -> int:
        return self.cost

    def _place(self, step: Index, state: Index) -> tuple[Array, Array]:
        return jnp.asarray(step, np.int32), self.label(step, state)

    def _known(self, step: Index, state: Any) -> Any:
        """A step's only state is a constant, so that the runs can share their counts there."""
        return jnp.asarray(state, np.int32) if self.steps.width(step) > 1 else np.int32(0)

    def _inside(self, rewards: Array) -> Array:
        rewards = rewards.astype(self.limits.dtype)
        return (rewards >= self.limits[0][:, None]) & (rewards <= self.limits[1][:, None])

    def _worths(self, following: NextValues | None) -> Array | None:
        """The next values as `Rules` takes them, with the states in the game's own order."""
        if following is None or not self.rules.moves:
            return None
        worths = jnp.stack(following(None))
        if self.numbers is not None:
            worths = jax.vmap(rows.look_up, (0, None))(worths, self.numbers)
        return worths.swapaxes(1, 2)

    def _totals(
        self, step: Index, state: Index, found: ByAction, following: NextValues | None
    ) -> list[Array]:
        """The reward plus each of the next `Values`, `[M, A]`. It is 0 for an illegal action."""
        rewards, legal = found.rewards.astype(self.initial.dtype), self.legal(step, state)
        if self.units and not self.rescaled:
            rewards = (rewards - self.units.offset[:, None]) / self.units.scale[:, None]
        later: Any = found.later
        if following is None:
            return [jnp.where(legal, rewards, 0)] * 2
        if later is None:
            later = [x[:, None] for x in following(jnp.asarray(state, np.int32))]
        return [jnp.where(legal, rewards + x.astype(rewards.dtype), 0) for x in later]


def for_learning(game: FormulaGame, scanned: bool, dtype: str, expects: bool) -> Formulas:
    """The game with rewards in learning units. `expects` says whether `expect` will be called."""
    first = np.flatnonzero(game.initial)
    labels = np.concatenate([first, np.flatnonzero(game.initial == 0)]).astype(np.int32)
    later = game.states if game.rules.moves else len(first)
    shared = scanned or game.discount is not None
    widths = (later,) if shared else (len(first), *[later] * (game.horizon - 1))
    loops = Steps(game.horizon, widths, scanned)
    overflow.refuse(game, dtype)
    rescaled = offsets.in_learning_units(game, dtype, expects)
    rules = game.rules.ready(game, dtype, expects and not rescaled)
    made = _made(game, rules, game.units, labels, game.initial[first], loops, expects)
    return dataclasses.replace(made, rescaled=rescaled)


def for_playing(game: FormulaGame) -> Formulas:
    """The game with its own numbers for all states, and its own rewards. It cannot `expect`."""
    overflow.refuse(game, "float64")
    loops = Steps(game.horizon, (game.states,), scanned=True)
    rules, labels = game.rules.ready(game, "float64", False), np.arange(game.states)
    return _made(game, rules, None, labels, game.initial, loops, False)


def _made(
    game: FormulaGame,
    rules: Rules,
    units: Units | None,
    labels: np.ndarray,
    initial: np.ndarray,
    loops: Steps,
    expects: bool,
) -> Formulas:
    legal = game.legal if game.legal_varies else game.legal[:1]
    renumbered = (labels != np.arange(game.states)).any()
    return Formulas(
        rules=rules,
        rescaled=None,
        units=units,
        limits=game.limits if rules.code and not game.recipe else None,
        allowed=None if legal.all() else legal[:, labels],
        labels=labels if renumbered else None,
        numbers=np.argsort(labels).astype(np.int32) if renumbered else None,
        initial=initial,
        first_thresholds=draws.thresholds(initial),
        steps=loops,
        actions=game.actions,
        cost=rules.memory(game) if expects else game.agents * max(game.actions),
        discount=game.discount,
    )
