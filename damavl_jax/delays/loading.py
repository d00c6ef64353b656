"""The one entry point for a delay spec, a file or a model."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from damavl_jax import specs
from damavl_jax.delays import distributions, patterns, sequences, tabulated
from damavl_jax.delays.model import DelayModel
from damavl_jax.errors import InputError, one_of
from damavl_jax.files.access import exists
from damavl_jax.files.npz import read_npz

MODELS: dict[str, Callable[..., DelayModel]] = {
    "none": sequences.none,
    "constant": sequences.constant,
    "paper": sequences.paper,
    "paper-lossy": sequences.paper_lossy,
    "hard-cycle": patterns.hard_cycle,
    "uniform": distributions.uniform,
    "geometric": distributions.geometric,
    "pareto": distributions.pareto,
}
_TEXT_OPTIONS = ("column", "start", "end", "lost", "sheet", "encoding")


def load(spec: str | os.PathLike | DelayModel) -> DelayModel:
    """The model that `uniform:low=0,high=50` or `pings.csv:column=rtt,unit=10` describes."""
    if isinstance(spec, DelayModel):
        return spec
    if not isinstance(spec, str | os.PathLike):
        raise InputError(
            f"delays must be a model or a spec such as 'constant:delay=5', not {spec!r:.60}. "
            "For an array use delays.array, and for a function delays.from_function."
        )
    text = os.fspath(spec)
    name, options = split(text)
    place = f"delays {text!r}"
    if name in MODELS or not (Path(name).suffix or exists(name)):
        build = MODELS[one_of("delay model", name, MODELS)]
        return specs.call(build, specs.parse_options(options, place), place)
    given = specs.parse_options(options, place, _TEXT_OPTIONS)
    if name.lower().endswith(".npz"):
        return specs.call(tabulated.array, {**given, "delays": _stored_array(name)}, place)
    return specs.call(tabulated.trace, {**given, "source": name}, place)


def split(text: str) -> tuple[str, str]:
    """The name or path, and the options. A path may hold colons of its own."""
    name, _, options = text.partition(":")
    if name.strip() in MODELS:
        return name.strip(), options
    if exists(text):
        return text, ""
    match = re.fullmatch(r"(.*?):(\s*\w+\s*=.*)", text)
    return (match[1], match[2]) if match else (text, "")


def _stored_array(path: str) -> Any:
    arrays = read_npz(path, ["delays"])
    if "delays" not in arrays:
        raise InputError(f"{path} has no array 'delays'. Save one of shape [N] or [M,H,S,N].")
    return arrays["delays"]
