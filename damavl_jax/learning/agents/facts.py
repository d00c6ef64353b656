"""What a group of agents is told of a game, worked out on the host."""

import jax
import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.games import means, steps
from damavl_jax.games.game import Game
from damavl_jax.learning.agents.calls import Facts, InspectedAgent
from damavl_jax.learning.settings import Settings
from damavl_jax.user_code import tracing


def of_group(
    game: Game, inspected: InspectedAgent, agents: tuple[int, ...], settings: Settings
) -> Facts:
    """Only the large arrays that it reads are given."""
    switch = getattr(inspected.agent, "means_if", None)
    with_means = "mean_rewards" in inspected.reads and (switch is None or settings[switch] != 0)
    wanted = agents, inspected.dtype, "legal" in inspected.reads, bool(with_means)
    try:
        return tracing.remembered(game, ("facts", wanted), lambda: _facts(game, *wanted))
    except InputError as error:
        name = inspected.algorithm.name
        raise InputError(f"algorithm {name!r} reads me.mean_rewards, but {error}") from None


def _facts(
    game: Game, agents: tuple[int, ...], dtype: str, with_legal: bool, with_means: bool
) -> Facts:
    def own(table: np.ndarray) -> np.ndarray:
        """`[H or 1, S, M, A]`, with the group's agents first."""
        return np.ascontiguousarray(np.moveaxis(table[:, :, agents], 2, 0))

    legal = own(game.legal[:1] if game.stationary else game.legal) if with_legal else None
    facts = Facts(
        agent=np.array(agents, np.int32),
        bounds=steps.bounds(game).T[agents, :],
        discount=None if game.discount is None else game.discount[list(agents)],
        legal=None if legal is None or legal.all() else legal,
        mean_rewards=own(means.against_uniform(game)) if with_means else None,
    )
    return jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, facts)
