"""Inspecting a learner for one game: tracing checks it, hashes it, and shows what it reads."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np

from damavl_jax.arrays.trees import named
from damavl_jax.arrays.wide import Wide
from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning import on_demand
from damavl_jax.learning.algorithms import ALGORITHMS, Algorithm, is_built_in
from damavl_jax.learning.cells.calls import CellLearner, InspectedLearner, Place, Selection
from damavl_jax.learning.cells.learner import FULL_INFORMATION, Learner
from damavl_jax.learning.cells.rules.contract import Skip, Turn
from damavl_jax.learning.moves import Counts, Move
from damavl_jax.learning.probe import Probe
from damavl_jax.learning.settings import Settings
from damavl_jax.user_code import hashing, tracing

Nesting: TypeAlias = jax.tree_util.PyTreeDef
"""That of the `Settings`, which is all that a trace depends on."""


def inspect(algorithm: Algorithm, sizes: Sizes, dtype: str, settings: Settings) -> InspectedLearner:
    """Check the learner's functions, with errors that say which went wrong and how."""
    nesting = jax.tree.structure(settings)
    if is_built_in(algorithm.learner) and not (settings.eta or settings.gamma):
        inspected = _inspect_built_in(algorithm.learner, sizes, dtype, nesting)
    else:
        schedules = id(settings.eta), id(settings.gamma)
        key = sizes, dtype, tuple(settings.numbers), settings.original_bonus, schedules
        find = functools.partial(_inspect, algorithm, sizes, dtype, nesting)
        inspected = tracing.remembered(algorithm.learner, key, find)
    with tracing.in_precision(dtype):
        rule = tracing.remembered(
            algorithm.release, dtype, lambda: algorithm.release.identity(dtype)
        )
    # A built-in learner goes by its name, so that its code is free to change.
    built_in = (name for name, each in ALGORITHMS.items() if each.learner is algorithm.learner)
    identity = f"{next(built_in, inspected.identity)} {rule.lasting}"
    digest = f"{inspected.digest} {rule}"
    return dataclasses.replace(inspected, algorithm=algorithm, digest=digest, identity=identity)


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
    wanted: set[str] = set()
    calls: dict[str, tuple] = {}  # one for each function, however often it is traced

    def stand_in(name: str) -> jax.Array:
        if name == "key":
            return jax.random.key(0, impl="threefry2x32")
        return jnp.zeros(actions, dtype) if name in FULL_INFORMATION else jnp.int32(0)

    def watched(name: str) -> Callable:
        """It is hashed as a function of the public records, whatever comes to stand around it."""
        function = getattr(algorithm.learner, name)

        def call(*arguments: tuple) -> object:
            arguments = *arguments[:-1], on_demand.watched(arguments[-1], stand_in, wanted)
            calls[name] = function, *jax.tree.map(_shape, arguments)
            return function(*arguments)

        return call

    watching = dataclasses.replace(
        algorithm.learner, init=watched("init"), update=watched("update"), act=watched("act")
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
    acted_on, learned_from = _selection(state, state_in_act), _selection(move, move_in_update)
    with tracing.in_precision(dtype):
        identity = hashing.join(*(hashing.of_call(*call) for call in calls.values()))
    return dataclasses.replace(
        inspected,
        digest=f"{identity} {sorted(acted_on.names)} {sorted(learned_from.names)}",
        acted_on=acted_on,
        learned_from=learned_from,
        reads_state=place_in_init.state or place_in_act.state,
        draws_policy=place_in_policy.seed,
        identity=identity.lasting,
    ), wanted


def _selection(blank: Move, read: object) -> Selection:
    return Selection(blank, frozenset(name for name, used in named(read).items() if used))


def _shape(leaf: jax.Array) -> jax.ShapeDtypeStruct | jax.Array:
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else leaf
