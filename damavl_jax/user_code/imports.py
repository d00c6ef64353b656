"""`my_module:NAME`, which stands for an object in a user's module."""

import functools
import importlib
import os
import re
import sys
from typing import Any

from damavl_jax.errors import InputError
from damavl_jax.files.access import exists

_FILE = re.compile(r".*\.(csv|tsv|txt|log|dat|xlsx|xlsm|npz|nfg|json)", re.IGNORECASE)


def is_meant(spec: object) -> bool:
    """Whether a spec that names nothing built in has this form, and is not a file with options."""
    if not isinstance(spec, str) or not re.fullmatch(r"[\w.]{2,}:[^\W\d][\w.]*", spec.strip()):
        return False
    module = spec.partition(":")[0].strip()
    return not (_FILE.fullmatch(module) or exists(spec))


def find(what: str, spec: str, folder: str | os.PathLike = "") -> Any:
    """The object. Its module is looked for on Python's path, and then in `folder`."""
    module, _, attribute = spec.strip().partition(":")
    place, folder = f"{what} {module}:{attribute}", os.path.abspath(folder)
    if module.endswith(".py") or not all(
        part.isidentifier() for part in f"{module}.{attribute}".split(".")
    ):
        raise InputError(
            f"{place}: write MODULE:NAME without .py or a folder, or NAME:SETTING=VALUE."
        )
    sys.path.append(folder)
    try:
        importlib.invalidate_caches()
        return functools.reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(f"{place}: {error}.") from error
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
