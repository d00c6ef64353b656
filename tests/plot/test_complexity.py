"""The episodes after which a gap stays within ε."""

import numpy as np
import pytest
from scipy import stats

import damavl_jax as dm
from tests.plot.results import legend, power_laws, result_of, title

# Always under 0.5, under it from the second record, back above it once, and above it at the end.
RUNS = result_of([[0, 0, 0], [1, 0.5, -1], [0, 1, 0], [0, 0, 1]])


def test_a_run_counts_from_when_it_stays_and_not_from_when_it_first_arrives():
    table = dm.sample_complexity(RUNS, 0.5)
    assert table.needed.values.tolist() == [10, 100, 1000, np.inf]
    assert (table.never, table["median"]) == (1, 100) and table.low.isnull()
    assert table.identical(dm.sample_complexity(RUNS.isel(episode=[2, 0, 1]), 0.5))
    assert dm.sample_complexity(RUNS, [0.5, 1]).never.values.tolist() == [1, 0]
    assert dm.sample_complexity(RUNS, 0.5, variable="episode_gap").never == 0


def test_runs_without_a_gap_are_not_counted_as_failures():
    result = power_laws()
    table = dm.sample_complexity(result.where(result.algorithm == "root"), 0.1)
    assert table.never.isnull().all("delays").values.tolist() == [False, True]


@pytest.mark.parametrize("seeds", [6, 17, 40])
def test_the_interval_is_that_of_the_sign_test(seeds):
    needed, episodes = np.random.default_rng(0).permutation(seeds) + 1, np.arange(1, seeds + 1)
    table = dm.sample_complexity(result_of(episodes < needed[:, None], episodes), 0.5)
    assert (table.low, table.high) == tuple(stats.quantile_test(needed).confidence_interval())


@pytest.mark.parametrize("epsilon", [0, -1, "0.1", [], [0.1, 0.1], np.nan, None])
def test_a_bad_epsilon_is_refused(epsilon):
    with pytest.raises(dm.InputError, match="epsilon must be"):
        dm.sample_complexity(RUNS, epsilon)


def test_arrows_at_one_place_do_not_hide_each_other():
    ax = dm.plot.sample_complexity(power_laws(), epsilon=[1e-5, 1e-6], x="delay", size="one-column")
    arrows = [line for line in ax.lines if "uparrow" in line.get_marker()]
    places = {tuple(arrow.get_transform().transform(arrow.get_xydata()[0])) for arrow in arrows}
    assert len(places) == len(arrows) == 20
    assert legend(ax)[0] == "root, ε = 1e-05; 80 of 80 never get there"


def test_the_figures_count_runs_that_never_get_there():
    ax = dm.plot.sample_complexity(RUNS, epsilon=0.5, label="mine")
    assert ax.lines[0].get_ydata().tolist() == [0.25, 0.5, 0.75]
    assert legend(ax) == ["mine; 1 of 4 never get there"]
    assert "CCE-gap (exact) of the output policy ≤ 0.5" in title(ax)

    ax = dm.plot.sample_complexity(power_laws(), epsilon=0.11, x="delay")
    _, linear, *arrows = ax.lines
    np.testing.assert_array_equal(linear.get_ydata(), [10, 100, 1000, np.nan, np.nan])
    assert {arrow.get_xdata()[0] for arrow in arrows} == {160, 640}
    assert legend(ax) == ["root", "linear; 32 of 80 never get there"]
    ax = dm.plot.sample_complexity(RUNS, epsilon=[1, 0.5], x="epsilon")
    np.testing.assert_array_equal(ax.lines[0].get_data(), [[0.5, 1], [100, 10]])
