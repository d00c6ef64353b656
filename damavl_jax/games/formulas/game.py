"""A `Game` that is given by its rules."""

import copy
import hashlib
import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from damavl_jax.errors import InputError, is_list, number, whole
from damavl_jax.games import checks
from damavl_jax.games.dynamics import Units
from damavl_jax.games.formulas import listing
from damavl_jax.games.formulas.rules import SLACK, Rules
from damavl_jax.games.game import Game
from damavl_jax.games.tabulate import MAX_ENTRIES
from damavl_jax.user_code import hashing, tracing

MAX_AGENTS = 10_000
MAX_CELLS = 10**8
"""The most steps × states × agents × actions. Learners keep several numbers for each."""

EXPECT = "expect of (step, state, policies)"


class FormulaGame(Game):
    """Its tables are built when they are asked for, if they are small.

    Attributes:
        bounds: `[2, M]`: each agent's lowest and highest reward.
        recipe: the spec of a built-in game, without its horizon; else None.
    """

    def __init__(
        self,
        rules: Rules,
        actions: tuple[int, ...],
        states: int,
        horizon: int,
        bounds: ArrayLike,
        initial: ArrayLike = 0,
        legal: ArrayLike | None = None,
        *,
        units: Units | None = None,
        recipe: str | None = None,
        **labels: Any,
    ) -> None:
        self.recipe, self._actions, self._states = recipe, actions, states
        self.horizon = _checked_horizon(horizon, self)
        self.bounds = np.broadcast_to(np.reshape(bounds, (2, -1)), (2, self.agents)).astype(float)
        self.rules = rules.for_bounds(self.bounds)
        self.units = units or Units(self.bounds[0], self.bounds[1] - self.bounds[0])
        self.initial = checks.initial_distribution(initial, states)
        mask = _legal(legal, self)
        self.legal = np.broadcast_to(mask, (self.horizon, *mask.shape[1:]))
        self.legal_varies = len(mask) > 1
        self._tables: dict[str, Game] = {}
        self._label(**labels)

    @property
    def states(self) -> int:
        """S."""
        return self._states

    @property
    def agents(self) -> int:
        """M."""
        return len(self._actions)

    @property
    def actions(self) -> tuple[int, ...]:
        """A_1, ..., A_M."""
        return self._actions

    @property
    def stationary(self) -> bool:  # type: ignore[override]
        code = self.rules.code
        return self.horizon == 1 or not (self.legal_varies or (code and code.reads_step()))

    @property
    def layers(self) -> int:
        """How many steps can differ."""
        return 1 if self.stationary else self.horizon

    @property
    def rewards(self) -> np.ndarray:  # type: ignore[override]
        return self.table().rewards

    @property
    def successors(self) -> np.ndarray:  # type: ignore[override]
        return self.table().successors

    @property
    def probabilities(self) -> np.ndarray:  # type: ignore[override]
        return self.table().probabilities

    @property
    def transitions(self) -> np.ndarray:
        return self.table().transitions

    @property
    def fingerprint(self) -> str:  # type: ignore[override]
        """A hash of everything but the labels. A user's functions count by what they compute."""
        return tracing.remembered(self, "fingerprint", self._fingerprint)

    @property
    def fingerprint_of_play(self) -> str:
        """The fingerprint without `expect`."""

        def find() -> str:
            code = self.rules.code
            return self._hash(self.recipe or (code.identify("float64").lasting if code else None))

        return tracing.remembered(self, "fingerprint of play", find)

    def old_fingerprint(self, after_32_bits: bool) -> str:
        """As version 0.2 wrote it. Which of the two depended on what JAX had traced before."""

        def find() -> str:
            with hashing.as_in_0_2(after_32_bits):
                return self.fingerprint_of_play

        return tracing.remembered(self, ("old fingerprint", after_32_bits), find)

    @property
    def fingerprint_of_frame(self) -> str | None:
        """A hash of all but a user's functions, or None if the game has none."""
        code = self.rules.code
        if code is None or self.recipe:
            return None
        return self._hash(repr((code.transition is None, code.expect is None)))

    def _fingerprint(self) -> str:
        code = self.rules.code
        if code is None or code.expect is None:
            return self.fingerprint_of_play
        policies = jax.ShapeDtypeStruct((self.agents, max(self.actions)), np.float64)
        with tracing.in_precision("float64"), tracing.explained(EXPECT):
            expect = hashing.of_call(code.expect, np.int32(0), np.int32(0), policies)
        return self._hash(f"{self.fingerprint_of_play} {expect.lasting}")

    def _hash(self, computes: str | None) -> str:
        outline = type(self.rules).__name__, computes, self.horizon, self.states, self.actions
        digest = hashlib.sha256(repr(outline).encode())
        legal = self.legal if self.legal_varies else self.legal[:1]
        for array in (self.bounds, self.initial, legal, *jax.tree.leaves(self.rules)):
            digest.update(np.ascontiguousarray(array).tobytes())
        if self.discount is not None:
            digest.update(b"discount" + self.discount.tobytes())
        return digest.hexdigest()[:16]

    @property
    def limits(self) -> np.ndarray:
        """The `bounds`, with room for rounding."""
        room = SLACK * np.abs(self.bounds).max(0)
        return self.bounds + np.stack([-room, room])

    @property
    def table_obstacle(self) -> str | None:
        """Why its tables cannot be built, if so."""
        joint = math.prod(self.actions)
        entries = self.layers * self.states * joint * (self.agents + self.states)
        if entries <= MAX_ENTRIES and self.agents <= listing.MAX_AGENTS:
            return None
        count = f"{joint:,}" if joint < 10**9 else f"about 10^{round(math.log10(joint))}"
        return f"its {self.agents:,} agents and {count} joint actions are too many for a table"

    def table(self) -> Game:
        """The same game with a row for each joint action."""
        if obstacle := self.table_obstacle:
            raise InputError(
                f"{self.name} has no tables: {obstacle}. simulate, sweep, trace and OutputPolicy "
                "need none, and gap='empirical' works for every game."
            )
        if (key := self.fingerprint) not in self._tables:
            table = self._listed()
            self._tables = {
                key: table if self.discount is None else table.retimed(1, self.discount)
            }
        return self._tables[key]

    def _listed(self) -> Game:
        return listing.of_joint_actions(self)

    def with_horizon(self, horizon: int) -> Self:
        """The episodic game of so many steps."""
        return self.retimed(horizon, None)

    def retimed(self, horizon: int, discount: np.ndarray | None) -> Self:
        """Its legal actions must be the same at all steps."""
        other = copy.copy(self)
        other.horizon, other._tables = _checked_horizon(horizon, self), {}
        other.discount = discount
        other.legal = np.broadcast_to(self.legal[:1], (other.horizon, *self.legal.shape[1:]))
        return other

    def __repr__(self) -> str:
        low, high = min(self.actions), max(self.actions)
        return (
            f"Game({self.name!r}, agents={self.agents}, states={self.states}, "
            f"actions={high if low == high else f'{low} to {high}'}, {self._timing()})"
        )


def is_known_as(game: Game, fingerprint: str) -> bool:
    """Whether a result, a trace or a policy with this fingerprint was made on the game."""
    if fingerprint == game.fingerprint:
        return True
    if not isinstance(game, FormulaGame):
        return False
    if fingerprint == game.fingerprint_of_play:
        return True
    return any(fingerprint == game.old_fingerprint(rounded) for rounded in (False, True))


def action_counts(agents: int, actions: int | Sequence[int]) -> tuple[int, ...]:
    """A_1, ..., A_M, from one number for all agents or one for each."""
    agents = whole("agents", agents, 1, MAX_AGENTS)
    if not is_list(actions):
        return (whole("actions", actions, 1, MAX_CELLS),) * agents
    counts = tuple(whole("each of actions", count, 1, MAX_CELLS) for count in actions)  # type: ignore[union-attr]
    if len(counts) != agents:
        raise InputError(f"actions has {len(counts)} numbers, but there are {agents} agents.")
    return counts


def checked_bounds(bounds: Any) -> tuple[float, float]:
    if not is_list(bounds) or len(bounds) != 2:
        raise InputError(f"bounds must be (lowest reward, highest reward), not {bounds!r:.60}.")
    low, high = (number("each of bounds", bound, -1e30, 1e30) for bound in bounds)
    if low >= high:
        raise InputError(f"bounds are ({low:g}, {high:g}). The second must be above the first.")
    return low, high


def _checked_horizon(horizon: int, game: FormulaGame) -> int:
    horizon = whole("horizon", horizon, 1, 10_000)
    sizes = horizon, game.states, game.agents, max(game.actions)
    if math.prod(sizes) > MAX_CELLS:
        raise InputError(
            f"steps × states × agents × actions is {' × '.join(f'{x:,}' for x in sizes)}, over "
            f"the limit of {MAX_CELLS:,} that the learners' tables set. Use a smaller game."
        )
    return horizon


def _legal(legal: ArrayLike | None, game: FormulaGame) -> np.ndarray:
    """`[H, S, M, A]`, or `[1, S, M, A]` if all steps are alike."""
    wanted = game.horizon, game.states, game.agents, max(game.actions)
    given = np.ones(1, bool) if legal is None else checks.numeric("legal", legal)
    try:
        given = np.broadcast_to(given, wanted)
    except ValueError:
        raise InputError(
            f"legal has shape {given.shape}, but [H,S,M,A] is {wanted} in this game. Give that "
            "shape, or one that broadcasts to it, such as [M,A]."
        ) from None
    given = given[:1] if not given.strides[0] or (given == given[:1]).all() else given
    return checks.legal_mask(
        None if legal is None else given, len(given), game.states, game.actions
    )
