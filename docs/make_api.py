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

<!-- `python docs/make_api.py` writes this page. Edit the docstrings, and not this file. -->

This page describes every public name, as you reach it after `import damavl_jax as dm`. Names that
are not listed here may change between releases.

Most work starts with [`dm.simulate`](#dmsimulate), which plays one configuration with many seeds,
or with [`dm.sweep`](#dmsweep), which compares several. They take a game from
[`dm.games`](#dmgames) and delays from [`dm.delays`](#dmdelays). Their results are xarray Datasets,
which [`dm.plot`](#dmplot) draws and [`dm.summarize`](#dmsummarize) summarises. To try an algorithm
of your own, write a [`dm.Agent`](#dmagent) or a [`dm.Learner`](#dmlearner).

These terms are used throughout. *The paper* is *Multi-Agent Reinforcement Learning with Reward
Delays* (L4DC 2023), and *DA-MAVL* is its algorithm.

| Term | Meaning |
|---|---|
| run | One training of all agents, from one seed. |
| spec | A name with options after a colon, such as `"geometric:mean=20"`. It can stand for a game, delays, noise or an algorithm. |
| gap | The most that one agent gains by deviating alone from the agents' joint policy. If the exact gap is 0 or less, that policy is a coarse correlated equilibrium (CCE). |
| visit | One occasion on which an agent acts at a given step and state. |
| continuing game | A game that has a discount and no last step. Each of its steps counts as an episode. |
| the game's own units | Rewards as the game defines them. The paper's learners work with rewards that are scaled to lie in [0, 1]. |
| expectations | Each agent's expected reward and next state while the others follow given policies. Every gap but the empirical one needs them. |

The shapes of arrays are written with these letters, as in `[H, S, M, A]`.

| Letter | Counts |
|---|---|
| H | the steps of an episode, which is called the horizon |
| S | the states |
| M | the agents |
| A | the actions of the agent that has the most |
| K | the episodes of a run |"""  # noqa: E501

_SECTION = re.compile(r"^(Args|Returns|Raises|Attributes|Example):\n((?: {4}.*\n|\n)+)", re.M)
_TITLES = {"Args": "Arguments"}
_VERSION = "The version of the package, as text."


def page() -> str:
    return "\n\n".join([HEAD, *_module(dm, "dm")]) + "\n"


def _module(module: ModuleType, path: str) -> Iterator[str]:
    members = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    inner = {name: x for name, x in members.items() if inspect.ismodule(x)}
    yield f"## `{path}`"
    yield _markdown(module)
    yield _contents(members, path)
    for name, member in members.items():
        if name in inner:
            continue
        yield f"### `{path}.{name}`"
        if name == "__version__":
            yield _VERSION
        elif module is not dm and member is getattr(dm, name, None):
            yield f"The same as [`dm.{name}`](#dm{name.lower()})."
        else:
            yield from _entry(name, member)
    for name, member in inner.items():
        yield from _module(member, f"{path}.{name}")


def _contents(members: dict[str, Any], path: str) -> str:
    """A table with a link to each name, and the first paragraph of its docstring."""
    rows = ["| Name | Summary |", "|---|---|"]
    for name, member in members.items():
        text = _VERSION if name == "__version__" else _markdown(member).partition("\n\n")[0]
        anchor = (path + name).replace(".", "").lower()
        rows.append(f"| [`{name}`](#{anchor}) | " + _flat(text).replace("|", r"\|") + " |")
    return "\n".join(rows)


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
            fields.append(_item(attribute, raw.__doc__ or ""))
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
    lines = textwrap.wrap(text, 80, subsequent_indent="    ", break_on_hyphens=False)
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
        blocks.append(f"**{_TITLES.get(title, title)}**")
        if title == "Example":
            blocks.append(f"```pycon\n{body}\n```")
        elif title in ("Args", "Attributes"):
            items = (item.split(":", 1) for item in re.split(r"\n(?=\S)", body))
            blocks.append("\n".join(_item(names, text) for names, text in items))
        else:
            blocks.append(body)
        blocks.append(after)
    return "\n\n".join(block.strip() for block in blocks if block.strip())


def _item(names: str, text: str) -> str:
    label = ", ".join(f"`{name.strip()}`" for name in names.split(","))
    return f"- {label}: {_flat(text)}"


def _flat(text: str) -> str:
    return " ".join(text.split())


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
