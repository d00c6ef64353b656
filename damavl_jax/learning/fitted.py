"""A learner fitted to a game: traced once to check it, and to see what it reads."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax import draws, hashing, tracing
from damavl_jax.errors import InputError
from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning.algorithms import ALGORITHMS, Algorithm, is_built_in
from damavl_jax.learning.protocol import Asked, Cell, Feedback
from damavl_jax.learning.rules.common import LearnerState
from damavl_jax.learning.settings import Settings
from damavl_jax.learning.visits import Counts
from damavl_jax.learning.wide import Wide


class Place(NamedTuple):
    """Where a cell is, as its learner sees it."""

    step: Array
    state: Array  # the game's own number
    legal: Array  # [A]
    agent: Array
    number: Array  # which with the seed decides its keys, and is different for every cell
    seed: Array


class Played(NamedTuple):
    """The part of a `Feedback` that has to be kept from the visit."""

    action: Any
    chance: Any
    policy: Any
    reward: Any
    value: Any
    next_value: Any
    delay: Any = None
    episode: Any = None  # from which a skipped visit has waited
    rewards: Any = None
    expected_rewards: Any = None


def named(tree: Any) -> dict[str, Any]:
    """A pytree's leaves by their paths."""
    pairs = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in pairs}


class Selection(NamedTuple):
    """Those leaves of a pytree that a function reads. Only they are stored."""

    blank: Any
    names: frozenset[str]

    def pick(self, tree: Any) -> dict[str, Any]:
        return {name: leaf for name, leaf in named(tree).items() if name in self.names}

    def restore(self, picked: dict[str, Any]) -> Any:
        leaves = (picked.get(name, zeros) for name, zeros in named(self.blank).items())
        return jax.tree.unflatten(jax.tree.structure(self.blank), leaves)


@dataclasses.dataclass(frozen=True)
class FittedLearner:
    """They are equal if they compute the same, so they can key a compilation."""

    digest: str  # of what it computes and stores, in this process
    sizes: Sizes
    dtype: str
    algorithm: Algorithm = dataclasses.field(compare=False)
    acted_on: Selection = dataclasses.field(compare=False)  # of the state, by `act`
    learned_from: Selection = dataclasses.field(compare=False)  # of a `Played`, by `update`
    reads_state: bool = dataclasses.field(default=False, compare=False)
    asked: frozenset[str] = frozenset()  # the fields that it gets on demand
    checked: bool = True  # whether it runs code of a user's, whose policies must be checked
    identity: str = dataclasses.field(default="", compare=False)  # as a sweep's folder has it

    @property
    def blank_value(self) -> Any:
        return self.learned_from.blank.value

    def init(self, place: Place, settings: Settings) -> tuple[LearnerState, Any]:
        """A cell's first state and value."""
        zero = jnp.zeros((), np.int32)
        cell = self._cell(place, zero, Counts.zeros(self.dtype), None, settings)
        result = self.algorithm.learner.init(cell)
        if not isinstance(result, tuple) or len(result) != 2:
            raise InputError(f"it must return (state, value), not {_describe(result)}.")
        return jax.tree.map(self._as_array, result)

    def act(
        self,
        state: LearnerState,
        place: Place,
        visits: Array,
        counts: Counts,
        value: Any,
        settings: Settings,
    ) -> tuple[Array, Any]:
        """The policy `[A]` and the new value at the visit with the number `visits`."""
        cell = self._cell(place, visits, counts, value, settings)
        result = self.algorithm.learner.act(state, cell)
        if not isinstance(result, tuple) or len(result) != 2:
            raise InputError(f"it must return (probabilities, value), not {_describe(result)}.")
        policy = np.zeros(self.sizes.actions, self.dtype)
        return _like(policy, result[0], "probabilities"), _like(value, result[1], "value")

    def update(
        self,
        state: LearnerState,
        played: Played,
        visit: Array,
        holding: Array,
        used: Array,
        skipped: Any,
        latest: Any,
        step: Array,
        episode: Array,
        settings: Settings,
    ) -> LearnerState:
        """The state after one more visit.

        For a skipped one, `latest` is the cell's value now and `episode` is the present one.
        """
        skipped = jnp.asarray(skipped)
        unseen = {"reward": 0, "rewards": 0, "expected_rewards": 0}
        if "delay" in self.asked:
            unseen["delay"] = episode - played.episode
        known = {k: x for k, x in played._asdict().items() if k != "episode"}
        for name, other in unseen.items():
            known[name] = None if known[name] is None else jnp.where(skipped, other, known[name])
        feedback = Feedback(
            **known,
            visit=visit,
            holding=holding,
            used=used,
            skipped=skipped,
            latest_value=jax.tree.map(lambda x: jnp.where(skipped, x, jnp.zeros_like(x)), latest),
            step=step,
            horizon=self.sizes.horizon,
            actions=self.sizes.actions,
            settings=settings,
        )
        return _like(state, self.algorithm.learner.update(state, feedback), "state")

    def _cell(
        self, place: Place, visits: Array, counts: Counts, value: Any, settings: Settings
    ) -> Cell:
        numbers = visits, counts.used, counts.holding.to_float(self.dtype), counts.holding_at_used
        agent = place.agent if "agent" in self.asked else None
        key = draws.of_visit(place.seed, place.number, visits) if "key" in self.asked else None
        return Cell(*place[:2], *self.sizes[1:], place.legal, *numbers, value, settings, agent, key)

    def _as_array(self, leaf: Any) -> Array:
        array = jnp.asarray(leaf)
        if not isinstance(array.dtype, np.dtype) or array.dtype.kind not in "biuf":
            hint = " Draw from cell.key, which is new at each visit." * ("key" in str(array.dtype))
            raise InputError(
                f"a state or value can hold real numbers only, not {array.dtype}.{hint}"
            )
        return jnp.asarray(array, self.dtype if array.dtype.kind == "f" else array.dtype)


def bound(value: Any, name: str, shape: tuple[int, ...], dtype: str) -> Array:
    """A value's field or key `upper` or `lower`. NaN for a learner that has no such number."""
    found: Any = value.get(name) if isinstance(value, Mapping) else getattr(value, name, None)
    return jnp.full(shape, found if getattr(found, "shape", None) == shape else np.nan, dtype)


def fit(algorithm: Algorithm, sizes: Sizes, dtype: str, settings: Settings) -> FittedLearner:
    """Check the learner's functions, with errors that say which went wrong and how."""
    nesting = jax.tree.structure(settings)
    if is_built_in(algorithm.learner) and not (settings.eta or settings.gamma):
        fitted = _fit_built_in(algorithm.learner, sizes, dtype, nesting)
    else:
        schedules = id(settings.eta), id(settings.gamma)
        key = sizes, dtype, tuple(settings.numbers), settings.original_bonus, schedules
        find = functools.partial(_fit, algorithm, sizes, dtype, nesting)
        fitted = tracing.remembered(algorithm.learner, key, find)
    with tracing.in_precision(dtype):
        rule = tracing.remembered(
            algorithm.release, dtype, lambda: algorithm.release.identity(dtype)
        )
    # A built-in learner goes by its name, so that its code is free to change.
    built_in = (name for name, each in ALGORITHMS.items() if each.learner is algorithm.learner)
    identity = f"{next(built_in, fitted.identity)} {rule.lasting}"
    digest = f"{fitted.digest} {rule}"
    return dataclasses.replace(fitted, algorithm=algorithm, digest=digest, identity=identity)


@functools.lru_cache(maxsize=256)
def _fit_built_in(learner: Any, sizes: Sizes, dtype: str, nesting: Any) -> FittedLearner:
    algorithm = next(a for a in ALGORITHMS.values() if a.learner is learner)
    return dataclasses.replace(_fit(algorithm, sizes, dtype, nesting), checked=False)


def _fit(algorithm: Algorithm, sizes: Sizes, dtype: str, nesting: Any) -> FittedLearner:
    asked: frozenset[str] = frozenset()
    while True:
        try:
            return _fit_with(asked, algorithm, sizes, dtype, nesting)
        except Asked as field:
            if str(field) in asked:
                raise InputError(f"algorithm {algorithm.name!r} set {field} to None.") from None
            asked |= {str(field)}


def _fit_with(
    asked: frozenset[str], algorithm: Algorithm, sizes: Sizes, dtype: str, nesting: Any
) -> FittedLearner:
    count, real, legal = cast(Any, (np.int32(0), np.zeros((), dtype), np.ones(sizes.actions, bool)))
    place = Place(count, count, legal, count, count, cast(Any, np.uint32(0)))
    counts = Counts(Wide(count, count), count, real, count)
    settings = nesting.unflatten([real] * nesting.num_leaves)
    calls: dict[str, tuple] = {}  # One for each function, however often it is traced.

    def noted(name: str, function: Callable) -> Callable:
        """It is hashed as a function of the public records, whatever comes to stand around it."""

        def call(*arguments: Any) -> Any:
            calls[name] = (function, *jax.tree.map(_blank, arguments))
            return function(*arguments)

        return call

    learner, nothing = algorithm.learner, Selection(None, frozenset())
    functions: Any = {x: noted(x, getattr(learner, x)) for x in ("init", "update", "act")}
    noting = dataclasses.replace(algorithm, learner=dataclasses.replace(learner, **functions))
    fitted = FittedLearner("", sizes, dtype, noting, nothing, nothing, asked=asked)

    def trace(function: Callable, *arguments: Any) -> tuple[Any, Any]:
        """The result as zeros, and for each leaf of the arguments whether it is read."""
        where = f"algorithm {algorithm.name!r}, {function.__name__}"
        with tracing.explained(where), tracing.in_precision(dtype):
            jaxpr, shapes = tracing.trace(function, *arguments)
        read = jax.tree.unflatten(jax.tree.structure(arguments), tracing.inputs_read(jaxpr))
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes), read

    def selection(blank: Any, read: Any) -> Selection:
        return Selection(blank, frozenset(name for name, used in named(read).items() if used))

    (state, value), (at_init, _) = trace(fitted.init, place, settings)
    (policy, _), (acted_on, at_act, *_) = trace(
        fitted.act, state, place, count, counts, value, settings
    )
    more = {"delay": count, "rewards": policy, "expected_rewards": policy}
    more = {k: more[k] for k in asked & more.keys()} | (
        {"episode": count} if "delay" in asked else {}
    )
    played = Played(count, real, policy, real, value, value, **more)
    _, (_, learned_from, *_) = trace(
        fitted.update, state, played, count, real, count, np.False_, value, count, count, settings
    )
    parts = selection(state, acted_on), selection(played, learned_from)
    with tracing.in_precision(dtype):
        identity = hashing.join(*(hashing.of_call(*call) for call in calls.values()))
    digest = f"{identity} {[sorted(part.names) for part in parts]}"
    reads_state = at_init.state or at_act.state
    return FittedLearner(
        digest, sizes, dtype, algorithm, *parts, reads_state, asked, identity=identity.lasting
    )


def _blank(leaf: Any) -> Any:
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else leaf


def _describe(tree: Any) -> str:
    def shape(leaf: Any) -> str:
        return (
            f"{jnp.result_type(leaf)}{list(np.shape(leaf))}"
            if hasattr(leaf, "shape")
            else repr(leaf)
        )

    return f"{jax.tree.map(shape, tree)}".replace("'", "")[:200]


def _like(old: Any, new: Any, what: str) -> Any:
    """`new` in the dtypes of `old`, whose structure and shapes it must have."""

    def fits(before: Any, after: Any) -> bool:
        narrows = before.dtype.kind != "f" and jnp.issubdtype(jnp.result_type(after), jnp.floating)
        return before.shape == np.shape(after) and not narrows

    same = operator.eq(jax.tree.structure(old), jax.tree.structure(new))
    if not same or not all(jax.tree.leaves(jax.tree.map(fits, old, new))):
        source = "one for each of cell.actions" if what == "probabilities" else "as from init"
        raise InputError(f"its {what} must be {_describe(old)}, {source}, not {_describe(new)}.")
    return jax.tree.map(lambda before, after: jnp.asarray(after).astype(before.dtype), old, new)
