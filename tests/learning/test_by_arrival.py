"""Both ways of keeping visits in their order of arrival, against a sorted list."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from damavl_jax.arrays import mapping, rows
from damavl_jax.arrays.mapping import Compiler
from damavl_jax.arrays.tables import Row
from damavl_jax.delays.model import NEVER
from damavl_jax.learning.cells.rules.by_arrival import Calendar, SortedLine
from damavl_jax.learning.moves import Visit
from damavl_jax.learning.storage import Storage
from damavl_jax.simulation import preparing

AGENTS, EPISODES, PAUSE = 3, 150, 70


def heavy_tailed_arrivals():
    """`[episode, agent]`. Some wait for several turns of a wheel, some tie, and some are lost."""
    rng = np.random.default_rng(0)
    delays = np.minimum(4 * rng.pareto(0.8, (EPISODES, AGENTS)), 90).astype(np.int32)
    arrivals = np.arange(2, EPISODES + 2, dtype=np.int32)[:, None] + delays
    return np.where(rng.random(delays.shape) < 0.1, np.int32(NEVER), arrivals)


def empty(kind, slots):
    storage = Storage(1, "float32", True, slots, slots, False, False, False)
    blank = Row(None, jnp.zeros(1, np.int32))
    return jax.vmap(lambda: kind.create(storage, blank), axis_size=AGENTS)()


def play(waiting, log, arrivals, first, compiler=Compiler.XLA, masks=False):
    """An entry is its visit's number. The log has each agent's n and its order of use."""

    def visit_once(carry, item):
        (waiting, (used, order)), (episode, arrival) = carry, item
        visit = Visit(step=0, state=jnp.int32(0), number=episode, episode=episode)
        order, used, found = waiting.use_arrived(
            visit, lambda order, entry, n: order.at[n - 1].set(entry.data), order, used
        )
        waiting, full = waiting.add(visit, found, arrival, Row(None, episode))
        return (waiting, (used, order)), (used, full)

    def of_agent(waiting, log, arrivals):
        episodes = first + jnp.arange(len(arrivals))
        return jax.lax.scan(visit_once, (waiting, log), (episodes, arrivals))

    with mapping.suited_to(compiler), rows.by_masks(masks):
        return jax.device_get(jax.jit(jax.vmap(of_agent))(waiting, log, arrivals.T))


NOTHING_USED = np.zeros(AGENTS, np.int32), np.zeros((AGENTS, EPISODES), np.int32)


@pytest.mark.parametrize(
    ("before", "after", "options"),
    [
        (Calendar, SortedLine, {"compiler": Compiler.NATIVE}),
        (SortedLine, Calendar, {"masks": True}),
    ],
)
def test_visits_are_used_as_they_arrive_also_across_a_checkpoint(before, after, options):
    arrivals = heavy_tailed_arrivals()
    (waiting, log), early = play(empty(before, 32), NOTHING_USED, arrivals[:PAUSE], 1, **options)
    saved, loaded = waiting.save(PAUSE), jax.tree.map(np.array, empty(after, 64))
    assert saved[-1].max() > 8  # more than the native engine sorts at a time
    loaded.load(saved)
    jax.tree.map(np.testing.assert_array_equal, loaded.save(PAUSE), saved)
    (_, (used, order)), late = play(loaded, log, arrivals[PAUSE:], PAUSE + 1, **options)

    counts, full = (np.concatenate(both, 1) for both in zip(early, late, strict=True))
    assert not full.any()
    for agent, own in enumerate(arrivals.T):
        assert counts[agent].tolist() == [(own <= k).sum() for k in range(1, EPISODES + 1)]
        wanted = 1 + np.argsort(own, kind="stable")[: used[agent]]
        assert order[agent, : used[agent]].tolist() == wanted.tolist()


@pytest.mark.parametrize("kind", [Calendar, SortedLine])
def test_a_buffer_that_is_too_small_says_so(kind):
    arrivals = np.arange(2, 42, dtype=np.int32)[:, None] + np.array([0, 14, 15], np.int32)
    _, (_, full) = play(empty(kind, 16), NOTHING_USED, arrivals, 1)
    assert full.any(1).tolist() == [False, False, True]


def test_a_long_geometric_delay_starts_with_room_for_all_in_flight():
    job = preparing.prepare("chicken", "geometric:mean=500", "exp3", 20_000)
    assert job.structure.pending == 1_024


def test_a_cell_learner_beside_an_agent_starts_with_room_for_its_history():
    job = preparing.prepare("chicken", "constant:delay=100", "naive+epsilon-q", 20_000)
    assert job.structure.history == 128
