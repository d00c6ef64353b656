"""`damavl plot`, and the examples in the manual."""

import csv
import doctest
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.cli import common, main, plot
from damavl_jax.plot import figures, kinds
from damavl_jax.results import complexity, exponents
from tests.plot.results import measured, mostly_unvisited, power_laws, result_of

MANUAL = (Path(__file__).parents[2] / "docs" / "how-to" / "figures.md").read_text("utf-8")


def written(result, folder, options):
    dm.save_result(result, folder / "results.nc")
    assert main(["plot", str(folder), *options.split(), "--out", str(folder / "out")]) == 0
    return {path.name: path for path in (folder / "out").iterdir()}


@pytest.mark.slow
def test_the_manuals_commands_give_one_column_with_the_exponents(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(common, "use_compilation_cache", lambda: None)
    experiment, commands = re.findall(r"```(?:toml|sh)\n(.*?)```", MANUAL, re.DOTALL)
    Path("delay.toml").write_text(experiment + "episodes = 20000\nseeds = 8\n")
    assert [main(line.split()[1:]) for line in commands.splitlines()] == [0, 0]
    (path,) = Path("results").rglob("*.pdf")
    data = path.read_bytes()
    assert f"`{path.as_posix()}`" in MANUAL
    assert b"/MediaBox [ 0 0 234 " in data and b"/FontFile2" in data and b"/Type3" not in data
    result = dm.load_result(path.with_name("results.nc"))
    ((_, figure),) = figures.draw(result, kinds.Request(["scaling"], size="one-column"))
    shown = re.search(r"DA-MAVL; exponent (\S+) \[", figure.legends[0].get_texts()[0].get_text())
    means = result.output_gap.sel(episode=20000).mean("seed")
    slope = np.polyfit(np.log([40, 160, 640]), np.log(means), 1)[0]
    assert float(shown[1]) == pytest.approx(slope, abs=0.005)  # the legend's rounding


def test_a_single_swept_number_gets_scaling_in_place_of_a_heat_map():
    drawn = figures.draw(power_laws().isel(algorithm=[0]), kinds.Request())
    assert [name for name, _ in drawn] == ["gap-by-delays", "gap-against-delay"]
    assert tuple(kinds.KINDS) == plot.KINDS


@pytest.mark.parametrize("result", [measured, mostly_unvisited])
def test_measures_are_drawn_without_being_asked_for(result):
    drawn = dict(figures.draw(result(), kinds.Request()))
    assert list(drawn) == ["gap", "returns", "policy"]
    assert [ax.get_ylabel() for ax in drawn["gap"].axes][2:] == ["Nash gap", "CE-gap"]
    assert [ax.get_title() for ax in drawn["policy"].axes] == [
        f"step {step}; state {1 - step}; agent {agent}"
        for step in (0, 1)
        for agent in ("row", "column")
    ]
    assert dm.summarize(result()).quantity.values.tolist()[2:] == ["nash_gap", "ce_gap"]


def test_measures_are_drawn_without_a_gap_and_at_a_selected_state(tmp_path):
    result = mostly_unvisited()[["policy", "returns"]]
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        files = written(result, tmp_path, "--select step=1 --select state=1 --format svg")
    assert files.keys() == {"returns.svg", "policy.svg"}
    assert "step 1; state 1" in files["policy.svg"].read_text("utf-8")


def test_sample_complexity_is_printed_drawn_and_written(tmp_path, capsys):
    options = "--kind sample-complexity --epsilon 0.11 --x delay --select algorithm=linear"
    files = written(power_laws(), tmp_path, options)
    assert files.keys() == {"sample-complexity.csv", "sample-complexity-against-delay.png"}
    assert re.search(r"delay=640 .* over 1,000 .* 16 of 16", capsys.readouterr().out)
    rows = list(csv.DictReader(files["sample-complexity.csv"].read_text().splitlines()))
    assert [float(row["needed"]) for row in rows[::16]] == [10, 100, 1000, np.inf, np.inf]


def test_users_names_stay_text_and_inside_the_folder(tmp_path):
    result = result_of(np.ones((2, 2, 3)), **{"../$x_$": [1, 2]}).rename(output_gap="$\\y$")
    request = kinds.Request(variables=["$\\y$"], size=(4, 3))
    names = figures.save_all(result, tmp_path, "svg", request)
    assert len(names) == 2 and sorted(names) == sorted(path.name for path in tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--variable output-gap", "Did you mean 'output_gap'"),
        ("--variable policy", "--kind policy"),
        ("--x delay", "no swept number"),
        ("--kind curves --kind scaling", "no swept number"),
        ("--kind heatmap", "needs a swept axis"),
        ("--kind sample-complexity", "Add --epsilon"),
        ("--kind policy --select step=0 --select state=0", "cannot be reached"),
        ("--epsilon 0", "above 0"),
        ("--size 3x0", "at least 1"),
        ("--size wide", "Choose from: one-column"),
    ],
)
def test_a_bad_request_draws_nothing(options, message, tmp_path, capsys):
    dm.save_result(measured(), tmp_path / "results.nc")
    assert main(["plot", str(tmp_path), *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["results.nc"]


# One test, so that the examples share a compilation.
@pytest.mark.slow
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)), names)
    assert (tmp_path / "scaling.pdf").read_bytes().startswith(b"%PDF")
    wanted = "game shapley; preset tuned; mean of 8 seeds, 95% interval"
    assert dm.plot.gap(names["result"]).get_title().replace("\n", "; ") == wanted
    for module in (complexity, exponents):
        outcome = doctest.testmod(module)
        assert outcome.attempted and not outcome.failed
