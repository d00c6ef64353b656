"""Multi-agent V-learning under delayed rewards, batched in JAX, with exact CCE-gaps."""

import importlib
from typing import TYPE_CHECKING, Any

from damavl_jax._version import __version__ as __version__
from damavl_jax.errors import InputError as InputError

if TYPE_CHECKING:
    from damavl_jax import delays as delays
    from damavl_jax import games as games
    from damavl_jax import learners as learners
    from damavl_jax import plot as plot
    from damavl_jax import release as release
    from damavl_jax.api.evaluate import evaluate as evaluate
    from damavl_jax.api.simulate import simulate as simulate
    from damavl_jax.api.simulator import simulator as simulator
    from damavl_jax.api.traces import replay as replay
    from damavl_jax.api.traces import trace as trace
    from damavl_jax.games import Game as Game
    from damavl_jax.learning.agents.agent import Agent as Agent
    from damavl_jax.learning.algorithms import Algorithm as Algorithm
    from damavl_jax.learning.algorithms import team as team
    from damavl_jax.learning.cells.learner import Learner as Learner
    from damavl_jax.online.agent import OnlineAgent as OnlineAgent
    from damavl_jax.online.parallel import parallel_env as parallel_env
    from damavl_jax.policies.markov import markov_gap as markov_gap
    from damavl_jax.policies.policy import OutputPolicy as OutputPolicy
    from damavl_jax.results.best import best as best
    from damavl_jax.results.complexity import sample_complexity as sample_complexity
    from damavl_jax.results.dataset import load_result as load_result
    from damavl_jax.results.dataset import save_result as save_result
    from damavl_jax.results.exponents import fit_exponent as fit_exponent
    from damavl_jax.results.export import export_csv as export_csv
    from damavl_jax.results.summary import summarize as summarize
    from damavl_jax.results.table import table as table
    from damavl_jax.studies.search import find_hard_cases as find_hard_cases
    from damavl_jax.sweeps.sweep import sweep as sweep

# Names load on first use, so that `damavl --help` does not wait for JAX.
_MODULES = ("delays", "games", "learners", "plot", "release")
_HOMES = {
    "Agent": "learning.agents.agent",
    "Algorithm": "learning.algorithms",
    "Game": "games",
    "Learner": "learning.cells.learner",
    "OnlineAgent": "online.agent",
    "OutputPolicy": "policies.policy",
    "best": "results.best",
    "evaluate": "api.evaluate",
    "export_csv": "results.export",
    "find_hard_cases": "studies.search",
    "fit_exponent": "results.exponents",
    "load_result": "results.dataset",
    "markov_gap": "policies.markov",
    "parallel_env": "online.parallel",
    "replay": "api.traces",
    "sample_complexity": "results.complexity",
    "save_result": "results.dataset",
    "simulate": "api.simulate",
    "simulator": "api.simulator",
    "summarize": "results.summary",
    "sweep": "sweeps.sweep",
    "table": "results.table",
    "team": "learning.algorithms",
    "trace": "api.traces",
}

__all__ = ["InputError", "__version__"]
__all__ += [*_MODULES, *_HOMES]


def _load(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


# A type checker that saw this would accept any name, however misspelt.
if not TYPE_CHECKING:
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted(__all__)
