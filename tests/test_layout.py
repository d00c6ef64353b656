"""Imports point one way, and no name stands for two classes."""

import ast
import collections
import graphlib
from pathlib import Path

import damavl_jax

ROOT = Path(damavl_jax.__file__).parent
LAYERS = """_version errors specs native arrays files user_code engines games delays learning
evaluation simulation results api policies online old_formats sweeps plot studies learners release
cli __main__""".split()  # noqa: SIM905


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


TREES = {
    name_of(path): ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imported_by(tree):
    """Also inside functions, and for the type checker alone."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "damavl_jax":
            source = node.module.removeprefix("damavl_jax").lstrip(".")
            for alias in node.names:
                module = f"{source}.{alias.name}".lstrip(".")
                yield module if module in TREES else source


IMPORTS = {name: set(imported_by(tree)) - {name, ""} for name, tree in TREES.items()}


def layer(module):
    return LAYERS.index(module.split(".")[0])


def test_imports_point_only_to_earlier_layers():
    assert sum(map(len, IMPORTS.values())) > 500
    pairs = ((name, other) for name, others in IMPORTS.items() for other in others)
    assert [(name, other) for name, other in pairs if layer(other) > layer(name)] == []


def test_no_imports_make_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(TREES)


def test_the_evaluator_and_the_learners_do_not_know_each_others_insides():
    for name, others in IMPORTS.items():
        if name.startswith("evaluation"):
            assert not any(
                other.startswith(("learning.cells", "learning.agents")) for other in others
            )


def test_no_name_stands_for_two_classes():
    homes = collections.defaultdict(list)
    for name, tree in TREES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(name)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}
