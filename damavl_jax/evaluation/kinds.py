"""Which gap a game can afford, and the game laid out for it."""

import math
from collections.abc import Sequence

import jax
import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.evaluation import tree
from damavl_jax.evaluation.exact import Exact
from damavl_jax.evaluation.gap import EMPIRICAL, EXACT, INDEPENDENT, INFORMED, SWAPS, Gap
from damavl_jax.evaluation.informed import Empirical, Informed, Swaps
from damavl_jax.games import means, steps, tabular
from damavl_jax.games.dynamics import Dynamics
from damavl_jax.games.formulas import dynamics as formulas
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.game import Game

LONGEST_UNROLLED = 2
"""A longer game is scanned, unless its gap is exact."""

AUTO_WORK, AUTO_JOINT_ACTIONS = 2**25, 2**12
"""The dearest expectation that `auto` takes: by a game's formulas, or by listing its table."""

_STEPWISE = {INFORMED: Informed, SWAPS: Swaps, EMPIRICAL: Empirical}
"""The kinds that need no history tree, by name."""


def lay_out(
    game: Game, kinds: Sequence[str], dtype: str, expects: bool = False
) -> tuple[Dynamics, dict[str, Gap]]:
    """The game and each kind of gap, as pytrees of NumPy arrays in learning units.

    With `expects`, the game gives expectations even if no gap needs them.
    """
    on_tree = bool({EXACT, INDEPENDENT} & {*kinds})
    expects = expects or bool({INFORMED, SWAPS} & {*kinds})
    scanned, dynamics = game.horizon > LONGEST_UNROLLED and not on_tree, None
    if isinstance(game, FormulaGame) and not (on_tree or (expects and game.rules.obstacle(game))):
        dynamics = formulas.for_learning(game, scanned, dtype, expects)
    parts = [] if dynamics else steps.split(game, share_states=scanned)

    def made(kind: str) -> Gap:
        if kind in _STEPWISE:
            return _STEPWISE[kind]()
        return Exact(*tree.build(parts, game.actions, shared=kind == EXACT), shared=kind == EXACT)

    expects = expects or any(kind != INDEPENDENT for kind in kinds)
    both = (
        dynamics or tabular.for_learning(steps.with_tables(game), parts, scanned, expects),
        {kind: made(kind) for kind in kinds},
    )
    return jax.tree.map(lambda x: np.asarray(x, dtype) if x.dtype.kind == "f" else x, both)


def affordable(game: Game, gap: str, budget: int, shared: bool = True) -> tuple[str, str | None]:
    """What a user's `gap` is called in a result, and its kind. Refuses one that is out of reach.

    `shared` says whether the agents share their draws.
    """
    if gap == "informed":
        require_expectations(game, "the informed gap")
    if gap == "none" or gap in _STEPWISE:
        return gap, None if gap == "none" else gap
    assert gap in ("auto", "exact"), f"the gap {gap} is not in _STEPWISE"
    # In one step a deviator can have seen no draw, so the informed gap is the exact one.
    simple = game.horizon == 1 and shared
    obstacle = _tree_obstacle(game, budget)
    if not obstacle and not (simple and isinstance(game, FormulaGame)):
        return "exact", EXACT if shared else INDEPENDENT
    if gap == "auto" and obstacle and not _cheap_expectations(game):
        return "empirical", EMPIRICAL
    if simple:
        require_expectations(game, "the exact gap")
        return "exact", INFORMED
    if gap == "auto":
        return "informed", INFORMED
    remedy = (
        "gap='empirical', which works for every game"
        if means.obstacle(game)
        else "the informed gap, an upper bound (for naive, of the shared output rule)"
        + "; the Markov gap bounds it from below" * (not isinstance(game, FormulaGame))
    )
    raise InputError(f"the exact gap is out of reach: {obstacle}. Use {remedy}.")


def require_expectations(game: Game, what: str) -> None:
    if obstacle := means.obstacle(game):
        raise InputError(
            f"{what} needs expectations, and {game.name} cannot give them: {obstacle}. Use "
            "gap='empirical' in a run, or the measures policy, returns and regret. They work "
            "for every game."
        )


def _cheap_expectations(game: Game) -> bool:
    if not isinstance(game, FormulaGame):
        return True
    if not game.rules.obstacle(game):
        return game.rules.work(game) <= AUTO_WORK
    return not game.table_obstacle and math.prod(game.actions) <= AUTO_JOINT_ACTIONS


def _tree_obstacle(game: Game, budget: int) -> str | None:
    if game.horizon > tree.MAX_HORIZON:
        return f"it is limited to {tree.MAX_HORIZON} steps, and this game has {game.horizon}"
    if isinstance(game, FormulaGame):
        if obstacle := game.table_obstacle:
            return obstacle
        if (joint := math.prod(game.actions)) > budget:
            return f"it has {joint:,} joint actions, and tree_budget allows {budget:,} entries"
    if (size := tree.size(steps.split(game))) <= budget:
        return None
    count = f"{size:,.12g}" if size < 1e12 else f"{size:.2g}"
    return f"the history tree has {count} entries, and tree_budget allows {budget:,}"
