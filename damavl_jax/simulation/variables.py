"""The variables of a result: their axes, their shapes and what they mean."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from damavl_jax.arrays.rows import Numbers
from damavl_jax.arrays.trees import named
from damavl_jax.errors import InputError
from damavl_jax.learning.agents.calls import InspectedAgent
from damavl_jax.simulation.configuration import Configuration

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
    "policy": "what an agent has learned, or what each cell played at its latest visit",
    "nash_gap": "most that one agent gains by deviating from the last policy",
    "ce_gap": "informed gap of the episode policy for a deviator who sees its recommendation",
    "returns": "mean realised return per episode since the record before",
    "regret": "what the best fixed action in each state would have earned beyond those played",
}
CONTINUING_VARIABLES = {
    "nash_gap": "most that one agent gains by deviating from the current policies",
    "value": "discounted value of the current policies, from the first state",
    "gain": "what a best response adds to that value",
}
MEANINGS = GAP_VARIABLES | THEORY_VARIABLES | MEASURED_VARIABLES
_PER_AGENT = ("value", "gain", "output_value", "output_gain", "returns", "regret")
_POLICY_AXES = ("step", "state", "agent", "action")

_OTHER_NAMES = """seed episode game horizon discount algorithm delays noise preset gap precision
episodes first_episodes settings agent_settings gap_kind output_rule feedback engine verified notes
device versions format_version experiment algorithm_id function_ids game_fingerprint delay_source
game_name delays_name agent_name compile_seconds run_seconds combination checks engine_notes
quantity memory time_unit"""

TAKEN = frozenset({*MEANINGS, *_POLICY_AXES, *_OTHER_NAMES.split()})
"""The variables, axes and attributes of results. A user's measure cannot have these names."""


class Variable(NamedTuple):
    sizes: dict[str, int]  # by axis, for one run
    meaning: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())


def of(job: Configuration) -> dict[str, Variable]:
    structure, episodes = job.structure, {"episode": len(job.stops)}
    agents = {"agent": job.game.agents}
    names = [*(GAP_VARIABLES if structure.gap else ()), *THEORY_VARIABLES, *structure.measures]
    meanings, found = MEANINGS, {}
    if structure.appraised:
        names, meanings = [*CONTINUING_VARIABLES, *names], MEANINGS | CONTINUING_VARIABLES
    for name in names:
        if name == "memory" or (name == "observed_c" and not structure.observe_c):
            continue
        sizes = agents if name in _PER_AGENT else {}
        if name == "policy":
            sizes = dict(zip(_POLICY_AXES, job.game.legal.shape, strict=True))
        found[name] = Variable(sizes=episodes | sizes, meaning=meanings[name])
    if "regret" in found and job.inputs.shortfalls is not None:
        meaning = "what the best policy would have earned beyond the actions played"
        found["regret"] = found["regret"]._replace(meaning=meaning)

    for name, shape in _leaves(job) if "memory" in structure.measures else ():
        leaf = Variable(episodes | agents | _own_axes(name, shape), "a part of an agent's memory")
        found[name] = widest(name, found.get(name, leaf), leaf)
    for own in structure.own_measures:
        if own.name in found:
            raise InputError(f"a result already has the name {own.name!r}. Rename your measure.")
        meaning = "mean of a user's function over the steps since the record before"
        found[own.name] = Variable(episodes | _own_axes(own.name, own.shape), meaning)
    for variable in found.values():
        if taken := variable.sizes.keys() & found.keys():
            raise InputError(f"a result already has the name {min(taken)!r}. Rename your measure.")
    return found


def shapes(job: Configuration) -> dict[str, tuple[int, ...]]:
    return {name: variable.shape for name, variable in of(job).items()}


def widest(name: str, first: Variable, second: Variable) -> Variable:
    """The variable that holds both, with NaN where either is shorter."""
    if first.sizes.keys() != second.sizes.keys():
        raise InputError(
            f"{name} would have {len(first.sizes)} axes in one place and {len(second.sizes)} in "
            "another. Give the two different names, or record them in separate runs."
        )
    return first._replace(sizes={k: max(x, second.sizes[k]) for k, x in first.sizes.items()})


def memory_leaves(memory: object) -> dict[str, Numbers]:
    """An agent's memory by the names of its variables. One bare array is called `memory`."""
    leaves = {path: leaf for path, leaf in named(memory).items() if 0 not in leaf.shape}
    found = {re.sub(r"\W", "_", f"memory_{path}").rstrip("_"): x for path, x in leaves.items()}
    if len(found) < len(leaves):
        raise InputError(
            f"two parts of a memory would share a variable: {', '.join(leaves)}. Rename one."
        )
    return found


def is_own_axis(axis: object, variable: object) -> bool:
    """Whether it is an axis of a user's vector, or of a part of a memory."""
    return bool(re.fullmatch(rf"{re.escape(str(variable))}_axis\d+", str(axis)))


def _own_axes(name: str, shape: tuple[int, ...]) -> dict[str, int]:
    return {f"{name}_axis{position}": size for position, size in enumerate(shape)}


def _leaves(job: Configuration) -> Iterator[tuple[str, tuple[int, ...]]]:
    for group in job.structure.groups:
        if isinstance(group.learner, InspectedAgent):
            for name, leaf in memory_leaves(group.learner.blank_memory).items():
                yield name, leaf.shape
