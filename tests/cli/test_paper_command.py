"""`damavl paper`, at the paper's length with few seeds."""

import shutil
import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.cli import main
from damavl_jax.studies import claims, figure, paper
from tests.isolated import environment

SEEDS = 32

# Single runs of an independent float64 implementation, to two digits: the episode gap at 3,000
# and at 50,000, and the output gap at 50,000.
REFERENCE = {
    "damavl": ([0.13, 0.17], [0.035], [0.061]),
    "naive": ([0.18], [0.035], [0.084, 0.093]),
    "damavl-x4": ([0.15, 0.18], [0.035], [0.070]),
    "damavl-x9": ([0.27, 0.32], [0.036, 0.039], [0.086]),
    "skip": ([0.20], [0.040], [0.083]),
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = tmp_path_factory.mktemp("paper")
    command = [sys.executable, "-m", "damavl_jax", "paper", "--seeds", str(SEEDS)]
    variables = environment(tmp_path_factory) | {"PYTHONIOENCODING": "utf-8"}
    done = subprocess.run(
        command, cwd=home, env=variables, capture_output=True, encoding="utf-8", check=True
    )
    return home / "results" / "paper", done.stdout


# One test, so that parallel workers do not each run the command.
@pytest.mark.slow
def test_the_command_reproduces_the_reference_and_reports_it(finished, tmp_path, capsys):
    folder, printed = finished
    result = xr.load_dataset(folder / "results.nc")
    check_data(result)
    check_reference(result)
    check_report(result, (folder / "claims.md").read_text(encoding="utf-8"), printed)
    for policy, name in (("episode", "figure1.png"), ("output", "figure1-output.png")):
        assert matplotlib.image.imread(folder / name).std() > 0
        check_figure(result, policy)

    copy = shutil.copytree(folder, tmp_path / "copy")
    assert main(["paper", "--out", str(copy), "--seeds", "8"]) == 2
    assert "a larger run (32 seeds, 50,000 episodes)" in capsys.readouterr().err
    assert main(["plot", str(copy), "--select", "run=naive"]) == 0


def check_data(result):
    assert (result.format_version, result.gap_kind, result.engine) == (1, "exact", "native")
    assert dict(result.output_gap.sizes) == {"run": len(paper.RUNS), "seed": SEEDS, "episode": 200}
    blocked = result.sel(run="no-skipping")
    assert (blocked.algorithm, blocked.delays) == ("damavl", "paper-lossy")
    assert '"c": 6.0' in result.settings.sel(run="skip").item()
    assert result.output_rule.sel(run="naive") == "independent"


def check_reference(result):
    for run, wanted in REFERENCE.items():
        part = result.sel(run=run)
        found = part.episode_gap.sel(episode=3_000), part.episode_gap[:, -1], part.output_gap[:, -1]
        for gaps, numbers in zip(found, wanted, strict=True):
            np.testing.assert_allclose(numbers, float(gaps.mean()), atol=3 * float(gaps.std()))


def check_report(result, report, printed):
    assert report in printed
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in report.splitlines()]
    assert all(list(finding) in rows for finding in claims.judge(result))
    assert "- skip: Assumption 2 needs a constant C" in report
    assert "- no-skipping: Assumption 1 needs bounded delays" in report


def check_figure(result, policy):
    axes = figure.figure_one(result, policy).axes
    for ax, runs in zip(axes, figure.PANELS.values(), strict=True):
        assert len(ax.collections) == len(runs)
        for line, run in zip(ax.get_lines(), runs, strict=True):
            mean = result[f"{policy}_gap"].sel(run=run).astype(float).mean("seed")
            np.testing.assert_allclose(line.get_ydata(), mean)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--seeds", "1"], "seeds must be at least 2"),
        (["--seeds", "1e8"], "Lower seeds"),
        (["--episodes", "9"], "episodes must be at least 10"),
        (["--episodes", "many"], "episodes must be a number"),
    ],
)
def test_a_bad_size_is_refused_before_anything_is_written(arguments, message, tmp_path, capsys):
    assert main(["paper", "--out", str(tmp_path / "new"), *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_other_results_are_not_replaced(tmp_path, capsys):
    dm.save_result(xr.Dataset(attrs={"format_version": 1}), tmp_path / "results.nc")
    before = (tmp_path / "results.nc").read_bytes()
    assert main(["paper", "--out", str(tmp_path)]) == 2
    assert "another experiment" in capsys.readouterr().err
    assert (tmp_path / "results.nc").read_bytes() == before
