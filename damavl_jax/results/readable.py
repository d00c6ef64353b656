"""Readable names for built-in delays, algorithms and games, and for what a sweep varies."""

import itertools
import re
from typing import Any

from damavl_jax import specs
from damavl_jax.errors import InputError
from damavl_jax.games.load import BUILT_IN

ALGORITHMS = {
    "damavl": "DA-MAVL",
    "naive": "naive",
    "naive-shared": "naive with shared draws",
    "skip": "skipping",
    "skip-age": "skipping by age",
    "q-learning": "Q-learning",
    "swap": "swap V-learning",
    "exp3": "Exp3",
    "tsallis": "Tsallis",
    "optimistic-hedge": "optimistic Hedge",
    "thompson": "Thompson sampling",
    "epsilon-q": "ε-greedy Q",
    "ucb-q": "UCB-Q",
    "ucbvi": "UCBVI",
    "minimax-q": "minimax-Q",
    "natural-pg": "natural PG",
}
DELAYS = {
    "none": "no delay",
    "constant": "constant delay",
    "paper": "paper's delays",
    "paper-lossy": "paper's lossy delays",
    "hard-cycle": "hard-cycle delays",
    "uniform": "uniform",
    "geometric": "geometric",
    "pareto": "Pareto",
}
DELAY_OPTIONS = {
    "mean": "mean delay",
    "low": "shortest delay",
    "high": "longest delay",
    "scale": "scale of the delays",
    "shape": "shape of the Pareto delays",
    "loss": "share of rewards lost",
    "burst": "mean length of a burst of losses",
}
AXES = {
    "eta_scale": "η scale",
    "gamma_scale": "γ scale",
    "bonus_scale": "bonus scale",
    "d_max": "delay bound",
    "delta": "δ",
    "iota": "ι",
    "epsilon": "ε",
    "quantity": "",
}
VARIABLES = {
    "episode_gap": "episode gap",
    "output_gap": "output gap",
    "nash_gap": "Nash gap",
    "ce_gap": "CE-gap",
    "output_value": "output value",
    "output_gain": "output gain",
    "total_delay": "total delay",
    "theorem_rate": "rate of Theorem 1",
    "observed_c": "observed C",
    "pending": "pending visits",
    "skipped": "skipped visits",
    "returns": "return",
    "policy": "probability",
}


def delays(spec: str) -> str:
    """`geometric:mean=100` as `geometric (mean 100)`. Any text but a built-in spec is kept."""
    if spec.startswith("by-action:"):
        return "by action: " + " / ".join(map(delays, spec.partition(":")[2].split("|")))
    model, options = _split(spec)
    if model not in DELAYS or (model == "constant" and not options):
        return spec
    name, details = DELAYS[model], []
    if model == "constant" and "delay" in options:
        name += f" {options.pop('delay')}"
    if model == "paper" and "scale" in options:
        name += f" × {options.pop('scale')}"
    if options.keys() >= {"low", "high"}:
        details.append(f"{options.pop('low')}–{options.pop('high')}")
    details += [_delay_option(key, value) for key, value in options.items()]
    return _with_details(name, details)


def _delay_option(key: str, value: Any) -> str:
    if key == "loss" and isinstance(value, int | float):
        return f"{100 * value:.10g}% lost"
    if key == "summed":
        return "summed" if value else "not summed"
    return f"bursts of {value}" if key == "burst" else f"{key} {value}"


def algorithm(spec: str, identity: str) -> str:
    """`damavl` as `DA-MAVL`, and likewise each member of a team.

    `identity` is the result's `algorithm_id`. It tells a built-in algorithm from a user's own of
    the same name, which is kept.
    """
    members = []
    for member in re.split(r"(?<![\d.][eE])\+|\+(?!\d)", spec):
        member, times, count = member.partition(" × ")
        name, options = _split(member)
        if not is_built_in(name, identity):
            return spec
        details = [f"{AXES.get(key, key)} = {value}" for key, value in options.items()]
        members.append(count + times + _with_details(ALGORITHMS[name], details))
    runs = ((name, len(list(same))) for name, same in itertools.groupby(members))
    return " + ".join(name if count == 1 else f"{count} × {name}" for name, count in runs)


def is_built_in(name: str, identity: str) -> bool:
    return name in ALGORITHMS and (not identity or name in identity.split("+"))


def game(spec: str) -> str:
    """`congestion:agents=6` as `congestion (agents = 6)`."""
    name, options = _split(spec)
    if name not in BUILT_IN:
        return spec
    return _with_details(name, [f"{key} = {value}" for key, value in options.items()])


def _split(spec: str) -> tuple[str, dict[str, Any]]:
    name, _, options = spec.partition(":")
    try:
        return name.strip(), specs.parse_options(options, spec)
    except InputError:  # the name of a user's object, which need not be a spec
        return spec, {}


def _with_details(name: str, details: list[str]) -> str:
    return f"{name} ({', '.join(details)})" if details else name
