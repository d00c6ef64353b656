"""The examples in the README, the manual and the docstrings run, and the links lead somewhere."""

import doctest
import importlib
import inspect
import os
import re
import runpy
import sys

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.cli import common
from tests import examples
from tests.examples import ROOT
from tests.marks import case

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
API = ROOT / "docs" / "api.md"
PUBLIC = {f"dm.{name}": getattr(dm, name) for name in dm.__all__}
PUBLIC |= {
    f"{path}.{name}": getattr(module, name)
    for path, module in PUBLIC.items()
    if inspect.ismodule(module)
    for name in module.__all__
}
DOCSTRINGS = {
    test.name.removeprefix("damavl_jax."): test
    for path in sorted((ROOT / "damavl_jax").rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
    for parts in [path.relative_to(ROOT).with_suffix("").parts]
    for test in doctest.DocTestFinder().find(importlib.import_module(".".join(parts)))
    if test.examples
}


@pytest.fixture
def as_a_reader(tmp_path, monkeypatch):
    """An empty folder, and JAX's default rules of promotion."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(common, "use_compilation_cache", lambda: None)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield
    plt.close("all")
    for module in tmp_path.glob("*.py"):
        sys.modules.pop(module.stem, None)


def check_output_policy(names):
    returns = names["sample"].returns.values
    error = returns.std(0) / np.sqrt(len(returns))
    assert (np.abs(returns.mean(0) - names["bound"].value.values) < 4.5 * error).all()


def check_online(names):
    cells = [agent.inspect(0, 0) for agent in names["agents"].values()]
    assert all(cell.visits == 1_000 and cell.used > 950 and cell.skipped > 0 for cell in cells)
    assert min(cell.policy[0] for cell in cells) > 0.7  # They coordinate on the better action.


def check_sweeps(names):
    assert (names["longer"].first_episodes, names["longer"].episodes) == (1_000, 4_000)


def check_tutorial(names):
    """What its text says of the two sweeps."""
    gaps = dm.load_result("results/idea").output_gap.isel(episode=-1).mean("seed").values
    cautious, hasty, damavl = gaps
    assert damavl < cautious < hasty / 3
    assert names["result"].output_gap.isel(episode=-1).mean("seed").argmin("caution") == 1


OUTCOMES = {"output-policy": check_output_policy, "online": check_online, "sweeps": check_sweeps}
OUTCOMES["idea-to-figure"] = check_tutorial
AS_PRINTED = {"README", "idea-to-figure"}
QUICK_PAGES = {"learners", "clusters", "design", "model", "published"}


@pytest.mark.usefixtures("as_a_reader")
@pytest.mark.parametrize(
    "page", [case(page, id=page.name, slow=page.stem not in QUICK_PAGES) for page in PAGES]
)
def test_the_examples_of_a_page_run(page):
    text = page.read_text("utf-8")
    found = list(examples.blocks(text))
    assert 2 * len(found) == text.count("```"), "a block was not recognised"
    # The API reference's sessions are those of the docstrings.
    known = {
        "python",
        "toml",
        "text",
        "bibtex",
        "json",
        *examples.SHELLS,
        *["pycon"] * (page == API),
    }
    assert {language for language, *_ in found} <= known
    names = examples.run(text, as_printed=page.stem in AS_PRINTED)
    if page.stem in OUTCOMES:
        OUTCOMES[page.stem](names)


@pytest.mark.usefixtures("as_a_reader")
@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("```python\nimport damavl_jax as dm\ndm.simulat\n```", "simulat"),
        ("```sh\ndamavl run --seeds 1 \\\n  --game papr  # misspelt\n```", "papr"),
        ("```console\n$ damavl run --game papr\n```", "papr"),
        ("```toml\ngam = 1\n```\n\n```\ndamavl sweep a.toml --dry-run\n```", "a.toml"),
        ("```sh\npython benchmarks/gone.py\n```", "gone.py"),
        ("```sh\ndamavl convert duel.nfg --out duel.npz\n```", "duel.nfg"),
        ("```sh\nfalse | cat\n```", "exit status 1"),
    ],
)
def test_a_broken_example_is_noticed(text, error):
    with pytest.raises(Exception, match=error):
        examples.run(text)


@pytest.mark.usefixtures("as_a_reader")
@pytest.mark.parametrize(
    "name", [case(name, slow=name.startswith("studies")) for name in DOCSTRINGS]
)
def test_a_docstrings_example_runs(name):
    outcome = doctest.DocTestRunner().run(DOCSTRINGS[name])
    assert outcome.attempted and not outcome.failed


def test_the_api_reference_is_current():
    made = runpy.run_path(str(API.with_name("make_api.py")))["page"]()
    assert API.read_text("utf-8") == made, "run python docs/make_api.py"


def test_the_api_reference_has_every_public_name_and_only_examples_that_run():
    text = API.read_text("utf-8")
    assert set(re.findall(r"^###? `(.*)`$", text, re.MULTILINE)) == {"dm", *PUBLIC}
    shown = doctest.DocTestParser().get_examples(text.replace("```", ""))
    run = {example.source for test in DOCSTRINGS.values() for example in test.examples}
    assert shown and {example.source for example in shown} <= run


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_index_lists_every_page_and_notebook():
    index = ROOT / "docs" / "index.md"
    links = re.findall(r"^- \[.*\]\((.*)\)$", index.read_text("utf-8"), re.MULTILINE)
    listed = {(index.parent / link).resolve() for link in links}
    wanted = {*PAGES, *(ROOT / "notebooks").glob("*.ipynb")} - {index}
    assert {path.resolve() for path in wanted} <= listed
