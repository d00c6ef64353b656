"""Summaries, CSV files and figures, of results with known values."""

import csv
import os

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import damavl_jax as dm
from damavl_jax.cli import main
from damavl_jax.plot import figures, grids
from damavl_jax.plot.kinds import Request
from damavl_jax.results import export
from tests.sweeps.common import SMALL, write_toml

GAMES = ["=1+1", r"$\x$ and $x"]
SEEDS = 400


@pytest.fixture(scope="module")
def made():
    """Seeds differ by a spread of 1. Within a seed, naive is worse by 0.5 with a spread of 0.1."""
    rng = np.random.default_rng(1)
    gaps = rng.normal(5, 1, (2, 1, SEEDS, 3)) + np.zeros((1, 2, 1, 1))
    gaps[:, 1] += rng.normal(0.5, 0.1, (2, SEEDS, 3))
    axes = ("game", "algorithm", "seed", "episode")
    return xr.Dataset(
        {
            "episode_gap": (axes, gaps),
            "output_gap": (axes, 2 * gaps),
            "value": ((*axes, "agent"), np.stack([gaps, -gaps], -1)),
        },
        {
            "game": GAMES,
            "algorithm": ["damavl", "naive"],
            "seed": np.arange(SEEDS),
            "episode": [10, 20, 30],
            "agent": ["a", "b"],
            "gap_kind": ("game", ["exact", "informed"]),
            "output_rule": (axes[:2], [["shared", "independent"], ["shared", "shared"]]),
        },
        {"format_version": 1, "delays": "none"},
    )


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_intervals_match_normal_theory_and_differences_are_paired(made):
    summary = dm.summarize(made, baseline="damavl", resamples=10_000).sel(quantity="episode_gap")
    end = made.episode_gap.isel(episode=-1)
    paired = end - end.sel(algorithm="damavl", drop=True)
    for sample, mean, prefix in ((end, "estimate", ""), (paired, "difference", "difference_")):
        half = 1.96 * sample.std("seed") / np.sqrt(SEEDS)
        np.testing.assert_allclose(summary[mean], sample.mean("seed"), rtol=1e-12)
        np.testing.assert_allclose(summary[prefix + "high"] - summary[mean], half, rtol=0.06)
        np.testing.assert_allclose(summary[mean] - summary[prefix + "low"], half, rtol=0.06)
    assert summary.gap_kind.values.tolist() == ["exact", "informed"]
    assert dm.summarize(made).identical(dm.summarize(made))


def test_summaries_of_selections_agents_and_missing_values(made):
    early = dm.summarize(made.sel(episode=10), "value")
    np.testing.assert_allclose(
        early.estimate.squeeze("quantity"), made.value.sel(episode=10).mean("seed")
    )
    assert dm.summarize(made.isel(seed=[0])).low.isnull().all()
    partial = dm.summarize(made.where(made.algorithm == "naive"))
    assert partial.low.notnull().all(["game", "quantity"]).values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "niave"}, "Did you mean 'naive'"),
        ({"variables": "output-gap"}, "Did you mean 'output_gap'"),
        ({"confidence": 95}, "between 0 and 1"),
    ],
)
def test_bad_summary_options(made, options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.summarize(made, **options)


def test_the_csv_is_tidy_exact_and_free_of_formulas(made, tmp_path, monkeypatch):
    dm.export_csv(made, path := tmp_path / "all.csv")
    rows = read_rows(path)
    assert len(rows) == made.episode_gap.size
    assert [float(row["value[b]"]) for row in rows] == made.value[..., 1].values.ravel().tolist()
    first = {"game": "'=1+1", "algorithm": "damavl", "seed": "0", "episode": "10"}
    last = {"game": GAMES[1], "algorithm": "naive", "gap_kind": "informed", "delays": "none"}
    assert first.items() <= rows[0].items() and last.items() <= rows[-1].items()
    monkeypatch.setattr(export, "_BLOCK_ROWS", 500)
    dm.export_csv(made, tmp_path / "blocks.csv")
    assert (tmp_path / "blocks.csv").read_bytes() == path.read_bytes()
    dm.export_csv(made.isel(game=0, algorithm=1, seed=7, episode=2, agent=0), path)
    (row,) = read_rows(path)
    assert (row["game"], row["seed"], row["agent"]) == ("'=1+1", "7", "a")


def test_an_axis_that_no_variable_has_is_left_out_of_the_csv(made, tmp_path):
    dm.export_csv(made, tmp_path / "plain.csv")
    dm.export_csv(made.assign_coords(step=[0, 1]), tmp_path / "more.csv")
    assert (tmp_path / "more.csv").read_bytes() == (tmp_path / "plain.csv").read_bytes()


def test_the_heat_map_shows_final_means_and_marks_other_kinds_of_gap(made):
    ax = Figure().subplots()
    assert dm.plot.heatmap(made, ax, policy="output") is ax
    wanted = made.output_gap.isel(episode=-1).mean("seed")
    np.testing.assert_allclose(ax.images[0].get_array(), wanted)
    assert [label.get_text().lstrip("0123456789.") for label in ax.texts] == ["", "", "†", "†*"]
    assert ax.get_yticklabels()[1].get_text() == r"\$\x\$ and \$x"
    ax.figure.draw_without_rendering()
    turned = dm.plot.heatmap(made, Figure().subplots(), y="algorithm", policy="output")
    np.testing.assert_allclose(turned.images[0].get_array(), wanted.T)
    with pytest.raises(dm.InputError, match="Did you mean 'game'"):
        dm.plot.heatmap(made, x="games")
    with pytest.raises(dm.InputError, match="at least one list"):
        dm.plot.heatmap(made.isel(game=0, algorithm=0))


def test_curves_say_which_gap_they_show_and_what_is_left_out(made, monkeypatch):
    ax = dm.plot.gap(made.sel(algorithm="naive"), Figure().subplots())
    labels = [line.get_label() for line in ax.lines]
    assert labels[0] == "=1+1" and labels[1].endswith("informed gap, shared output rule")
    monkeypatch.setattr(grids, "MOST_PANELS", 1)
    with pytest.warns(UserWarning, match="2 of 4 combinations"):
        assert "only 2 of 4" in next(figures.draw(made, Request()))[1].get_suptitle()


def test_plot_draws_a_sweep_a_selection_and_a_run(made, tmp_path, capsys):
    def drawn(*options):
        assert main(["plot", str(tmp_path), *options]) == 0
        return [line.rpartition(os.sep)[2] for line in capsys.readouterr().out.splitlines()]

    dm.save_result(made, tmp_path / "results.nc")
    assert drawn() == ["gap-by-game.png", "gap-by-algorithm.png", "heatmap.png"]
    assert drawn("--select", "game==1+1", "--select", "algorithm=naive") == ["gap.png"]
    assert main(["plot", str(tmp_path), "--select", "algorithm=niave"]) == 2
    assert "Did you mean 'naive'" in capsys.readouterr().err
    single = dm.simulate(SMALL["game"], SMALL["delays"][1], episodes=20, seeds=2)
    dm.save_result(single, tmp_path / "results.nc")
    assert drawn("--format", "svg") == ["gap.svg"]
    assert "CCE-gap (exact)" in (tmp_path / "gap.svg").read_text()
    assert main(["plot", str(tmp_path / "absent")]) == 2


def test_the_command_writes_results_summary_and_figures(tmp_path, capsys, small):
    source, out = write_toml(tmp_path / "e.toml", SMALL), tmp_path / "out"
    assert main(["sweep", str(source), "--out", str(out), "--csv"]) == 0
    mean = small.output_gap[-1, :, -1].astype(float).mean().item()
    assert f"{mean:.4g} [" in capsys.readouterr().out
    assert float(read_rows(out / "summary.csv")[-1]["estimate"]) == pytest.approx(mean)
    assert len(read_rows(out / "results.csv")) == small.output_gap.size
    assert {path.name for path in out.glob("*.png")} == {"gap-by-delays.png", "heatmap.png"}
