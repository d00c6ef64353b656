"""The compiled draws of the output policy. All of them use integers alone."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays import draws
from damavl_jax.errors import InputError, whole
from damavl_jax.games import playing
from damavl_jax.games.dynamics import Dynamics, Faults
from damavl_jax.games.game import Game
from damavl_jax.policies import visits
from damavl_jax.policies.history import History
from damavl_jax.user_code import tracing

_BATCH = 4096
_WORDS_PER_BATCH = 2**22


class Tables(NamedTuple):
    """The fields of `Visits`, each with a leading axis of steps."""

    first: Array
    episodes: Array
    used: Array
    order: Array
    thresholds: Array  # [H, R, M, A − 1]


class Words(NamedTuple):
    """The random 32-bit words of one step."""

    state: Array  # []
    actions: Array  # [M]
    visits: Array  # [2, D, H + 1]


def tables(game: Game, history: History) -> Tables:
    def one(step: int) -> Tables:
        rows = visits.group(history, step, np.arange(game.states), game.legal[step])
        fields = (rows.first, rows.episodes, rows.used, rows.order, draws.thresholds(rows.policies))
        return jax.tree.map(np.int32, Tables(*fields))  # type: ignore[arg-type]

    return _on_device(jax.tree.map(lambda *steps: np.stack(steps), *map(one, range(game.horizon))))


def dynamics(game: Game) -> Dynamics:
    with tracing.on_the_host():
        return _on_device(playing.lay_out(game))


def _on_device(arrays: Any) -> Any:
    with jax.ensure_compile_time_eval():  # These are cached, so they must never be tracers.
        return jax.device_put(arrays)


def as_key(key: Any) -> Array:
    """A seed, a typed JAX key or a raw one, as a typed key."""
    if isinstance(key, Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        if key.shape:
            raise InputError(f"key must be one JAX key, not an array of shape {key.shape}.")
        return key
    raw = getattr(key, "shape", None) == (2,) and key.dtype == np.uint32
    words = key if raw else np.array([0, whole("key", key, 0, 2**32 - 1)], np.uint32)
    return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")


def draw_visit(words: Array, used: Array) -> Array:
    """For each count n in `used[D]`, an i ≤ n with chance w_i/(w_1 + ... + w_n); 0 if n is 0.

    The weights overflow, but P(i ≤ j) is the ratio Π_{t≤H} (j + t)/(n + t). That is the law of
    the largest X_t − t, for independent X_t uniform on 1, ..., n + t. The random `words` are
    `[2, D, H + 1]`.
    """
    offsets = jnp.arange(words.shape[-1], dtype=np.int32)[None]
    largest = (1 + _below(words, jnp.maximum(used, 1)[:, None] + offsets) - offsets).max(1)
    return jnp.minimum(largest, used)


def _below(words: Array, sizes: Array) -> Array:
    """Uniform on 0, ..., size − 1. A word from the last, incomplete round yields to its spare."""
    (word, spare), sizes = words, sizes.astype(np.uint32)
    return (jnp.where(word - word % sizes <= -sizes, word, spare) % sizes).astype(np.int32)


def pick(words: Array, thresholds: Array) -> Array:
    """An outcome for each row of `thresholds`, never one of chance 0."""
    return (thresholds <= draws.rank(words)[..., None]).sum(-1, dtype=np.int32)


def _words(tables: Tables, key: Array, episode: Array, position: Array | int) -> Words:
    """Position 0 is an episode's start, and h its h-th step. Each call is slow to compile."""
    horizon, _, agents, _ = tables.thresholds.shape
    shape = (2, tables.used.shape[-1], horizon + 1)
    key = jax.random.fold_in(jax.random.fold_in(key, episode), position)
    words = jax.random.bits(key, (1 + agents + math.prod(shape),), np.uint32)
    return Words(words[0], words[1 : 1 + agents], words[1 + agents :].reshape(shape))


def _begin(tables: Tables, words: Words, start: Array) -> Array:
    """The first index `[D]`: `start`, or uniform on 1, ..., K if that is 0."""
    trained = tables.episodes.shape[1] - (tables.first.shape[1] - 1)
    sizes = jnp.full(tables.used.shape[-1], trained, np.int32)
    return jnp.where(start > 0, start, 1 + _below(words.visits[..., 0], sizes))


def _advance(
    tables: Tables, words: Words, step: Array, state: Array, index: Array
) -> tuple[Array, Array]:
    """The index `[D]` after the draw at this step and state, and the actions `[M]`."""
    _, rows, agents, _ = tables.thresholds.shape
    first, last = tables.first[step, state], tables.first[step, state + 1] - 1

    def narrow(done: Array, found: Array) -> Array:
        probe = jnp.minimum(found + (np.int32(1 << (rows.bit_length() - 1)) >> done), last)
        return jnp.where(tables.episodes[step, probe] <= index, probe, found)

    latest = lax.fori_loop(
        np.int32(0), np.int32(rows.bit_length()), narrow, jnp.full_like(index, first)
    )
    owners = np.arange(len(index), dtype=np.int32)
    visit = draw_visit(words.visits, tables.used[step, latest, owners])
    row = tables.order[step, first + visit, owners]
    thresholds = tables.thresholds[step, row, np.arange(agents, dtype=np.int32)]
    return tables.episodes[step, row], pick(words.actions, thresholds)


@jax.jit
def begin(tables: Tables, key: Array, episode: Array, start: Array) -> Array:
    return _begin(tables, _words(tables, key, episode, 0), start)


@jax.jit
def advance(
    tables: Tables, key: Array, episode: Array, step: Array, state: Array, index: Array
) -> tuple[Array, Array]:
    return _advance(tables, _words(tables, key, episode, step + 1), step, state, index)


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, None, None, 0, None))
def _play(
    tables: Tables, game: Dynamics, key: Array, episode: Array, start: Array
) -> tuple[Array, Array, Array, Faults | None]:
    def one_step(carry: tuple[Array, Array], step: Any) -> tuple[tuple, tuple]:
        state, index = carry
        words = _words(tables, key, episode, step + 1)
        index, actions = _advance(tables, words, step, state, index)
        answer = game.step(step, state, actions, words.state)
        return (answer.next_state, index), (state, actions, answer.payoffs, answer.faults)

    words = _words(tables, key, episode, 0)
    first = game.first_state(words.state), _begin(tables, words, start)
    return game.steps.scan(one_step, first)[1]


def play(
    tables: Tables, game: Game, laid_out: Dynamics, key: Array, episodes: int, start: int
) -> list[np.ndarray]:
    """`states[N, H]`, `actions[N, H, M]` and `rewards`. Batches have one size, whatever N is."""
    horizon, _, agents, _ = tables.thresholds.shape
    batch, shape = min(_BATCH, max(1, _WORDS_PER_BATCH // (horizon * agents))), (episodes, horizon)
    arrays = [
        np.empty(shape, np.int32),
        *(np.empty((*shape, agents), x) for x in (np.int32, float)),
    ]
    for done in range(0, episodes, batch):
        numbers = np.arange(done, done + batch, dtype=np.int32)
        with tracing.on_the_host():
            *played, faults = jax.device_get(_play(tables, laid_out, key, numbers, np.int32(start)))
        for place in np.argwhere(faults.rewards.any(-1) | faults.transition) if faults else ():
            found = Faults(*(x[*place] for x in faults))
            playing.refuse(game, found, place[1], played[0][*place], played[2][*place])
        for array, part in zip(arrays, played, strict=True):
            array[done : done + batch] = part[: episodes - done]
    return arrays
