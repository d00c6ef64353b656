"""The variables of a result, and how the engine's measurements become them."""

import math

import numpy as np

from damavl_jax.simulation.job import Job
from damavl_jax.simulation.measure import Measurement

Records = dict[str, np.ndarray]
"""Arrays `[seed, episode]` or `[seed, episode, agent]`, by variable."""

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
PER_AGENT = ("value", "gain", "output_value", "output_gain")


def shapes(job: Job) -> dict[str, tuple[int, ...]]:
    """The shape of each of the job's variables, for one seed."""
    names = [*(GAP_VARIABLES if job.gap_kind != "none" else ()), *THEORY_VARIABLES]
    return {
        name: (len(job.stops), *([job.game.agents] if name in PER_AGENT else []))
        for name in names
        if name != "observed_c" or job.structure.observe_c
    }


def bytes_per_seed(job: Job) -> int:
    return np.dtype(job.structure.dtype).itemsize * sum(map(math.prod, shapes(job).values()))


def empty(job: Job, seeds: int) -> Records:
    return {n: np.zeros((seeds, *shape), job.structure.dtype) for n, shape in shapes(job).items()}


def convert(job: Job, measured: Measurement, episodes: np.ndarray) -> Records:
    """Measurements `[episode, ..., lanes]` as variables in the game's own units."""
    scale, game = job.units.scale, job.game

    def by_seed(array: np.ndarray) -> np.ndarray:
        return np.moveaxis(array, -1, 0).astype(np.float64)

    result = {}
    for prefix, gap, worth in (
        ("", "episode_gap", measured.episode),
        ("output_", "output_gap", measured.output),
    ):
        if worth is not None:
            value, best = map(by_seed, worth)
            result[prefix + "value"] = game.horizon * job.units.offset + scale * value
            result[prefix + "gain"] = scale * (best - value)
            result[gap] = result[prefix + "gain"].max(-1)
    result["certificate"] = (scale * by_seed(measured.certificate)).max(-1)
    for name in ("total_delay", "pending", "skipped", "observed_c"):
        if (counts := getattr(measured, name)) is not None:
            result[name] = by_seed(counts)
    iota, states = job.settings.iota, game.states
    result["theorem_rate"] = (scale.max() * game.horizon**3) * (
        np.sqrt(states * result["total_delay"]) / episodes * iota**2
        + np.sqrt(states * max(game.actions) * iota / episodes)
    )
    return result
