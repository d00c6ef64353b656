"""The one entry point for a delay spec, a file or a model."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from damavl_jax import specs
from damavl_jax.delays import dependent, distributions, patterns, sequences, tabulated
from damavl_jax.delays.model import DelayModel
from damavl_jax.errors import InputError, is_list, one_of
from damavl_jax.files.access import exists
from damavl_jax.files.npz import read_npz
from damavl_jax.user_code import imports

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
BY_ACTION = "by-action:"
_TEXT_OPTIONS = ("column", "start", "end", "lost", "sheet", "encoding")


def load(spec: str | os.PathLike | DelayModel) -> DelayModel:
    """Get the delay model that a spec describes, as `dm.simulate` and `--delays` do.

    A spec has one of these forms:

    - A built-in model with its options, such as `uniform:low=0,high=50`.
    - A file of measurements with the options of `trace`, such as `pings.csv:column=rtt,unit=10`.
    - An `.npz` file with an array named `delays`, which is given to `array`.
    - A model for each action, such as `by-action:none|constant:delay=9`.
    - `my_module:NAME`, for a model in your own module. Importing the module runs its code.

    Args:
        spec: The spec, or a path. A delay model is returned as it is.

    Returns:
        A delay model.
    """
    if isinstance(spec := imported(spec), DelayModel):
        return spec
    if not isinstance(spec, str | os.PathLike):
        raise InputError(
            f"delays must be a model or a spec such as 'constant:delay=5', not {spec!r:.60}. "
            "For an array use delays.array, and for a function delays.from_function."
        )
    text = os.fspath(spec)
    if text.startswith(BY_ACTION):
        return by_action(members(text))
    name, options = split(text)
    place = f"delays {text!r}"
    if name in MODELS or not (Path(name).suffix or exists(name)):
        build = MODELS[one_of("delay model", name, MODELS)]
        return specs.call(build, specs.parse_options(options, place), place)
    given = specs.parse_options(options, place, _TEXT_OPTIONS)
    if name.lower().endswith(".npz"):
        return specs.call(tabulated.array, {**given, "delays": _stored_array(name)}, place)
    return specs.call(tabulated.trace, {**given, "source": name}, place)


def by_action(
    models: Sequence[str | os.PathLike | DelayModel],
    *,
    loss: float = 0.0,
    burst: float | None = None,
    per: str = "step",
    summed: bool = False,
) -> DelayModel:
    """Make the delay of a reward depend on the action that the agent played.

    Args:
        models: A list with a delay model or a spec for each action. If the agents have different
            numbers of actions, the largest number counts. Each model may have a `loss` of its own,
            but no `burst`.
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.

    Example:
        >>> by_action(["none", "constant:delay=50"]).d_max
        50
    """
    if not is_list(models) or not len(models):
        raise InputError(
            f"by_action needs a list with a model for each action, not {models!r:.60}."
        )
    return dependent.of_models([load(model) for model in models], loss, burst, per, summed)


def members(spec: str) -> list[str]:
    """The specs within one that begins with `BY_ACTION`."""
    return [part.strip() for part in spec.removeprefix(BY_ACTION).split("|")]


def imported(spec: Any, folder: str | os.PathLike = "") -> Any:
    """The model that `my_module:NAME` stands for. Any other spec stays as it is."""
    if not imports.is_meant(spec) or spec.partition(":")[0].strip() in MODELS:
        return spec
    if not isinstance(found := imports.find("delays", spec, folder), DelayModel):
        raise InputError(
            f"delays {spec} is a {type(found).__name__}, not a model. For a function, use "
            "delays.from_function or delays.from_outcome."
        )
    return found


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
