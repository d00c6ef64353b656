"""Inspecting a learner for one game: tracing checks it, hashes it, and shows what it reads."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np

from damavl_jax.arrays.wide import Wide
from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning.algorithms import ALGORITHMS, Algorithm, is_built_in, with_identity
from damavl_jax.learning.cells.calls import CellLearner, InspectedLearner, Place
from damavl_jax.learning.cells.learner import FULL_INFORMATION, Cell, Feedback, Learner
from damavl_jax.learning.cells.rules.contract import Skip, Turn
from damavl_jax.learning.moves import Counts, Move
from damavl_jax.learning.on_demand import Watcher
from damavl_jax.learning.probe import Probe, Selection
from damavl_jax.learning.settings import Settings
from damavl_jax.user_code import tracing

Nesting: TypeAlias = jax.tree_util.PyTreeDef
"""That of the `Settings`, which is all that a trace depends on."""


def inspect(algorithm: Algorithm, sizes: Sizes, dtype: str, settings: Settings) -> InspectedLearner:
    """Check the learner's functions, with errors that say which went wrong and how."""
    nesting = jax.tree.structure(settings)
    if is_built_in(algorithm.learner) and not (settings.eta or settings.gamma):
        inspected = _inspect_built_in(cast(Learner, algorithm.learner), sizes, dtype, nesting)
    else:
        schedules = id(settings.eta), id(settings.gamma)
        key = sizes, dtype, tuple(settings.numbers), settings.original_bonus, schedules
        find = functools.partial(_inspect, algorithm, sizes, dtype, nesting)
        inspected = tracing.remembered(algorithm.learner, key, find)
    return with_identity(inspected, algorithm)


@functools.lru_cache(maxsize=256)
def _inspect_built_in(
    learner: Learner, sizes: Sizes, dtype: str, nesting: Nesting
) -> InspectedLearner:
    algorithm = next(each for each in ALGORITHMS.values() if each.learner is learner)
    return dataclasses.replace(_inspect(algorithm, sizes, dtype, nesting), checked=False)


def _inspect(algorithm: Algorithm, sizes: Sizes, dtype: str, nesting: Nesting) -> InspectedLearner:
    """The first trace finds the fields on demand that it reads. If any, a second one gives them."""
    unknown = Selection(blank=(), names=frozenset())
    inspected = InspectedLearner(
        digest="",
        sizes=sizes,
        dtype=dtype,
        reads=frozenset(),
        checked=True,
        algorithm=algorithm,
        acted_on=unknown,
        learned_from=unknown,
    )
    inspected, wanted = _traced(inspected, nesting)
    if wanted:
        inspected, _ = _traced(dataclasses.replace(inspected, reads=frozenset(wanted)), nesting)
    return inspected


def _traced(inspected: InspectedLearner, nesting: Nesting) -> tuple[InspectedLearner, set[str]]:
    """`inspected` with all that its traces show, and the fields that it read and was not given."""
    algorithm, dtype, actions = inspected.algorithm, inspected.dtype, inspected.sizes.actions

    def stand_in(name: str) -> jax.Array:
        if name == "key":
            return jax.random.key(0, impl="threefry2x32")
        return jnp.zeros(actions, dtype) if name in FULL_INFORMATION else jnp.int32(0)

    watcher, own = Watcher((Cell, Feedback), stand_in), inspected.learner
    watching = dataclasses.replace(
        own,
        init=watcher.watch("init", own.init),
        update=watcher.watch("update", own.update),
        act=watcher.watch("act", own.act),
    )
    watched_algorithm = dataclasses.replace(algorithm, learner=watching)

    # Arguments of the right shapes and dtypes. Their values do not matter.
    count, real, seed = cast(Any, (np.int32(0), np.zeros((), dtype), np.uint32(0)))
    legal, policy = cast(Any, (np.ones(actions, bool), np.zeros(actions, dtype)))
    place = Place(step=count, state=count, legal=legal, agent=count, serial=count, seed=seed)
    counts = Counts(holding=Wide(count, count), used=count, holding_at_used=real, skipped=count)
    settings = nesting.unflatten([real] * nesting.num_leaves)
    learner = CellLearner(dataclasses.replace(inspected, algorithm=watched_algorithm), settings)

    def traced(function: Callable, *arguments: object) -> Probe:
        where = f"algorithm {algorithm.name!r}, {function.__name__}"
        return Probe(where, dtype, function, *arguments)

    init = traced(CellLearner.init, learner, place)
    state, value = init.result
    act = traced(CellLearner.act, learner, state, place, count, counts, value)
    move = Move(
        policy=policy,
        counts=cast(Counts, None),
        action=count,
        chance=real,
        reward=real,
        delay=count,
        rewards=policy,
        expected_rewards=policy,
        value=value,
        next_value=value,
        episode=count,
    )
    turn = Turn(step=count, number=count, holding=real, used=count)
    skip = Skip(skipped=cast(Any, np.False_), latest_value=value, episode=count)
    update = traced(CellLearner.update, learner, state, move, turn, skip)

    _, place_in_init = init.read()
    _, state_in_act, place_in_act, *_ = act.read()
    _, _, place_in_policy, *_ = act.read(by_first_result=True)
    _, _, move_in_update, *_ = update.read()
    acted_on, learned_from = Selection.of(state, state_in_act), Selection.of(move, move_in_update)
    identity = watcher.identity(dtype)
    return dataclasses.replace(
        inspected,
        digest=f"{identity} {sorted(acted_on.names)} {sorted(learned_from.names)}",
        acted_on=acted_on,
        learned_from=learned_from,
        reads_state=place_in_init.state or place_in_act.state,
        draws_policy=place_in_policy.seed,
        identity=identity.lasting,
    ), watcher.wanted
