"""The part of a trace that defines the output policy, checked against its game."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from damavl_jax.errors import InputError, one_of
from damavl_jax.files.npz import read_npz
from damavl_jax.games import checks, steps
from damavl_jax.games.formulas.game import is_known_as
from damavl_jax.games.game import Game
from damavl_jax.learning.algorithms import ALGORITHMS, output_draws

MAX_FILE_BYTES = 4_000_000_000
"""The most that a trace or policy file may unpack to, at 8 bytes per entry."""

TraceSpec = xr.Dataset | Mapping[str, Any] | str | os.PathLike


class History(NamedTuple):
    algorithm: str
    states: np.ndarray  # [K, H]
    policies: np.ndarray  # [K, H, M, A], in the trace's precision
    used: np.ndarray  # [K, H, M]
    delays: np.ndarray | None  # [K, H, M], kept only where agents draw alone
    output_draws: str  # as from `algorithms.output_draws`

    @property
    def on_arrival(self) -> np.ndarray:
        """`[M]`: whether an agent that draws alone uses its rewards as they come."""
        return np.resize(np.array(self.output_draws.split(",")) == "on_arrival", self.used.shape[2])


def read(game: Game, trace: TraceSpec) -> History:
    """The history in a Dataset, a mapping of arrays or an `.npz` file."""
    if isinstance(trace, str | os.PathLike):
        arrays = read_npz(trace, (*History._fields, "game_fingerprint"), MAX_FILE_BYTES)
        try:
            return _checked(game, arrays)
        except InputError as error:
            raise InputError(f"{trace}: {error}") from None
    if isinstance(trace, xr.Dataset):
        episodes = np.atleast_1d(trace.get("episode", []))
        if "states" in trace and not np.array_equal(episodes, 1 + np.arange(len(episodes))):
            raise InputError("the trace leaves out episodes. Give every episode from the first.")
        return _checked(game, {**trace.attrs, **trace.data_vars})
    if not isinstance(trace, Mapping):
        raise InputError(
            f"trace must be a Dataset from dm.trace or a file, not {type(trace).__name__}."
        )
    return _checked(game, trace)


def usable_from(delays: np.ndarray) -> np.ndarray:
    """`[K, M]` delays of one step, to the episode from which each reward can be used."""
    return np.arange(2, len(delays) + 2)[:, None] + delays


def _checked(game: Game, arrays: Mapping[Any, Any]) -> History:
    def entry(name: str) -> Any:
        if name not in arrays:
            raise InputError(f"the trace has no {name!r}. Make one with dm.trace or --trace.")
        return arrays[name]

    states = checks.numeric("states", entry("states"))
    if "game_fingerprint" in arrays and not is_known_as(game, str(arrays["game_fingerprint"])):
        raise InputError(f"the trace was not made on {game!r}. Give the game that it was made on.")
    algorithm, draws = str(entry("algorithm")), str(arrays.get("output_draws", ""))
    if np.asarray(entry("algorithm")).dtype.kind not in "UO":
        raise InputError(f"algorithm must be a name, not {algorithm:.60}.")
    draws = draws or output_draws(ALGORITHMS[one_of("algorithm", algorithm, ALGORITHMS)])
    orders = draws.split(",")
    known = {*orders} <= {"in_order", "on_arrival"} and len(orders) in (1, game.agents)
    if draws != "shared" and not known:
        raise InputError(f"output_draws is {draws!r:.60}, not 'shared' or an order for each agent.")
    shape = (max(1, len(states) if states.ndim else 1), game.horizon, game.agents)
    checks.shape("states", states, shape[:2], "[K,H]")
    possible = [np.isin(states[:, h], layer) for h, layer in enumerate(steps.reachable(game))]
    _require("states", states, np.stack(possible, 1), "a state that this step can reach")
    states = states.astype(np.int32)

    used = checks.numeric("used", entry("used"))
    checks.shape("used", used, shape, "[K,H,M]")
    _require("used", used, _possible_counts(states, used), "a count that its cell can have then")
    delays = None
    if draws != "shared":
        delays = checks.numeric("delays", entry("delays")).copy()
        checks.shape("delays", delays, shape, "[K,H,M]")
        whole = (delays >= 0) & (delays == np.floor(delays))
        _require("delays", delays, whole, "a whole number of episodes, or inf")
        counted = (used == _arrived(states, delays)) | (np.array(orders) == "in_order")
        _require("used", used, counted, "the number of rewards received")
    policies = _policies(game, states, entry("policies"))
    return History(algorithm, states, policies, used.astype(np.int32), delays, draws)


def _policies(game: Game, states: np.ndarray, given: Any) -> np.ndarray:
    policies = checks.numeric("policies", given)
    legal = game.legal[np.arange(game.horizon), states]
    checks.shape("policies", policies, legal.shape, "[K,H,M,A]")
    with np.errstate(over="ignore"):
        checks.distributions("policies", policies)
    _require("policies", policies, legal | (policies == 0), "0, as that action is illegal")
    return policies.astype(np.float32 if np.asarray(given).dtype == np.float32 else np.float64)


def _possible_counts(states: np.ndarray, used: np.ndarray) -> np.ndarray:
    """A used count is whole, never falls, and counts only earlier visits of its cell."""
    good = used == np.floor(used)
    for step, visited in enumerate(states.T):
        order = np.argsort(visited, kind="stable")
        earlier = (np.arange(len(order)) - np.searchsorted(visited[order], visited[order]))[:, None]
        counts = used[order, step]
        before = np.where(earlier > 0, np.roll(counts, 1, 0), 0)
        good[order, step] &= (before <= counts) & (counts <= earlier)
    return good


def _arrived(states: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """How many rewards of the visited cell each agent has received, `[K, H, M]`."""
    episodes = np.arange(1, len(states) + 1)
    counts = np.zeros(delays.shape, np.int32)
    for step, visited in enumerate(states.T):
        base = visited * np.int64(len(states) + 2)
        arrivals = np.minimum(usable_from(delays[:, step]), len(states) + 1).astype(np.int64)
        for agent, keys in enumerate(np.sort(base + arrivals.T)):
            found = np.searchsorted(keys, base + episodes, "right")
            counts[:, step, agent] = found - np.searchsorted(keys, base)
    return counts


def _require(place: str, array: np.ndarray, good: np.ndarray, wanted: str) -> None:
    if not good.all():
        where, index = checks.first(place, ~good)
        raise InputError(f"{where} is {array[index]:g}, which is not {wanted}.")
