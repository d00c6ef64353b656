"""Rows of text as a Markdown or a LaTeX table, in which users' names stay text."""

import re
import unicodedata
import warnings
from collections.abc import Callable

from damavl_jax.results.naming import MATHS

Grid = list[list[str]]
"""The headings, and then each row. Its cells are already escaped."""

_IN_MATHS = dict(
    zip(
        "αβγδεϵζηθϑικλμµνξοπρσςτυφϕχψωΓΔΘΛΞΠΣΥΦΨΩ×·±−≤≥≠≈∞→←↑↓√∈∑ℓ′°",
        r"""\alpha \beta \gamma \delta \varepsilon \epsilon \zeta \eta \theta \vartheta \iota \kappa
        \lambda \mu \mu \nu \xi o \pi \rho \sigma \varsigma \tau \upsilon \varphi \phi \chi \psi
        \omega \Gamma \Delta \Theta \Lambda \Xi \Pi \Sigma \Upsilon \Phi \Psi \Omega \times \cdot
        \pm - \leq \geq \neq \approx \infty \rightarrow \leftarrow \uparrow \downarrow \surd \in
        \sum \ell ' ^\circ""".split(),  # noqa: SIM905
        strict=True,
    )
)
_IN_MATHS |= {letter: f"^{digit}" for digit, letter in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_IN_MATHS |= {letter: f"_{digit}" for digit, letter in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_LATEX = {
    **{letter: "\\" + letter for letter in "_%&#${}"},
    **{letter: f"${command}$" for letter, command in _IN_MATHS.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),
    # LaTeX's default font encoding lacks these.
    **{x: rf"{{\fontencoding{{T1}}\selectfont {x}}}" for x in "ąęįųǫĄĘĮŲǪðÐþÞđĐŋŊ«»‹›„‚"},
    # After the end of a row, either would be read as an option of `\\`.
    "[": "{[}",
    "*": "{*}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "–": "--",
    "—": "---",
}
_BEYOND_PDFLATEX = re.compile(r"[^ -~¡-žȘ-ț‘’“”†‡•…€]|[ĦħĸĿŀŉŦŧ]")


def markdown_text(text: str) -> str:
    return _around_maths(text, lambda part: re.sub(r"[\\`*_\[\]<>|$~&]", r"\\\g<0>", part))


def latex_text(text: str) -> str:
    return _around_maths(unicodedata.normalize("NFC", text), _latex_letters)


def _latex_letters(text: str) -> str:
    if unknown := sorted(set(_BEYOND_PDFLATEX.findall(text)) - _LATEX.keys()):
        warnings.warn(
            f"pdflatex needs a package for {' '.join(unknown)} in {text!r}. Load one, compile with "
            "XeLaTeX or LuaLaTeX, or give another name in labels.",
            stacklevel=2,
        )
    # Empty braces keep two hyphens or two quotes from merging into one sign.
    pieces = re.split(r"(?<=-)(?=-)|(?<=')(?=')", text)
    return "{}".join(piece.translate(str.maketrans(_LATEX)) for piece in pieces)


def _around_maths(text: str, escape: Callable[[str], str]) -> str:
    """`text` on one line and escaped, apart from the mathematics in a user's label."""
    parts = re.sub(r"[\s\x00-\x1f]+", " ", text).split(MATHS)
    for position, part in enumerate(parts):
        if position % 2 == 0:
            parts[position] = escape(part)
        elif part.isascii() and part == part.strip() and not re.search(r"[&%#|$]", part):
            parts[position] = f"${part}$"
        else:  # It would end the cell, or it is no formula, as in "$5 or $6".
            parts[position] = escape(f"${part}$")
    return "".join(parts)


def markdown(grid: Grid, names: int) -> str:
    """The first `names` columns are aligned left, and the others right."""
    head, *rows = _padded(grid, names)
    rule = [
        ":" + "-" * (len(cell) - 1) if column < names else "-" * (len(cell) - 1) + ":"
        for column, cell in enumerate(head)
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *rows))


def latex(grid: Grid, names: int) -> str:
    """A `tabular` that needs no package."""
    head, *rows = (" & ".join(row) + r" \\" for row in _padded(grid, names))
    columns = "l" * names + "r" * (len(grid[0]) - names)
    gap, rule = r"\noalign{\smallskip}", r"\hline"
    lines = [rule + gap, head, gap + rule + gap, *rows, gap + rule]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}", ""])


def _padded(grid: Grid, names: int) -> Grid:
    widths = [max(3, *map(len, column)) for column in zip(*grid, strict=True)]
    return [
        [
            cell.ljust(widths[column]) if column < names else cell.rjust(widths[column])
            for column, cell in enumerate(row)
        ]
        for row in grid
    ]
