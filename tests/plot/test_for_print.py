"""Titles, labels and legends of figures for a paper."""

import json

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

import damavl_jax as dm
from damavl_jax.cli import main
from damavl_jax.delays.loading import MODELS
from damavl_jax.learning.algorithms import ALGORITHMS
from damavl_jax.plot import figures, kinds
from damavl_jax.results import naming, readable
from tests.plot.results import legend, measured, power_laws, result_of, title
from tests.plot.test_curves import run_with

MEANS = ["none", *(f"geometric:mean={mean}" for mean in (10, 100, 1000))]


def over(**swept):
    shape = (*map(len, swept.values()), 2, 3)
    return result_of(np.random.default_rng(0).uniform(1, 2, shape), **swept)


def everything():
    result = measured().assign(regret=measured().returns)
    return result.expand_dims(algorithm=["damavl", "naive"], delays=MEANS[:2])


def texts(figure):
    return [x.get_text() for x in figure.findobj(Text) if x.get_text()]


@pytest.mark.parametrize("plot", [name for name in dm.plot.__all__ if name != "panels"])
def test_every_plot_takes_a_title_and_labels(plot):
    options = {"epsilon": 1.5} if plot == "sample_complexity" else {}
    draw, labels = getattr(dm.plot, plot), {"damavl": r"$\pi$ ours"}
    ax = draw(everything(), title="5$ each", labels=labels, **options)
    assert ax.get_title() == r"5\$ each"
    shown = " ".join(texts(ax.figure))
    assert r"$\pi$ ours" in shown and "DA-MAVL" not in shown and "geometric:" not in shown
    assert draw(everything(), size="one-column", **options).get_title() == ""


def test_a_title_can_be_refused_or_asked_for_and_the_choice_lasts():
    assert "mean of 4 seeds, 95% interval" in title(
        dm.plot.gap(measured(), size=(4, 3), title=True)
    )
    for wanted in ("", "mine"):
        ax = dm.plot.gap(measured(), title=wanted)
        assert dm.plot.gap(measured(), ax).get_title() == wanted
    assert dm.plot.gap(measured(), dm.plot.gap(measured()), title="").get_title() == ""


def test_what_is_left_out_is_said_even_without_a_title():
    result = over(delays=[*MEANS, "paper"])
    ax = dm.plot.scaling(result, size="one-column")
    (note,) = ax.texts
    assert note.get_text().replace("\n", " ") == "not shown, for lack of mean delay: paper's delays"
    assert ax.get_xlabel() == "mean delay"
    ax.figure.draw_without_rendering()
    assert not note.get_window_extent().overlaps(ax.get_legend().get_window_extent())
    ax = dm.plot.sample_complexity(power_laws(), epsilon=0.11, size="one-column")
    assert ax.get_ylabel().split()[-4:] == ["output", "gap", "≤", "0.11"]


@pytest.mark.parametrize("size", ["one-column", "two-column", (3.3, 2.5)])
@pytest.mark.parametrize(("algorithms", "delays"), [(2, 1), (3, 2), (3, 4)])
def test_a_legend_for_print_is_short_and_covers_nothing(size, algorithms, delays):
    result = over(algorithm=["damavl", "naive", "skip"][:algorithms], delays=MEANS[:delays])
    ax = dm.plot.gap(result, size=size)
    ax.figure.draw_without_rendering()
    box, page = ax.get_legend().get_window_extent(), ax.figure.bbox
    assert page.y0 <= box.y0 < box.y1 < ax.xaxis.label.get_window_extent().y0
    assert page.x0 <= box.x0 < box.x1 <= page.x1 and box.height < 0.55 * ax.figure.dpi
    assert len({(x.get_linestyle(), x.get_marker()) for x in ax.lines}) == algorithms * delays


def test_a_long_name_is_wrapped_and_shares_of_seeds_get_a_short_legend_too():
    labels = {"root": "a name that goes on and on " * 3}
    ax = dm.plot.sample_complexity(power_laws(), epsilon=1, size="one-column", labels=labels)
    ax.figure.draw_without_rendering()
    assert len(legend(ax)) == 5 + 2
    assert ax.get_legend().get_window_extent().width < ax.figure.bbox.width


@pytest.mark.parametrize(
    ("axis", "value", "name"),
    [
        ("delays", "none:loss=0.1", "no delay (10% lost)"),
        ("delays", "constant:delay=20,per=episode", "constant delay 20 (per episode)"),
        ("delays", "uniform:low=0,high=50,summed=true", "uniform (0–50, summed)"),
        ("delays", "paper:scale=4", "paper's delays × 4"),
        ("delays", "by-action:none|geometric:mean=5", "by action: no delay / geometric (mean 5)"),
        ("delays", "pings.csv:unit=10", "pings.csv:unit=10"),
        ("algorithm", "damavl:eta_scale=1e+20", "DA-MAVL (η scale = 1e+20)"),
        ("algorithm", "skip+damavl+damavl", "skipping + 2 × DA-MAVL"),
        ("algorithm", "damavl × 30+naive × 2", "30 × DA-MAVL + 2 × naive"),
        ("algorithm", "my_q:rate=1", "my_q:rate=1"),
        ("game", "congestion:agents=6", "congestion (agents = 6)"),
    ],
)
def test_readable_names(axis, value, name):
    assert naming.Naming(over(**{axis: [value]})).value(axis, value) == name


def test_every_built_in_has_a_name_and_no_two_values_share_one():
    assert readable.ALGORITHMS.keys() == ALGORITHMS.keys()
    assert readable.DELAYS.keys() == MODELS.keys()
    result = over(algorithm=["damavl", "DA-MAVL", "exp3", "ucbvi"])
    result.coords["algorithm_id"] = "algorithm", ["", "0123456789abcdef", "fedcba9876543210", ""]
    assert legend(dm.plot.gap(result)) == ["damavl", "DA-MAVL", "exp3", "UCBVI"]
    assert len(set(legend(dm.plot.gap(over(rate=[1, 1 + 1e-12]))))) == 2


def test_labels_name_values_axes_and_variables():
    result = over(rate=[0.1, 1], explore=[0.1])
    labels = {"rate": {0.1: "slow"}, "explore": r"$\epsilon$", "output_gap": "gap"}
    ax = dm.plot.gap(result, policy="output", labels=labels)
    assert legend(ax) == [r"slow, $\epsilon$ = 0.1", r"rate = 1, $\epsilon$ = 0.1"]
    assert ax.get_ylabel() == "gap"
    ticks = dm.plot.scaling(result, labels=labels).get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["slow", "1"]
    assert legend(dm.plot.policy(measured(), labels={0: "rock"}))[:2] == ["rock", "action = 1"]
    with pytest.raises(dm.InputError, match="of rate and of explore"):
        dm.plot.gap(result, labels={0.1: "slow"})


def test_a_label_that_matches_nothing_is_reported():
    with pytest.warns(UserWarning, match="'lineer' is not .* Did you mean 'linear'") as caught:
        dm.plot.gap(power_laws(), labels={"lineer": "x"})
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="Did you mean 'delays'"):
        dm.plot.heatmap(power_laws(), labels={"delay": {"none": "x"}})
    for bad in ({"labels": ["a"]}, {"labels": {"root": 1}}, {"title": 3}):
        with pytest.raises(dm.InputError, match=next(iter(bad))):
            dm.plot.gap(power_laws(), **bad)


def test_a_title_leaves_out_the_defaults_of_a_learners_own_settings():
    def run(algorithm, **own):
        stored = json.loads((result := run_with()).settings) | own
        return result.assign_attrs(algorithm=algorithm, settings=json.dumps(stored))

    built_in = run("natural-pg", rate=0.1, step_size=0.5, period=10)
    assert title(dm.plot.gap(built_in))[2:-1] == ["natural PG", "step_size 0.5"]
    ax = dm.plot.gap(run("mine", rate=1, warmth=3))
    assert title(ax)[2:-1] == ["mine"]
    assert legend(dm.plot.gap(run("mine", rate=2, warmth=3), ax)) == [
        "mine, rate 1",
        "mine, rate 2",
    ]


def test_panels_for_print_keep_only_what_tells_them_apart():
    request = kinds.Request(["curves"], size="one-column", labels={"none": "at once"})
    _, figure = next(figures.draw(over(algorithm=["damavl", "naive"], delays=MEANS[:2]), request))
    assert figure.get_suptitle() == ""
    assert [ax.get_title() for ax in figure.axes] == ["at once", "delays: geometric (mean 10)"]


def test_the_command_takes_a_title_and_labels(tmp_path, capsys):
    dm.save_result(over(delays=MEANS[:2], rate=[1]), tmp_path / "results.nc")
    command = ["plot", str(tmp_path), "--kind", "curves", "--format", "svg", "--title", "Mine"]
    assert main([*command, "--label", "nome", "x"]) == 2
    assert "Did you mean 'none'" in capsys.readouterr().err
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert main([*command, "--label", MEANS[1], "late", "--label", "delays=none", "now"]) == 0
    drawn = (tmp_path / "gap-by-delays.svg").read_text("utf-8")
    assert all(f">{text}<" in drawn for text in ("Mine", "late", "now"))
