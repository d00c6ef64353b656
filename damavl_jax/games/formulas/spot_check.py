"""A user's `expect`, held against `reward` and `transition` for every agent and action.

Where at most two agents mix, the true expectation is a short sum. Where all agents mix, it is
sampled. Both call the functions on a few joint actions at a time, so memory stays bounded.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays.rows import Numbers
from damavl_jax.errors import InputError
from damavl_jax.games.formulas.rules import Outline
from damavl_jax.user_code import tracing
from damavl_jax.user_code.hashing import Identity

_REFUSED, _WARNED = 3e-3, 1e-4
"""Errors, as shares of the range of the rewards or of a probability."""

_STANDARD_ERRORS = 7

_AT_ONCE = 2**21
"""The calls that are made side by side compute about this many numbers."""

_EXACT_WORK, _SAMPLED_WORK = 2**29, 2**27
"""About how many numbers the trials of each kind compute, unless their fewest need more."""

_EXACT_PROFILES = (2, 256)
_SAMPLED_TRIALS = (2, 8)
_SAMPLES = (2**12, 2**16)
"""The fewest and the most: pure profiles, trials in which all agents mix, and samples in each."""

_MIXERS = (0, 0, 0, 0, 1, 2)
"""How many agents mix, in the exact trials in turn."""

Expected = Callable[[Array, Array, Array], tuple[Array, Array | None]]

_passed: set[tuple[Identity, str]] = set()


class _CheckedCell(NamedTuple):
    step: Numbers  # int32
    state: Numbers


class _Truth(NamedTuple):
    """What `expect` should give. The last axis has the reward, and then each state's chance."""

    cell: _CheckedCell
    policies: np.ndarray  # [M, A]
    mean: np.ndarray  # [M, A, 1 + S], or NaN where it is unknown
    sampling_error: np.ndarray | float
    source: str  # how it was found, for a message


def once(identity: Identity, game: Outline, expected: Expected) -> None:
    """Refuse an `expected(step, state, policies)` that is wrong, and warn of a small error."""
    if (key := (identity, game.fingerprint)) in _passed:
        return
    with tracing.on_the_host():
        trials, small_error = _Trials(game, expected), None
        for truth in itertools.chain(trials.exact(), trials.sampled()):
            claimed = trials.claim(truth)
            if error := trials.first_error(truth, claimed, _REFUSED):
                raise InputError(f"{error} Mend expect, or leave it out and use gap='empirical'.")
            small_error = small_error or trials.first_error(truth, claimed, _WARNED)
    if small_error:
        warnings.warn(f"{small_error} Gaps will carry this error. Mend expect.", stacklevel=2)
    _passed.add(key)


class _Trials:
    """Seeded, so that a game gets the same verdict every time."""

    def __init__(self, game: Outline, expected: Expected) -> None:
        self.game, self.rng = game, np.random.default_rng(0)
        self.shape = game.agents, max(game.actions), 1 + game.states * game.rules.moves
        self.cells = _cells(game, self.rng)
        self._expected = jax.jit(lambda *given: expected(*given))
        self._deviate = jax.jit(jax.vmap(self._deviation, (None, None, 0, 0)))
        self._add = jax.jit(self._add_samples, donate_argnums=0)

        cell = _CheckedCell(np.int32(0), np.int32(0))
        played = _arrays(game.rules.play, *cell, np.zeros(game.agents, np.int32))
        claimed = _arrays(expected, *cell, jax.ShapeDtypeStruct(self.shape[:2], np.float64))
        self.call_size = game.agents + sum(math.prod(array.shape) for array in played)

        low, high = game.bounds[:, 0]
        chances = np.ones(self.shape[2] - 1)
        self.lowest, self.spans = np.r_[low, 0 * chances], np.r_[high - low, chances]
        self.rounding = 4 * _epsilon([*played, *claimed]) * np.r_[max(-low, high), chances]

    def exact(self) -> Iterator[_Truth]:
        """Pure policies, and policies in which one or two agents mix two actions."""
        profile_size = self.shape[0] * self.shape[1] * self.call_size
        profiles = int(np.clip(_EXACT_WORK // profile_size, *_EXACT_PROFILES))
        for trial, mixers in enumerate(itertools.cycle(_MIXERS)):
            profiles -= 2**mixers
            if profiles < 0:
                return
            yield self._exact_trial(next(self.cells), trial, mixers)

    def sampled(self) -> Iterator[_Truth]:
        """Policies in which every agent gives every legal action a fair chance."""
        sample_size = self.call_size + self.shape[0] * self.shape[2]
        affordable = _SAMPLED_WORK // sample_size
        samples = int(np.clip(affordable // _SAMPLED_TRIALS[0], *_SAMPLES))
        at_once = int(np.clip(_AT_ONCE // sample_size, 1, samples))
        for trial in range(int(np.clip(affordable // samples, *_SAMPLED_TRIALS))):
            yield self._sampled_trial(next(self.cells), trial, samples // at_once, at_once)

    def claim(self, truth: _Truth) -> np.ndarray:
        """`[M, A, 1 + S]`: what `expect` gives."""
        rewards, chances = jax.device_get(self._expected(*truth.cell, truth.policies))
        if chances is None:
            return rewards[..., None]
        return np.concatenate([rewards[..., None], chances], -1)

    def first_error(self, truth: _Truth, claimed: np.ndarray, share: float) -> str | None:
        """A truth that is NaN passes here. A run that reaches it stops, and names the place."""
        allowed = share * self.spans + self.rounding + truth.sampling_error
        with np.errstate(invalid="ignore"):
            wrong = ~(np.abs(claimed - truth.mean) <= allowed)
        wrong &= np.isfinite(truth.mean) & self.game.legal[truth.cell][..., None]
        if not wrong.any():
            return None
        agent, action, column = place = np.unravel_index(wrong.argmax(), wrong.shape)
        what = f"the probability of state {column - 1}" if column else "the reward"
        return (
            f"game {self.game.name!r}, step {truth.cell.step}, state {truth.cell.state}, agent "
            f"{agent}, action {action}: expect gave {claimed[place]:.10g} for {what}, but it is "
            f"{truth.mean[place]:.10g} {truth.source}."
        )

    def _exact_trial(self, cell: _CheckedCell, trial: int, mixers: int) -> _Truth:
        legal, agents = self.game.legal[cell], np.arange(self.game.agents)
        first, second = self._profile(legal, trial), self._profile(legal, 0)
        mixing = self.rng.permutation(agents)[:mixers]
        shares = self.rng.uniform(0.2, 0.8, len(mixing))
        policies, mean = np.zeros(self.shape[:2]), np.zeros(self.shape)
        for switched in itertools.product([False, True], repeat=len(mixing)):
            joint = first.copy()
            joint[mixing] = np.where(switched, second[mixing], first[mixing])
            chance = np.where(switched, shares, 1 - shares).prod()
            policies[agents, joint] += chance
            with np.errstate(invalid="ignore"):
                mean += chance * self._deviations(cell, joint)
        policies /= policies.sum(-1, keepdims=True)
        source = f"when the agents play {np.array2string(first, threshold=12, separator=', ')}"
        if mixers:
            source += f", except that those in {sorted(mixing.tolist())} mix"
        return _Truth(cell=cell, policies=policies, mean=mean, sampling_error=0.0, source=source)

    def _profile(self, legal: np.ndarray, trial: int) -> np.ndarray:
        """`[M]`: legal actions. The trials take turns: uniform, leaning one way, and all alike."""
        popularity = np.asarray(self.rng.gumbel(size=legal.shape[1]))
        taste = self.rng.gumbel(size=legal.shape)
        kinds = [
            taste,
            taste + popularity,
            popularity,
            taste,
            taste + 2 * popularity,
        ]
        return np.where(legal, kinds[trial % len(kinds)], -np.inf).argmax(-1).astype(np.int32)

    def _deviations(self, cell: _CheckedCell, joint: np.ndarray) -> np.ndarray:
        """`[M, A, 1 + S]`: what comes of each agent's each action, against the rest of `joint`."""
        count = self.shape[0] * self.shape[1]
        at_once = int(np.clip(_AT_ONCE // self.call_size, 1, count))
        found = np.empty((count, self.shape[2]))
        for start in range(0, count, at_once):
            pairs = np.minimum(np.arange(start, start + at_once, dtype=np.int32), count - 1)
            agents, actions = np.divmod(pairs, np.int32(self.shape[1]))
            found[pairs] = self._deviate(cell, joint, agents, actions)
        return found.reshape(self.shape)

    def _deviation(self, cell: _CheckedCell, joint: Array, agent: Array, action: Array) -> Array:
        changed = jnp.where(jnp.arange(len(joint), dtype=np.int32) == agent, action, joint)
        rewards, chances = self.game.rules.play(*cell, changed)
        return rewards[agent][None] if chances is None else jnp.append(rewards[agent], chances)

    def _sampled_trial(self, cell: _CheckedCell, trial: int, rounds: int, at_once: int) -> _Truth:
        """One joint action is a sample for every agent, of the action that it happens to play."""
        agents, actions, columns = self.shape
        tickets = self._tickets(self.game.legal[cell], leaning=trial % 2 == 1)
        policies = np.stack([np.bincount(own, minlength=actions) for own in tickets])
        policies = policies / tickets.shape[1]
        moments = jnp.zeros((agents, actions, 1 + 2 * columns))
        for _ in range(rounds):
            drawn = self.rng.integers(tickets.shape[1], size=(at_once, agents))
            joint = tickets[np.arange(agents), drawn]
            moments = self._add(moments, cell, joint).block_until_ready()
        counts, sums, squares = np.split(np.asarray(moments), [1, 1 + columns], -1)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = sums / counts
            variance = np.maximum(squares / counts - mean**2, 0)
            # Bernstein's bound: its second term allows for outcomes too rare to have been sampled.
            error = _STANDARD_ERRORS * np.sqrt(variance / counts)
            error += self.spans * _STANDARD_ERRORS**2 / (2 * counts)
        source = f"on average over {rounds * at_once:,} samples in which all agents mix"
        return _Truth(
            cell=cell,
            policies=policies,
            mean=self.lowest + mean,
            sampling_error=error,
            source=source,
        )

    def _tickets(self, legal: np.ndarray, leaning: bool) -> np.ndarray:
        """`[M, 4A]`: each agent draws one of its tickets, and every legal action is on one."""
        actions = legal.shape[1]
        popularity = np.square(self.rng.exponential(size=actions)) if leaning else np.ones(actions)
        tickets = np.empty((len(legal), 4 * actions), np.int32)
        for agent, own in enumerate(map(np.flatnonzero, legal)):
            weights = popularity[own] * self.rng.exponential(size=len(own))
            more = self.rng.choice(own, 4 * actions - len(own), p=weights / weights.sum())
            tickets[agent] = np.concatenate([own, more])
        return tickets

    def _add_samples(self, moments: Array, cell: _CheckedCell, joint: Array) -> Array:
        """Add to each agent's and action's count, sums and sums of squares, from `joint[N, M]`."""
        rewards, chances = jax.vmap(lambda actions: self.game.rules.play(*cell, actions))(joint)
        values = rewards[..., None] - self.lowest[0]
        if chances is not None:
            shared = jnp.broadcast_to(chances[:, None], (*joint.shape, chances.shape[-1]))
            values = jnp.concatenate([values, shared], -1)
        terms = jnp.concatenate([jnp.ones((*joint.shape, 1)), values, values**2], -1)
        agents = np.arange(self.game.agents, dtype=np.int32)[None]
        return moments.at[agents, joint].add(terms)


def _cells(game: Outline, rng: np.random.Generator) -> Iterator[_CheckedCell]:
    """The likeliest first cell, and then all that play may reach, shuffled again and again."""
    reached = np.tile(game.initial > 0, (game.horizon, 1))
    reached[1 if game.discount is None else 0 :] |= game.rules.moves
    numbers = np.flatnonzero(reached)
    yield _CheckedCell(np.int32(0), np.int32(game.initial.argmax()))
    while True:
        for number in rng.permutation(numbers):
            yield _CheckedCell(*map(np.int32, divmod(number, game.states)))


def _arrays(function: Callable, *arguments: Any) -> list[jax.core.ShapedArray]:
    """The shape and dtype of every array that a call computes."""

    def computed(jaxpr: Any) -> Iterator[jax.core.ShapedArray]:
        for eqn in getattr(jaxpr, "jaxpr", jaxpr).eqns:
            yield from (var.aval for var in eqn.outvars if hasattr(var.aval, "shape"))
            for inner in tracing.inner_jaxprs(eqn):
                yield from computed(inner)

    return list(computed(tracing.trace(function, *arguments)[0]))


def _epsilon(arrays: list[jax.core.ShapedArray]) -> float:
    """That of the narrowest floats, since a function may use float32 even in a float64 run."""
    floats = {array.dtype for array in arrays if jnp.issubdtype(array.dtype, jnp.floating)}
    return max(float(jnp.finfo(dtype).eps) for dtype in {*floats, np.dtype(np.float64)})
