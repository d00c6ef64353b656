"""What a run of a continuing game needs before it starts, and on the host after each record.

Its gaps are not streamed. The run records the agents' policies, and the host solves for their
values in float64. So a float32 run can still tell a gain of 1e-7 from none.
"""

from collections.abc import Sequence

import numpy as np

from damavl_jax.engines.contract import Records
from damavl_jax.errors import InputError
from damavl_jax.evaluation.stationary import Stationary
from damavl_jax.games.game import Game
from damavl_jax.user_code import tracing


def evaluator(game: Game, gap: str, measures: Sequence[str]) -> Stationary | None:
    """None if no gap is wanted. Refuses those that belong to an output policy."""
    if gap not in ("auto", "exact", "none") or "ce_gap" in measures:
        name = "ce_gap" if "ce_gap" in measures else f"the {gap} gap"
        raise InputError(
            f"{name} is that of an output policy, which needs a horizon. {game.name} continues for "
            "ever, so it has the exact nash_gap, or with gap='none' no gap."
        )
    if gap == "none" and "nash_gap" not in measures:
        return None
    return tracing.remembered(game, "stationary", lambda: Stationary(game))


def appraise(evaluators: Sequence[Stationary], policies: np.ndarray) -> Records:
    """The variables of `policies[run, record, S, M, A]`, with an evaluator for each run."""
    runs, records, _, agents, _ = policies.shape
    value, gain = np.empty((2, runs, records, agents))
    for run, evaluator in enumerate(evaluators):
        for record, policy in enumerate(policies[run]):
            # A greedy policy often stays the same from one record to the next.
            if not record or not np.array_equal(policy, policies[run, record - 1]):
                found = evaluator.evaluate(policy)
            value[run, record], gain[run, record] = found.value, found.gain
    return {"nash_gap": gain.max(-1), "value": value, "gain": gain}
