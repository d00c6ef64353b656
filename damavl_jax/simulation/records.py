"""How the engine's measurements become the variables of a result."""

import functools
from collections.abc import Callable, Sequence
from typing import cast

import jax
import numpy as np

from damavl_jax.engines.contract import Records
from damavl_jax.errors import InputError
from damavl_jax.evaluation.measures import BadPolicy
from damavl_jax.evaluation.stationary import Stationary
from damavl_jax.simulation import continuing, faults, variables
from damavl_jax.simulation.configuration import Configuration
from damavl_jax.simulation.measure import Measurement


def convert(
    jobs: Sequence[Configuration], which: np.ndarray, measured: Measurement, first: int
) -> Records:
    """Measurements `[run, record, ...]` as variables in the game's own units.

    `which` is each run's job, and `first` the position of the first record among the stops.
    """

    def each(fact: Callable[[Configuration], object]) -> np.ndarray:
        return np.array([fact(job) for job in jobs], np.float64)[which, None]

    if measured.bad_policy is not None:
        _refuse_bad_policies(jobs, which, measured.bad_policy, first)
    measured = jax.tree.map(lambda array: array.astype(np.float64), measured)
    game, last = jobs[0].game, first + measured.pending.shape[1]
    episodes = jobs[0].stops[first:last]
    scale = each(lambda job: job.units.scale)
    base = game.horizon * each(lambda job: job.units.offset)
    result = {}
    for prefix, gap, values in (
        ("", "episode_gap", measured.episode),
        ("output_", "output_gap", measured.output),
    ):
        if values is not None:
            result[prefix + "value"] = base + scale * values.value
            result[prefix + "gain"] = scale * (values.best - values.value)
            result[gap] = _over_agents(np.maximum, result[prefix + "gain"])
    result["certificate"] = _over_agents(np.fmax, scale * measured.certificate)
    for name in ("total_delay", "pending", "skipped", "observed_c"):
        if (counts := getattr(measured, name)) is not None:
            result[name] = np.where(counts < 0, np.nan, counts)
    iota, states = each(lambda job: job.settings.iota), each(lambda job: job.game.states)
    result["theorem_rate"] = (scale.max(-1) * game.horizon**3) * (
        np.sqrt(states * result["total_delay"]) / episodes * iota**2
        + np.sqrt(states * max(game.actions) * iota / episodes)
    )
    for name in ("ce_gap", "nash_gap"):
        if (values := getattr(measured, name)) is not None:
            result[name] = (scale * (values.best - values.value)).max(-1)
    spans = np.diff(episodes, prepend=jobs[0].stops[first - 1] if first else 0)
    for name, sums in measured.own.items():
        result[name] = sums / (game.horizon * spans).reshape(-1, *[1] * (sums.ndim - 2))
    if measured.memories is not None:
        result |= _memories(jobs[0], measured.memories, measured.pending.shape)
    if measured.returns is not None:
        result["returns"] = base + scale * measured.returns / spans[None, :, None]
    if measured.regret is not None:
        result["regret"] = scale * measured.regret
    if "policy" in jobs[0].structure.measures:
        result["policy"] = _policies(jobs, which, measured)
    if jobs[0].stationary:
        # An agent's policy where play never comes has not been checked, and does not count.
        policies = _policies(jobs, which, measured._replace(unreached={}))
        evaluators = [cast(Stationary, jobs[index].stationary) for index in which]
        result |= continuing.appraise(evaluators, policies[:, :, 0])
    return result


def _policies(
    jobs: Sequence[Configuration], which: np.ndarray, measured: Measurement
) -> np.ndarray:
    """`[run, record, H, S, M, A]`, with the game's own numbers for the states."""
    records = measured.pending.shape[1]
    policies = np.empty((len(which), records, *jobs[0].game.legal.shape))
    for index, job in enumerate(jobs):
        uniform, cells, places = policy_layout(job)
        played = np.tile(uniform, ((which == index).sum(), records, 1, 1, 1, 1))
        played[:, :, *places] = measured.policy[which == index][:, :, cells]
        for group, asked in measured.unreached.items():
            played[:, :, *unreached(job, group)] = asked[which == index]
        policies[which == index] = played
    return policies


def _memories(job: Configuration, memories: tuple, lead: tuple[int, ...]) -> Records:
    """`[run, record, agent, ...]` for each leaf, with NaN for the agents that lack it."""
    shapes, found = variables.shapes(job), {}
    for group, memory in zip(job.structure.groups, memories, strict=True):
        for name, leaf in variables.memory_leaves(memory).items():
            if name not in found:
                found[name] = np.full((*lead, *shapes[name][1:]), np.nan)
            own: tuple = group.agents, *map(slice, leaf.shape[3:])
            found[name][:, :, *own] = leaf
    return found


def _refuse_bad_policies(
    jobs: Sequence[Configuration], which: np.ndarray, bad: BadPolicy, first: int
) -> None:
    """The arrays of `bad` are `[run, record, agent]`."""
    for run, record, agent in np.argwhere(bad.flags)[:1]:
        job, own = jobs[which[run]], jax.tree.map(lambda x, at=(run, record, agent): x[at], bad)
        episode = int(job.stops[first + record])
        raise InputError(faults.explain_asked(job, int(agent), own, episode))


def _over_agents(combine: np.ufunc, array: np.ndarray) -> np.ndarray:
    """NumPy is slow to reduce a short last axis."""
    if array.shape[-1] > 16:
        return combine.reduce(array, -1)
    return functools.reduce(combine, np.moveaxis(array, -1, 0))


def unreached(job: Configuration, group: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where in a policy `[H, S, M, A]` a group's `Measurement.unreached` goes."""
    step, state = job.inputs.unreached.T[..., None]
    return step, state, np.array(job.structure.groups[group].agents)


def policy_layout(
    job: Configuration,
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Uniform play `[H, S, M, A]`, the measured cells that replace it, and their step and state."""
    legal, places = job.game.legal, job.inputs.game.cells()
    step, state = (np.concatenate(part, None) for part in zip(*places, strict=True))
    cells = np.flatnonzero(state >= 0)
    return legal / np.maximum(legal.sum(-1, keepdims=True), 1), cells, (step[cells], state[cells])
