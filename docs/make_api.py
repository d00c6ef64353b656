"""Write docs/api.md from the docstrings of the public names.

python docs/make_api.py
"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import damavl_jax as dm

PAGE = Path(__file__).with_name("api.md")
HEAD = """# API reference

The public names, after `import damavl_jax as dm`. Everything else may change.
`python docs/make_api.py` writes this page from the docstrings."""

_SECTION = re.compile(r"^(Args|Returns|Raises|Attributes|Example):\n((?: {4}.*\n|\n)+)", re.M)


def page() -> str:
    return "\n\n".join([HEAD, *_module(dm, "dm")]) + "\n"


def _module(module: ModuleType, path: str) -> Iterator[str]:
    members = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    inner = {name: x for name, x in members.items() if inspect.ismodule(x)}
    yield f"## `{path}`"
    yield _markdown(module)
    yield ", ".join(f"[`{name}`](#{(path + name).replace('.', '').lower()})" for name in members)
    for name, member in members.items():
        if name in inner:
            continue
        yield f"### `{path}.{name}`"
        if name == "__version__":
            yield "The version of the package, as text."
        elif module is not dm and member is getattr(dm, name, None):
            yield f"The same as [`dm.{name}`](#dm{name.lower()})."
        else:
            yield from _entry(name, member)
    for name, member in inner.items():
        yield from _module(member, f"{path}.{name}")


def _entry(name: str, member: Any) -> Iterator[str]:
    if not (inspect.isclass(member) and issubclass(member, Exception)):
        yield _signature(name, member)
    if text := _markdown(member):
        yield text
    if not inspect.isclass(member):
        return
    fields = []
    for attribute, raw in vars(member).items():
        if attribute.startswith("_"):
            continue
        if inspect.isfunction(raw) or isinstance(raw, classmethod):
            if attribute not in getattr(member, "__dataclass_fields__", ()):
                yield f"#### `{name}.{attribute}`"
                yield from _entry(attribute, getattr(member, attribute))
        elif inspect.isdatadescriptor(raw) or inspect.ismethoddescriptor(raw):
            fields.append(f"- `{attribute}`" + f": {_flat(raw.__doc__ or '')}" * bool(raw.__doc__))
    if fields:
        yield f"#### Properties of `{name}`"
        yield "\n".join(fields)


def _signature(name: str, member: Any) -> str:
    """Without annotations, whose text depends on the versions of Python and NumPy."""
    signature = inspect.signature(member)
    parameters = [
        x.replace(annotation=x.empty, default=_default(member, x))
        for x in signature.parameters.values()
        if x.name != "self"
    ]
    text = name + str(inspect.Signature(parameters))
    lines = textwrap.wrap(text, 96, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(["```text", *lines, "```"])


class _Name(str):
    __repr__ = str.__str__


def _default(owner: Any, parameter: inspect.Parameter) -> Any:
    field = getattr(owner, "__dataclass_fields__", {}).get(parameter.name)
    if field and field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    if inspect.isfunction(parameter.default):
        return _Name(parameter.default.__name__)
    return parameter.default


def _markdown(member: Any) -> str:
    parts = _SECTION.split(inspect.cleandoc(member.__doc__ or "") + "\n")
    blocks = [parts[0]]
    for title, body, after in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        body = textwrap.dedent(body).strip()
        if title == "Example":
            blocks.append(f"```pycon\n{body}\n```")
        elif title in ("Args", "Attributes"):
            items = (item.split(":", 1) for item in re.split(r"\n(?=\S)", body))
            blocks.append("\n".join(f"- `{name}`: {_flat(text)}" for name, text in items))
        else:
            blocks.append(f"**{title}:** {body}")
        blocks.append(after)
    return "\n\n".join(block.strip() for block in blocks if block.strip())


def _flat(text: str) -> str:
    return " ".join(text.split())


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
