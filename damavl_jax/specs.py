"""The `name:key=value,...` notation for games, delays and settings."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from damavl_jax.errors import InputError, one_of

T = TypeVar("T")


def parse_value(text: str) -> Any:
    """An int, a float or a bool if `text` spells one, else the text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def parse_options(text: str, place: str, verbatim: Iterable[str] = ()) -> dict[str, Any]:
    """The dict that `key=value,key=value` spells. Keys in `verbatim` keep their text."""
    options: dict[str, Any] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise InputError(f"{place}: cannot read {item.strip()!r}. Write NAME=VALUE.")
        if key in options:
            raise InputError(f"{place}: {key!r} is given twice. Keep one.")
        options[key] = value if key in verbatim else parse_value(value)
    return options


def call(build: Callable[..., T], options: dict[str, Any], place: str) -> T:
    """`build(**options)`, with unknown, missing and bad options reported against `place`."""
    parameters = inspect.signature(build).parameters
    try:
        if options and not parameters:
            raise InputError("it takes no options.")
        for key in options:
            one_of("option", key, parameters)
        for key, parameter in parameters.items():
            if parameter.default is parameter.empty and key not in options:
                raise InputError(f"{key} is missing. Add {key}=VALUE.")
        return build(**options)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
