"""Inspecting an agent for one game: tracing checks it, hashes it, and shows what it reads."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning.agents.agent import FUNCTIONS, Agent, ArrivedMove, MadeMove, Me
from damavl_jax.learning.agents.calls import Facts, InspectedAgent, Letter, OneAgent
from damavl_jax.learning.algorithms import ALGORITHMS, Algorithm, is_built_in, with_identity
from damavl_jax.learning.on_demand import Watcher
from damavl_jax.learning.probe import Probe, Selection
from damavl_jax.learning.settings import Settings
from damavl_jax.user_code import tracing


class _AgentFrame(NamedTuple):
    """All that an agent's traces depend on."""

    sizes: Sizes
    dtype: str
    continuing: bool
    settings: jax.tree_util.PyTreeDef


def inspect(
    algorithm: Algorithm, sizes: Sizes, dtype: str, settings: Settings, continuing: bool = False
) -> InspectedAgent:
    """Check the agent's functions, with errors that say which went wrong and how."""
    frame = _AgentFrame(sizes, dtype, continuing, jax.tree.structure(settings))
    if is_built_in(algorithm.learner) and not (settings.eta or settings.gamma):
        inspected = _inspect_built_in(cast(Agent, algorithm.learner), frame)
    else:
        find = functools.partial(_inspect, algorithm, frame)
        inspected = tracing.remembered(algorithm.learner, frame, find)
    return with_identity(inspected, algorithm)


@functools.lru_cache(maxsize=256)
def _inspect_built_in(agent: Agent, frame: _AgentFrame) -> InspectedAgent:
    algorithm = next(each for each in ALGORITHMS.values() if each.learner is agent)
    return dataclasses.replace(_inspect(algorithm, frame), checked=False)


def _inspect(algorithm: Algorithm, frame: _AgentFrame) -> InspectedAgent:
    """The first trace finds the fields on demand that it reads. If any, a second one gives them."""
    inspected = InspectedAgent(
        digest="",
        sizes=frame.sizes,
        dtype=frame.dtype,
        reads=frozenset(),
        checked=True,
        algorithm=algorithm,
        blank_memory=None,
        learned_from=Selection(blank=(), names=frozenset()),
    )
    inspected, wanted = _traced(inspected, frame)
    if wanted:
        inspected, _ = _traced(dataclasses.replace(inspected, reads=frozenset(wanted)), frame)
    return inspected


def _traced(inspected: InspectedAgent, frame: _AgentFrame) -> tuple[InspectedAgent, set[str]]:
    """`inspected` with all that its traces show, and the fields that it read and was not given."""
    algorithm, agent, dtype = inspected.algorithm, inspected.agent, frame.dtype
    watcher = Watcher((Me, MadeMove, ArrivedMove), functools.partial(_stand_in, frame))
    given = [name for name in FUNCTIONS if getattr(agent, name)]
    watched: Any = {name: watcher.watch(name, getattr(agent, name)) for name in given}
    watching = dataclasses.replace(algorithm, learner=dataclasses.replace(agent, **watched))

    # Arguments of the right shapes and dtypes. Their values do not matter.
    count, real, seed = cast(Any, (np.int32(0), np.zeros((), dtype), np.uint32(0)))
    facts = Facts(
        agent=count,
        bounds=np.zeros(2, dtype),
        discount=real if frame.continuing else None,
        legal=np.ones((1, 1, 1), bool),
        mean_rewards=np.zeros((1, 1, 1), dtype),
    )
    one = OneAgent(
        inspected=dataclasses.replace(inspected, algorithm=watching),
        settings=frame.settings.unflatten([real] * frame.settings.num_leaves),
        facts=facts,
        seed=seed,
    )
    letter = _blank_letter(frame)

    def traced(function: Callable, *arguments: object) -> Probe:
        where = f"algorithm {algorithm.name!r}, {function.__name__}"
        return Probe(where, dtype, function, one, *arguments)

    memory = traced(OneAgent.init).result
    policy = traced(OneAgent.act, memory, count, count, count)
    _, _, letter_in_update, _ = traced(OneAgent.update, memory, letter, count).read()
    if agent.observe:
        traced(OneAgent.observe, memory, letter)
    if agent.plan:
        traced(OneAgent.plan, memory, count)
    if agent.learned:
        policy = traced(OneAgent.learned, memory, count, count, count)

    learned_from, identity = Selection.of(letter, letter_in_update), watcher.identity(dtype)
    return dataclasses.replace(
        inspected,
        digest=f"{identity} {given} {sorted(learned_from.names)}",
        blank_memory=memory,
        learned_from=learned_from,
        draws_policy=policy.read()[0].seed,
        identity=f"{identity.lasting} {' '.join(given)}",
    ), watcher.wanted


def _blank_letter(frame: _AgentFrame) -> Letter:
    count, real = cast(Any, (np.int32(0), np.zeros((), frame.dtype)))
    return Letter(
        step=count,
        state=count,
        action=count,
        chance=real,
        next_state=count,
        restarted=cast(Any, np.False_),
        episode=count,
        payoff=real,
        delay=count,
        joint_actions=cast(Any, np.zeros(frame.sizes.agents, np.int32)),
        joint_payoffs=cast(Any, np.zeros(frame.sizes.agents, frame.dtype)),
    )


def _stand_in(frame: _AgentFrame, name: str) -> jax.Array:
    agents, *table = frame.sizes
    if name == "key":
        return jax.random.key(0, impl="threefry2x32")
    shape = {"bounds": [2], "legal": table, "mean_rewards": table}.get(name, [agents])
    return jnp.zeros(shape, {"legal": "bool", "joint_actions": "int32"}.get(name, frame.dtype))
