"""The streaming evaluator: the worth of the episode policy and the output policy as they grow.

After an episode, each visited state gets Q, the expectation under the policies just played of
the reward plus the next step's current worth. G is the α-weighted mean of a state's Qs, and
the state is now worth its G as of the largest used count. Nothing else of the past is needed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from damavl_jax.evaluation import exact, informed, tree
from damavl_jax.evaluation.informed import Later
from damavl_jax.learning import means
from damavl_jax.learning.rules.common import Sizes, Visit
from damavl_jax.learning.tables import Row, Table, Use, slot

INFORMED, SWAPS, EXACT, INDEPENDENT = "informed", "swaps", "exact", "independent"
"""The kinds. `swaps` gives the CE-gap, and the last is the exact gap of agents who draw alone.

Those agents average their own sequences in their own order of use, so their learners carry G.
"""


class Start(NamedTuple):
    """A stream's constants for a block of cells."""

    links: tree.Links | None
    mean: Any  # G before any visit is used, with a first axis of cells
    shown: Any


class Stream(NamedTuple):
    means: Table | None  # G of all visits
    history: Table | None  # a visit's number and G, from the largest used count on
    shown: Table  # what the step before needs of each state


class Seen(NamedTuple):
    """What a state was worth at a visit."""

    used: Array  # the visit as of which
    mean: Any  # G, unless the history has it


def init(kind: str, start: Start, sizes: Sizes, read_together: bool) -> Stream:
    use = Use.RANGE if read_together else Use.CELL
    shown = Table.create((len(start.shown[-1]),), start.shown, use)
    if kind == INDEPENDENT:
        return Stream(None, None, shown)
    first = Row(sizes.zeros()[0], start.mean)
    history = sizes.table(first, Use.SLOT, sizes.lag) if sizes.delayed else None
    return Stream(sizes.table(means.start(start.mean)), history, shown)


def reveal(
    kind: str, stream: Stream, cell: Array, used: Array, riders: Any, legal: Array
) -> tuple[Stream, Seen]:
    """Show what a state is worth, now that the agent that is furthest has `used` visits."""
    if stream.history:
        used, mean = stream.history.read(cell, slot(used, stream.history.shape[1]))
    else:
        mean = stream.means.read(cell).value if stream.means else exact.Sequences(None, riders)
    shown = informed.worth(mean, legal) if kind in (INFORMED, SWAPS) else mean
    stream = stream._replace(shown=stream.shown.write(cell, row=shown))
    return stream, Seen(used, None if stream.history else mean)


def recall(stream: Stream, cell: Array, seen: Seen) -> Any:
    """The G that was `seen` in this episode."""
    if not stream.history:
        return seen.mean
    return stream.history.read(cell, slot(seen.used, stream.history.shape[1])).data


def expect(
    kind: str,
    model: Any,
    links: Any,
    row: Array,
    policy: Array,
    later: Later | None,
    actions: tuple[int, ...],
) -> Any:
    """Q of a visit, once the later steps of its episode have been revealed."""
    if kind == INDEPENDENT:
        return exact.extend(links, row, policy, later)
    if kind == EXACT:
        return exact.expect(model, links, row, policy, later, actions)
    prospects = informed.expect(model, row, policy, later, actions)
    return informed.swaps(prospects, policy) if kind == SWAPS else prospects


def observe(stream: Stream, visit: Visit, seen: Seen, expected: Any, horizon: int) -> Stream:
    """Average a visit's Q into G.

    A full history keeps overwriting its last entry, which is harmless behind a reward that never
    comes. If an entry that was lost is ever needed, `reveal` sees another visit than it asked for.
    """
    table, history, shown = stream
    if table:
        mean = means.include(table.read(visit.cell), expected, visit.number, horizon)
        table = table.write(visit.cell, row=mean)
    if history:
        position = slot(
            jnp.minimum(visit.number, seen.used + history.shape[1] - 1), history.shape[1]
        )
        history = history.write(visit.cell, position, row=Row(visit.number, mean.value))
    return Stream(table, history, shown)


def first_rows(start: Start, count: int) -> Any:
    return jax.tree.map(lambda x: x[:count], start.mean)
