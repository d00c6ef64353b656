"""Power laws only where they hold, and legends that hide nothing."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm

RATES = np.geomspace(0.01, 100, 5)


def result(means, noise=0.01, **coordinates):
    coordinates = coordinates or {"rate": RATES[: len(means)]}
    rng = np.random.default_rng(0)
    runs = np.asarray(means, float)[..., None, None] * np.exp(
        noise * rng.normal(size=(*np.shape(means), 16, 3))
    )
    return xr.Dataset(
        {"output_gap": ((*coordinates, "seed", "episode"), runs)},
        coordinates | {"episode": [1, 2, 3]},
    )


@pytest.mark.parametrize(
    ("means", "noise", "describes"),
    [
        (RATES**-0.5, 0.01, True),
        (RATES**-0.5 + 0.03, 0.001, True),
        (np.ones(5), 0.3, True),
        ([1, 0.3, 0.1, 0.2, 0.6], 0.01, False),
        ([1, 0.95, 0.9, 0.94, 0.99], 0.01, False),
        ([1e4, 1e3, 100, 5, 6], 0.01, False),
        ([1, 0.1], 0.01, False),
    ],
    ids=["law", "nearly", "flat", "u", "shallow-u", "turns-at-the-end", "two-points"],
)
def test_a_law_is_drawn_only_where_it_describes_the_points(means, noise, describes):
    sweep = result(means, noise)
    assert dm.fit_exponent(sweep).describes.item() == describes
    ax = dm.plot.scaling(sweep)
    (label,) = ax.get_legend_handles_labels()[1]
    assert ("exponent" in label) == describes
    if not describes:
        assert f"lowest at {RATES[np.argmin(means)]:g}" in label
        assert ax.collections[-1].get_offsets()[0, 0] == RATES[np.argmin(means)]


def test_a_fit_says_how_far_off_it_is():
    fit = dm.fit_exponent(result([1, 8, 1], noise=0))
    np.testing.assert_allclose([fit.r_squared[0], fit.misfit[0]], [0, 3], atol=1e-12)


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("plot", ["gap", "scaling"])
def test_the_legend_of_fifteen_lines_covers_none(plot, own_axes):
    names = {"algorithm": list("abc"), "preset": list("vwxyz"), "rate": RATES}
    sweep = result(np.arange(1, 76).reshape(3, 5, 5), **names)
    sweep = sweep.isel(rate=0) if plot == "gap" else sweep
    ax = getattr(dm.plot, plot)(
        sweep, plt.subplots()[1] if own_axes else None, variable="output_gap"
    )
    ax.figure.canvas.draw()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())
    if plot == "gap":
        assert sum(bool(x.get_text().strip()) for x in ax.get_legend().get_texts()) == 3 + 5
        assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 15


@pytest.mark.parametrize(
    ("label", "shown"), [(r"$\eta = 1$", r"$\eta = 1$"), (r"$\x$", r"\$\x\$"), ("5$", r"5\$")]
)
def test_only_a_label_of_ones_own_is_typeset(label, shown):
    ax = dm.plot.gap(result([1, 2], algorithm=["$a$", "b"]), policy="output", label=label)
    ax.figure.canvas.draw()
    assert ax.get_legend().get_texts()[0].get_text() == shown + r", \$a\$"


def test_a_baseline_is_not_given_a_setting_that_it_ignores():
    sweep = result([[3, 2, 1, 2, 3], [1] * 5], algorithm=["mine", "base"], rate=RATES)
    sweep.output_gap[1] = sweep.output_gap.values[1, :1]
    assert dm.plot.scaling(sweep).get_legend_handles_labels()[1] == ["mine; lowest at 1", "base"]
    curves = dm.plot.gap(sweep, policy="output").get_legend_handles_labels()[1]
    assert len(curves) == 6 and curves[-1] == "base"
    np.testing.assert_array_equal(dm.best(sweep, "rate").rate, [1, np.nan])
