"""Figures of several panels, and one set of labels for all figures."""

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.plot import figures, kinds
from tests.plot.results import legend, measured, power_laws, result_of

GAPS = ["episode_gap", "output_gap"]


def shared_legend(figure):
    (only,) = figure.legends
    assert not any(ax.get_legend() for ax in figure.axes)
    return [entry.get_text() for entry in only.get_texts()]


def test_each_variable_gets_a_row_and_each_value_a_column():
    result = power_laws(0.1).isel(delays=[0, 2, 4])
    figure = dm.plot.panels(
        result, "delays", variable=GAPS, size="two-column", labels={"none": "at once"}
    )
    assert figure.get_figwidth() == 6.75 and not figure.get_suptitle()
    assert dm.plot.panels(result, title="5$ each").get_suptitle() == r"5\$ each"
    assert shared_legend(figure) == ["root", "linear"]
    headings = ["at once", "constant delay 40", "constant delay 640"]
    assert [ax.get_title() for ax in figure.axes] == headings + [""] * 3
    assert [ax.get_xlabel() for ax in figure.axes] == [""] * 3 + ["episode"] * 3
    assert len({ax.get_ylim() for ax in dm.plot.panels(result, "delays", sharey=False).axes}) == 3
    for name, row in zip(GAPS, np.reshape(figure.axes, (2, 3)), strict=True):
        assert [bool(ax.get_ylabel()) for ax in row] == [True, False, False]
        (limits,) = {ax.get_ylim() for ax in row}
        for position, ax in enumerate(row):
            means = result[name].isel(delays=position).mean("seed")
            np.testing.assert_allclose([line.get_ydata() for line in ax.lines], means)
            assert limits[0] < means.min() and means.max() < limits[1]


def test_a_panel_of_one_line_needs_no_legend_and_one_column_stacks_them():
    figure = dm.plot.panels(power_laws().isel(delays=1), "algorithm", size="one-column")
    assert [ax.get_title() for ax in figure.axes] == ["root", "linear"]
    assert not figure.legends and not any(ax.get_legend() for ax in figure.axes)
    assert all(ax.get_subplotspec().is_first_col() and ax.get_ylabel() for ax in figure.axes)


def test_panels_of_different_kinds_of_gap_keep_their_own_axes():
    result = result_of(np.ones((2, 1, 3)) * [[[1]], [[9]]], game=["small", "large"])
    mixed = result.assign_coords(gap_kind=("game", ["exact", "informed"]))
    small, large = dm.plot.panels(mixed, "game").axes
    assert "informed" in large.get_ylabel() and small.get_ylim() != large.get_ylim()


def test_without_a_fit_the_lines_only_join_the_points():
    result = power_laws(0.1)
    request = kinds.Request(["scaling"], fit=False)
    for figure in (
        dm.plot.panels(result, variable=GAPS, kind="scaling", fit=False),
        next(figures.draw(result, request))[1],
    ):
        assert shared_legend(figure) == ["root", "linear"]
        ax = figure.axes[1]
        means = result.output_gap.isel(episode=-1).mean("seed")
        np.testing.assert_allclose([line.get_ydata() for line in ax.lines], means)
        assert ax.get_yscale() == "log" and len(ax.collections) == 2  # the intervals, and no star


@pytest.mark.filterwarnings("error")
def test_one_set_of_labels_serves_every_figure_and_table():
    result = measured().assign(mine=lambda x: x.nash_gap)
    result.attrs["function_ids"] = '{"measure mine": "a hash"}'
    labels = {"episode": "round $k$", "returns": "payoff", "mine": "cooperation"}
    ax = dm.plot.gap(result, variable="returns", labels=labels)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("round $k$", "payoff")
    assert dm.plot.sample_complexity(result, epsilon=1.5, labels=labels).get_xlabel() == "round $k$"
    assert "output gap" in dm.table(dm.summarize(result), labels=labels)
    continuing = result.assign_attrs(time_unit="period")
    assert dm.plot.gap(continuing, labels={"period": "day"}).get_xlabel() == "day"
    with pytest.warns(UserWarning, match="Did you mean 'mine'"):
        dm.plot.gap(result, labels={"mien": "cooperation"})


@pytest.mark.slow
@pytest.mark.filterwarnings("error:labels")
def test_a_table_knows_the_own_measures_of_a_run_and_of_a_sweep():
    size = {"episodes": 50, "seeds": 2, "measure": [{"mine": lambda play: play.rewards.sum()}]}
    for result in (
        dm.simulate("chicken", "none", **size),
        dm.sweep({"game": "chicken", "delays": ["none", "constant:delay=2"], **size}),
    ):
        assert "output gap" in dm.table(dm.summarize(result), labels={"mine": "cooperation"})


def test_a_baseline_that_ignores_a_setting_has_one_colour():
    gaps = np.random.default_rng(0).uniform(size=(2, 2, 3, 4, 3))
    gaps[1, 1] = gaps[1, 0]
    result = result_of(gaps, algorithm=["mine", "base"], mix=[0.1, 0.2], game=["a", "b", "c"])
    ax = dm.plot.gap(result, size="one-column")
    entries = [entry for entry in legend(ax) if entry.strip()]
    assert entries == ["mine, mix = 0.1", "mine, mix = 0.2", "base", "a", "b", "c"]
    styles = [(line.get_color(), line.get_linestyle()) for line in ax.lines]
    assert styles == [(colour, dash) for colour in ("C0", "C1", "C2") for dash in ("-", "--", "-.")]
    np.testing.assert_allclose(ax.lines[7].get_ydata(), gaps[1, 0, 1].mean(0) / 2)

    by_delay = result.rename(game="delay").assign_coords(delay=[1, 2, 4])
    ax = dm.plot.scaling(by_delay, x="delay", fit=False)
    assert legend(ax) == entries[:3]
    np.testing.assert_allclose(ax.lines[2].get_ydata(), gaps[1, 0, :, :, -1].mean(1))


def test_curves_that_only_end_alike_stay_apart():
    gaps = np.random.default_rng(0).uniform(size=(2, 2, 4, 3)) * [1, 1, 0]
    ax = dm.plot.gap(result_of(gaps, algorithm=["mine", "base"], mix=[0.1, 0.2]))
    assert len(ax.lines) == 4


def test_a_lone_agent_is_not_named():
    result = measured().isel(agent=[0]).expand_dims(algorithm=["mine", "base"])
    assert legend(dm.plot.gap(result, variable="returns")) == ["mine", "base"]
    assert "agent" not in dm.table(dm.summarize(result, "returns"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "delay"}, "Did you mean 'delays'"),
        ({"kind": "scale"}, "Did you mean 'scaling'"),
        ({"variable": ["output_gap", "outptu_gap"]}, "Did you mean 'output_gap'"),
        ({"share": False}, "share is no option"),
        ({"variable": []}, "variable is empty"),
        ({"by": "seed", "variable": GAPS}, "at most 24 panels, and these are 32"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.plot.panels(power_laws(), **options)


def test_mistakes_get_advice():
    with pytest.raises(dm.InputError, match="pass variable='returns'"):
        dm.plot.gap(measured().drop_vars(GAPS))
    with pytest.warns(UserWarning, match="Did you mean 'ucbvi:bonus_scale=0.001,pooled=1'"):
        spec = "ucbvi:bonus_scale=0.001,pooled=1"
        dm.plot.gap(measured().expand_dims(algorithm=[spec]), labels={"ucbvi": "theirs"})
    with pytest.raises(dm.InputError, match=r"takes one variable\. dm\.plot\.panels"):
        dm.plot.gap(power_laws(), variable=GAPS)
