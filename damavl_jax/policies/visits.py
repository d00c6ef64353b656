"""One step of a history, sorted by state so that each cell's visits lie together.

A state's block starts with a row for uniform play, which stands for episode 0. Its i-th visit
follows i rows later, so a used count is an offset into the block.
"""

from typing import NamedTuple

import numpy as np

from damavl_jax.policies.history import History, usable_from


class Visits(NamedTuple):
    """R = S + K rows. D is 1 for shared draws, and M where each agent draws alone."""

    first: np.ndarray  # [S + 1]: where each block starts
    states: np.ndarray  # [R]: places in the list of states given to `group`
    episodes: np.ndarray  # [R]
    policies: np.ndarray  # [R, M, A], float64
    used: np.ndarray  # [R, D]: the count that a draw reads after this visit
    order: np.ndarray  # [R, D]: at offset i of a block, the row of the i-th visit to be used


def group(history: History, step: int, states: np.ndarray, legal: np.ndarray) -> Visits:
    """The blocks of the ascending `states`, whose legal actions are `legal[S, M, A]`."""
    blocks = np.arange(len(states))
    places = np.concatenate([blocks, np.searchsorted(states, history.states[:, step])])
    rows = np.argsort(places, kind="stable")
    places = places[rows]

    def arranged(visits: np.ndarray) -> np.ndarray:
        return np.concatenate([np.zeros((len(states), *visits.shape[1:]), int), visits])[rows]

    policies = np.concatenate([legal, history.policies[:, step]], dtype=np.float64)[rows]
    used = arranged(history.used[:, step])
    if history.delays is None:
        used, order = used.max(1, keepdims=True), np.arange(len(rows))[:, None]
    else:
        # The sort is stable, so rewards that arrive together stay in happening order.
        arrivals = arranged(np.where(history.on_arrival, usable_from(history.delays[:, step]), 0))
        order = np.stack([np.lexsort((own, places)) for own in arrivals.T], 1)
    return Visits(
        np.searchsorted(places, np.arange(len(states) + 1)),
        places,
        arranged(np.arange(1, len(history.states) + 1)),
        policies / policies.sum(-1, keepdims=True),
        used,
        order,
    )
