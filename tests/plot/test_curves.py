"""Curves, their titles, and figures for print."""

import json
import math

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import damavl_jax as dm
from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning import settings
from tests.plot.results import legend, measured, mostly_unvisited, power_laws, result_of, title


def run_with(preset="paper", **given):
    used = settings.resolve(preset, given, Sizes(3, 2, 3, 2), 1000, 20).numbers
    stored = json.dumps({"delta": given.get("delta", 0.01), **used})
    facts = {"algorithm": "damavl", "delays": "paper", "horizon": 2, "episodes": 1000}
    return result_of(np.ones((2, 3))).assign_attrs(facts, preset=preset, settings=stored)


def test_any_variable_is_drawn_on_any_scale():
    result = measured()
    ax = dm.plot.gap(result, variable="nash_gap", log="xy")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), result.nash_gap.mean("seed"))
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_ylabel()) == ("log", "log", "Nash gap")
    with pytest.warns(UserWarning, match="a log axis hides them"):
        ax = dm.plot.gap(result, variable="returns", log="y")
    assert legend(ax) == ["agent = row", "agent = column"]


def test_geometric_records_get_a_log_axis():
    spaced = result_of(np.ones((2, 11)), 2 ** np.arange(11))
    assert dm.plot.gap(spaced).get_xscale() == "log"
    assert dm.plot.gap(spaced, log="none").get_xscale() == "linear"
    assert dm.plot.gap(spaced.assign_coords(episode=np.arange(1, 12))).get_xscale() == "linear"
    for log in (None, "xy"):
        ax = dm.plot.sample_complexity(spaced, epsilon=1, log=log)
        assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")


def test_lines_differ_without_colour_even_across_calls():
    ax = dm.plot.gap(power_laws())
    dm.plot.gap(measured(), ax)
    assert len({(line.get_linestyle(), line.get_marker()) for line in ax.lines}) == 11
    assert dm.plot.gap(measured(), ls=":").lines[0].get_linestyle() == ":"


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({}, []),
        ({"preset": "tuned"}, ["preset tuned"]),
        ({"preset": "tuned", "gamma_scale": 1}, ["preset tuned", "gamma_scale 1"]),
        ({"d_max": 50}, ["d_max 50"]),
        ({"c": 6, "iota": math.pi}, ["c 6", "iota 3.141592654"]),
        ({"delta": 0.1}, ["delta 0.1"]),
    ],
)
def test_the_title_names_what_is_not_the_default(options, named):
    usual = ["game paper", "paper's delays", "DA-MAVL"]
    assert title(dm.plot.gap(run_with(**options)))[:-1] == usual + named


def test_the_title_stays_true_of_every_line_and_users_words_stay():
    ax = dm.plot.gap(run_with(gamma_scale=0.3))
    dm.plot.gap(run_with("tuned"), ax)
    assert title(ax)[:-1] == ["game paper", "paper's delays", "DA-MAVL"]
    assert legend(ax) == ["DA-MAVL, gamma_scale 0.3", "DA-MAVL, preset tuned"]
    ax.set_title("mine")
    ax.lines[0].set_label("first")
    dm.plot.gap(run_with(c=1), ax, label="third")
    assert title(ax) == ["mine"] and legend(ax)[::2] == ["first", "third"]
    selected = result_of(np.ones((2, 2, 3)), temperature=[1, 2]).sel(temperature=2, seed=1)
    assert set(title(dm.plot.gap(selected))) == {"game paper", "temperature 2", "seed 1"}


def test_action_probabilities():
    result = measured()
    ax = dm.plot.policy(result)
    wanted = result.policy.sel(step=0, state=1, agent="row").mean("seed")
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], wanted.T)
    assert {"step 0", "state 1", "agent row"} < set(title(ax))
    assert legend(ax) == ["action = 0", "action = 1", "action = 2"]
    for agent in (1, "column"):
        ax = dm.plot.policy(result.sel(seed=2), agent=agent, step=1)
        np.testing.assert_allclose(ax.lines[2].get_ydata(), result.policy[2, :, 1, 0, 1, 2])


def test_a_policy_is_drawn_where_the_agents_have_learned():
    result = mostly_unvisited()
    assert "state 1" in title(dm.plot.policy(result))
    assert "state 0" in title(dm.plot.policy(result, step=1))
    ax = dm.plot.policy(result.isel(step=0), state=0)
    assert [line.get_ydata()[-1] for line in ax.lines] == [0.5, 0, 0.5]
    with pytest.raises(dm.InputError, match="no step axis"):
        dm.plot.policy(result.isel(step=0), step=1)


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("gap", {"variable": "nash"}, "Did you mean 'nash_gap'"),
        ("gap", {"variable": "nash_gap", "policy": "output"}, "only one"),
        ("gap", {"log": True}, "unknown log"),
        ("gap", {"size": "column"}, "Did you mean"),
        ("gap", {"size": (3, 0)}, "at least 1"),
        ("gap", {"size": "one-column", "ax": Figure().subplots()}, "either ax or size"),
        ("gap", {"ax": "output"}, "must be matplotlib Axes"),
        ("policy", {"step": 0, "state": 0}, "step 0, state 0 cannot be reached"),
        ("policy", {"agent": 2}, "Choose from: row, column"),
    ],
)
def test_bad_options(plot, options, message):
    with pytest.raises(dm.InputError, match=message):
        getattr(dm.plot, plot)(measured(), **options)


@pytest.mark.parametrize(
    ("plot", "options"),
    [
        ("gap", {"log": "xy"}),
        ("scaling", {}),
        ("heatmap", {}),
        ("sample_complexity", {"epsilon": 1}),
    ],
)
def test_one_column_is_readable_whole_and_in_truetype(plot, options, tmp_path):
    before = matplotlib.rcParams["font.size"], matplotlib.rcParams["pdf.fonttype"]
    figure = getattr(dm.plot, plot)(power_laws(0.1), size="one-column", **options).figure
    figure.savefig(tmp_path / "figure.pdf")
    data = (tmp_path / "figure.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 234 " in data and b"/FontFile2" in data and b"/Type3" not in data
    sizes = {label.get_fontsize() for label in figure.findobj(Text) if label.get_text()}
    assert min(sizes) > 6.5 and max(sizes) == 8
    figure.draw_without_rendering()  # The layout must come from the renderer that measures it.
    drawn = figure.get_tightbbox()
    assert min(drawn.x0, drawn.y0) >= 0 and drawn.x1 <= 3.25 and drawn.y1 <= figure.get_figheight()
    assert (matplotlib.rcParams["font.size"], matplotlib.rcParams["pdf.fonttype"]) == before
