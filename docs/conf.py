"""Sphinx's settings for `make docs`.

The source folder is the root of the repository, so that links to the README, the notebooks and the
code are the same on the site as in a checkout.
"""

import re
from pathlib import Path

from sphinx.application import Sphinx

project = "damavl-jax"
extensions = ["myst_nb"]

root_doc = "docs/index"
include_patterns = ["*.md", "docs/*.md", "docs/*/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "dist", "results"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"
highlight_language = "text"

html_theme = "sphinx_book_theme"
html_title = project
html_copy_source = False
html_show_copyright = False
html_theme_options = {
    "use_download_button": False,
    "footer_content_items": [],
    "navbar_persistent": [],  # The sidebar has a search field already.
}


def add_sidebar(_: Sphinx, name: str, source: list[str]) -> None:
    """Make a part of the sidebar from each list of links in the index."""
    if name != root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        links = re.findall(r"^- \[(.*)\]\((.*)\.\w+\)$", section, re.MULTILINE)
        options = [":hidden:", f":caption: {section.splitlines()[0]}", ""]
        entries = [f"{title} <{path}>" for title, path in links]
        source[0] += "\n".join(["", "```{toctree}", *options, *entries, "```", ""])


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    """Lead from the top of the site to the index."""
    if error is None:
        redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
        Path(app.outdir, "index.html").write_text(redirect, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", add_front_page)
