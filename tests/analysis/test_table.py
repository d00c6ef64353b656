"""Summaries as Markdown and LaTeX."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from tests.plot.results import measured, power_laws, result_of

NAMES = [
    "a_b 5% R&D #1",
    r"$x$ \emph{y} {",
    "~^<b>|\"`--''",
    "[1] first",
    "*star*",
    "α-Ωé ß ø ł ą Þ ≤ ×²",
    "two\nlines",
]


def cells(text):
    """The rows of a Markdown table, without the rule under its headings."""
    head, _, *rows = (re.split(r"(?<!\\)\|", line)[1:-1] for line in text.splitlines())
    return [[cell.strip() for cell in row] for row in (head, *rows)]


def summary_of(*triples):
    columns = zip(("estimate", "low", "high"), np.array(triples, float).T, strict=True)
    return xr.Dataset({name: ("run", column) for name, column in columns})


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((0.12034, 0.10811, 0.13122), "0.120 [0.108, 0.131]"),
        ((3751.4, 3600.2, 3902.9), "3751 [3600, 3903]"),
        ((-0.00001, -0.02, 0.03), "0.000 [-0.020, 0.030]"),
        ((1.234e-7, 1.1e-7, 1.4e-7), "1.23e-7 [1.10e-7, 1.40e-7]"),
        ((0.5, 0.5 - 1e-16, 0.5), "0.500000 [0.500000, 0.500000]"),
        ((0, 0, 0), "0.00 [0.00, 0.00]"),
        ((0.012345, np.nan, np.nan), "0.0123"),
        ((2, 1, np.inf), "2.00 [1.00, ∞]"),
        ((-np.inf, np.nan, np.nan), "-∞"),
        ((np.nan, np.nan, np.nan), "–"),
    ],
)
def test_digits(numbers, shown):
    assert cells(dm.table(summary_of(numbers)))[1][1] == shown


def test_a_variable_has_the_digits_that_suit_a_typical_interval():
    summary = summary_of((0.8, 0.64, 0.94), (3.7e-5, 1.6e-5, 5.9e-5), (0.984, 0.9, 1), (0, 0, 0))
    assert [row[1] for row in cells(dm.table(summary))[1:]] == [
        "0.80 [0.64, 0.94]",
        "0.00 [0.00, 0.00]",
        "0.98 [0.90, 1.00]",
        "0.00 [0.00, 0.00]",
    ]


def test_smaller_numbers_keep_two_significant_digits():
    summary = summary_of((78, 59, 100), (60, 40, 80), (1.46, 1.2, 1.7))
    assert cells(dm.table(summary))[3][1] == "1.5 [1.2, 1.7]"


def test_plus_minus_reaches_the_further_end():
    summary = summary_of((0.5, 0.47, 0.51), (0.5, 0.49, 0.54), (0.5, np.nan, np.nan))
    shown = [row[1] for row in cells(dm.table(summary, interval="plus-minus"))[1:]]
    assert shown == ["0.500 ± 0.030", "0.500 ± 0.040", "0.500"]
    assert r"$0.500 \pm 0.030$" in dm.table(summary, "latex", interval="plus-minus")


def test_an_algorithm_that_ignores_a_setting_has_one_row():
    gaps = np.arange(1.0, 9).reshape(2, 2, 2, 1, 1)
    gaps[1, 1] = gaps[1, 0]
    swept = {"algorithm": ["mine", "base"], "mix": [0.1, 0.2], "game": ["a", "b"]}
    summary = dm.summarize(result_of(gaps, [10], **swept), "output_gap")
    assert cells(dm.table(summary, columns="game", decimals=0))[1:] == [
        ["mine", "0.1", "1", "2"],
        ["mine", "0.2", "3", "4"],
        ["base", "any", "5", "6"],
    ]
    gaps[1, 1, 1] = 9
    summary = dm.summarize(result_of(gaps, [10], **swept), "output_gap")
    assert "any" not in dm.table(summary)


def test_a_baseline_may_be_a_value_of_any_axis():
    result = power_laws(0.1)
    summary = dm.summarize(result, "output_gap", baseline="none")
    end = result.output_gap.isel(episode=-1)
    paired = (end - end.sel(delays="none")).mean("seed")
    np.testing.assert_allclose(summary.difference.squeeze("quantity"), paired)
    head, *rows = cells(dm.table(summary))
    assert head[3] == "output gap − no delay"
    assert [row[1] for row in rows if not row[3]] == ["no delay", "no delay"]
    assert len(cells(dm.table(summary, columns="algorithm"))) == 1 + 5 + 4

    numbers = result_of(np.ones((2, 2, 2, 3)), rate=[0.1, 0.2], mix=[0.2, 0.3])
    assert "output gap − (mix = 0.3)" in dm.table(dm.summarize(numbers, baseline=0.3))
    for baseline, message in ((0.2, "of rate and of mix"), ("0.1", "as a number"), (5, "0.3")):
        with pytest.raises(dm.InputError, match=message):
            dm.summarize(numbers, baseline=baseline)


def test_each_cell_holds_the_numbers_of_its_row_and_column():
    summary = dm.summarize(power_laws(0.1), baseline="root")
    head, *rows = cells(dm.table(summary, decimals=5))
    assert head[:4] == ["algorithm", "delays", "episode gap", "episode gap − root"]
    assert rows[7][:2] == ["linear", "constant delay 40"] and rows[2][3] == ""
    point = summary.isel(algorithm=1, delays=2, quantity=1)
    assert rows[7][4:] == [
        f"{point.estimate:.5f} [{point.low:.5f}, {point.high:.5f}]",
        f"{point.difference:.5f} [{point.difference_low:.5f}, {point.difference_high:.5f}]",
    ]
    one = dm.summarize(power_laws(0.1), "output_gap")
    turned = cells(dm.table(one, columns="algorithm", decimals=5, labels={"root": r"$\sqrt{d}$"}))
    assert turned[0] == ["delays", r"$\sqrt{d}$", "linear"] and turned[3][2] == rows[7][4]


def test_one_run_one_seed_agents_infinity_and_the_best_setting():
    assert cells(dm.table(dm.summarize(result_of([[1, 1, 0.5]])))) == [
        ["episode gap", "output gap"],
        ["0.250", "0.500"],
    ]
    by_agent = cells(dm.table(dm.summarize(measured(), "returns")))
    assert [row[0] for row in by_agent] == ["agent", "row", "column"]
    assert cells(dm.table(dm.summarize(result_of([[1, 1, np.inf], [1, 1, 1]]))))[1] == ["∞", "∞"]
    best = cells(dm.table(dm.best(power_laws().isel(delays=[3, 1]), "delays")))
    assert best[0] == ["algorithm", "delays", "output gap"] and best[1][1] == "constant delay 10"


def test_gaps_that_are_not_exact_say_so():
    result = result_of(np.ones((2, 1, 3)), game=["small", "large"])
    mixed = result.assign_coords(gap_kind=("game", ["exact", "informed"]))
    assert [row[2] for row in cells(dm.table(dm.summarize(mixed)))][1:] == [
        "1.00",
        "1.00 (informed)",
    ]
    assert "output gap (informed)" in dm.table(dm.summarize(mixed.isel(game=1)))


def hostile():
    return dm.summarize(result_of(np.ones((len(NAMES), 2, 3)), **{"my_axis%": NAMES}))


def test_names_stay_text_in_markdown():
    names = [row[0] for row in cells(dm.table(hostile()))[1:]]
    assert [re.sub(r"\\(.)", r"\1", name) for name in names] == [*NAMES[:-1], "two lines"]
    assert not any(re.search(r"[\\`*_\[<|$~&]", re.sub(r"\\.", "", name)) for name in names)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_without_a_package(tmp_path):
    labels = {NAMES[0]: r"$\eta_1$ & co", NAMES[4]: "$5 & $6", "output_gap": "100% gap"}
    tables = [
        dm.table(hostile(), "latex"),
        dm.table(hostile(), "latex", labels=labels, columns="my_axis%"),
        dm.table(summary_of((1e-9, 0, 3e-9)), "latex", interval="plus-minus"),
        dm.table(summary_of((1e-9, 0, np.inf), (np.nan,) * 3, (-1, -2, 0)), "latex"),
    ]
    assert r"$\eta_1$ \& co" in tables[1] and r"\$5 \& \$6" in tables[1]
    document = [r"\documentclass{article}\begin{document}", *tables, r"\end{document}"]
    (tmp_path / "paper.tex").write_text("\n".join(document), encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_letters_that_pdflatex_lacks_get_a_warning():
    with pytest.warns(UserWarning, match="needs a package for 延"):
        assert "延" in dm.table(hostile(), "latex", labels={NAMES[0]: "延"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "tex"}, "Did you mean 'latex'"),
        ({"columns": "delay"}, "Did you mean 'delays'"),
        ({"interval": "plusminus"}, "Did you mean 'plus-minus'"),
        ({"decimals": -1}, "at least 0"),
        ({"summary": power_laws()}, "dm.summarize"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.table(**{"summary": dm.summarize(power_laws())} | options)
