"""The variables of a result, and how the engine's measurements become them."""

import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np

from damavl_jax.engines.contract import Records
from damavl_jax.simulation.configuration import Configuration
from damavl_jax.simulation.measure import Measurement

GAP_VARIABLES = {
    "episode_gap": "gap of the policy that starts from this episode",
    "output_gap": "gap of the policy that starts from a uniform episode up to this one",
    "value": "value of the episode policy",
    "gain": "gain of the best deviation from the episode policy",
    "output_value": "value of the output policy",
    "output_gain": "gain of the best deviation from the output policy",
}
THEORY_VARIABLES = {
    "certificate": "largest upper minus lower value estimate at the start of an episode",
    "total_delay": "total delay T_K of Theorem 1",
    "pending": "visits not yet used, of the agent with the most",
    "skipped": "visits skipped, of the agent with the most",
    "theorem_rate": "rate of Theorem 1, without its constant",
    "observed_c": "most unreceived visits of one cell so far (C of Assumption 2)",
}
MEASURED_VARIABLES = {
    "policy": "what each cell played at its latest visit, and uniform before any",
    "nash_gap": "most that one agent gains by deviating from the last policy",
    "ce_gap": "informed gap of the episode policy for a deviator who sees its recommendation",
    "returns": "mean realised return per episode since the record before",
    "regret": "what the best fixed action in each state would have earned beyond those played",
}
MEANINGS = GAP_VARIABLES | THEORY_VARIABLES | MEASURED_VARIABLES
_PER_AGENT = ("value", "gain", "output_value", "output_gain", "returns", "regret")


def axes(variable: str) -> tuple[str, ...]:
    """Those after the seed."""
    if variable == "policy":
        return "episode", "step", "state", "agent", "action"
    return ("episode", "agent") if variable in _PER_AGENT else ("episode",)


def shapes(job: Configuration) -> dict[str, tuple[int, ...]]:
    """The shape of each of the job's variables, for one seed."""
    names = [*(GAP_VARIABLES if job.gap_kind != "none" else ()), *THEORY_VARIABLES]
    lengths = len(job.stops), *job.game.legal.shape
    sizes = dict(zip(axes("policy"), lengths, strict=True))
    return {
        name: tuple(sizes[axis] for axis in axes(name))
        for name in (*names, *job.structure.measures)
        if name != "observed_c" or job.structure.observe_c
    }


def convert(
    jobs: Sequence[Configuration], which: np.ndarray, measured: Measurement, first: int
) -> Records:
    """Measurements `[run, record, ...]` as variables in the game's own units.

    `which` is each run's job, and `first` the position of the first record among the stops.
    """

    def each(fact: Callable[[Configuration], object]) -> np.ndarray:
        return np.array([fact(job) for job in jobs], np.float64)[which, None]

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
            result[name] = counts
    iota, states = each(lambda job: job.settings.iota), each(lambda job: job.game.states)
    result["theorem_rate"] = (scale.max(-1) * game.horizon**3) * (
        np.sqrt(states * result["total_delay"]) / episodes * iota**2
        + np.sqrt(states * max(game.actions) * iota / episodes)
    )
    for name in ("ce_gap", "nash_gap"):
        if (values := getattr(measured, name)) is not None:
            result[name] = (scale * (values.best - values.value)).max(-1)
    if measured.returns is not None:
        spans = np.diff(episodes, prepend=jobs[0].stops[first - 1] if first else 0)
        result["returns"] = base + scale * measured.returns / spans[None, :, None]
    if measured.regret is not None:
        result["regret"] = scale * measured.regret
    if measured.policy is not None:
        result["policy"] = np.empty((*measured.pending.shape, *game.legal.shape))
        for index, job in enumerate(jobs):
            uniform, cells, places = policy_layout(job)
            played = np.tile(uniform, ((which == index).sum(), len(episodes), 1, 1, 1, 1))
            played[:, :, *places] = measured.policy[which == index][:, :, cells]
            result["policy"][which == index] = played
    return result


def _over_agents(combine: np.ufunc, array: np.ndarray) -> np.ndarray:
    """NumPy is slow to reduce a short last axis."""
    if array.shape[-1] > 16:
        return combine.reduce(array, -1)
    return functools.reduce(combine, np.moveaxis(array, -1, 0))


def policy_layout(
    job: Configuration,
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Uniform play `[H, S, M, A]`, the measured cells that replace it, and their step and state."""
    legal, places = job.game.legal, job.inputs.game.cells()
    step, state = (np.concatenate(part, None) for part in zip(*places, strict=True))
    cells = np.flatnonzero(state >= 0)
    return legal / np.maximum(legal.sum(-1, keepdims=True), 1), cells, (step[cells], state[cells])
