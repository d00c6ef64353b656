"""Swept numbers, fitted exponents and their figure."""

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.results import numbers
from tests.plot.results import DELAYS, legend, power_laws, result_of, title


def over(**swept):
    return result_of(np.ones((*map(len, swept.values()), 2, 3)), **swept)


@pytest.mark.parametrize(
    ("axis", "labels", "name", "values"),
    [
        ("delays", ["none", "constant:delay=20"], "delay", [0, 20]),
        ("delays", ["paper", "paper:scale=4", "none"], "scale", [1, 4, 0]),
        ("delays", ["geometric:mean=5", "none"], "mean", [5, 0]),
        ("delays", ["none", "uniform:low=0,high=8"], "high", [0, 8]),
        ("delays", ["none", "pareto:shape=2,scale=3"], "scale", [0, 3]),
        ("delays", ["none", "pareto:shape=2", "pareto:shape=3"], "shape", [np.nan, 2, 3]),
        ("delays", ["none:loss=0.1", "geometric:mean=5,loss=0.1"], "mean", [0, 5]),
        ("delays", ["paper", "paper:loss=0.1"], "loss", [0, 0.1]),
        ("delays", ["C:/a.csv:unit=1,column=t", "C:/a.csv:column=t,unit=5"], "unit", [1, 5]),
        ("game", ["congestion:agents=6", "congestion:agents=3", "x:a=,"], "agents", [6, 3, np.nan]),
        ("temperature", [0.5, 2], "temperature", [0.5, 2]),
    ],
)
def test_numbers_are_read_off_the_labels(axis, labels, name, values):
    (found,) = numbers.swept(over(**{axis: labels}), [axis])
    assert found.name == name
    np.testing.assert_array_equal(found.values, values)


@pytest.mark.parametrize(
    ("swept", "x", "message"),
    [
        ({"game": ["random:seed=1", "random:seed=2"]}, None, "no swept number"),
        ({"delays": ["uniform:low=0,high=9", "uniform:low=5,high=40"]}, "high", "no swept number"),
        ({"delays": ["a:n=1", "a:n=2"], "game": ["b:n=1", "b:n=2"]}, "n", "delays.n, game.n"),
        ({"delays": ["a:n=1", "a:n=2"], "rate": [1, 2]}, None, "one of: n, rate"),
        ({"rate": [1, 2]}, "rat", "Did you mean 'rate'"),
    ],
)
def test_an_unclear_number_is_refused(swept, x, message):
    with pytest.raises(dm.InputError, match=message):
        dm.fit_exponent(over(**swept), x)


def test_exact_power_laws_are_recovered():
    fits = dm.fit_exponent(power_laws())
    assert fits.algorithm.values.tolist() == ["root", "linear"]
    assert fits.points.values.tolist() == [4, 4]
    np.testing.assert_allclose([fits.low, fits.exponent, fits.high], [[0.5, 1]] * 3)
    np.testing.assert_allclose(fits.factor, 1e-3)
    assert dm.fit_exponent(power_laws().sel(seed=0)).low.isnull().all()


def test_the_interval_matches_the_delta_method_and_pairs_the_seeds():
    fits = dm.fit_exponent(power_laws(noise=0.2, seeds=400))
    error = 0.2 / np.sqrt(400) / (np.log(DELAYS[1:]).std() * np.sqrt(4))
    np.testing.assert_allclose(fits.high - fits.low, 2 * 1.96 * error, rtol=0.1)
    lucky = dm.fit_exponent(power_laws() * (1 + power_laws().seed))
    np.testing.assert_allclose(lucky.high, lucky.low)


def test_a_mean_near_or_under_zero_gives_no_false_confidence():
    gaps = np.ones((2, 4, 3))
    gaps[1] = np.array([-1, -1, 1, 1.4])[:, None]
    unsure = dm.fit_exponent(result_of(gaps, rate=[1, 2]))
    assert (unsure.low.item(), unsure.high.item()) == (-np.inf, np.inf)
    negative = result_of(gaps - 0.5, rate=[1, 2])
    assert dm.fit_exponent(negative).exponent.isnull().all()
    assert dm.plot.scaling(negative).get_yscale() == "linear"
    forced = dm.plot.scaling(negative, log="xy")
    assert legend(forced)[0].endswith("lowest at 2") and "not shown: 1 means ≤ 0" in title(forced)


def test_kinds_of_gap_and_families_of_specs_are_fitted_apart():
    kinds = ["exact"] * 3 + ["informed"] * 2
    mixed = power_laws().sel(algorithm="root").assign_coords(gap_kind=("delays", kinds))
    mixed = mixed.where(mixed.gap_kind == "exact", 7 * mixed)
    fits = dm.fit_exponent(mixed)
    assert fits.gap_kind.values.tolist() == ["exact", "informed"]
    np.testing.assert_allclose(fits.exponent, 0.5)
    assert legend(dm.plot.scaling(mixed))[1] == "root, informed gap; lowest at 160"
    assert dm.fit_exponent(mixed.rename(output_gap="nash_gap"), variable="nash_gap").points == 4

    specs = [f"constant:delay={d}{loss}" for loss in ("", ",loss=0.1") for d in (1, 2)] + ["paper"]
    lossy = result_of(np.reshape([1, 2, 1, 4, 9], (5, 1, 1)), [10], delays=specs)
    fits = dm.fit_exponent(lossy, "delay")
    assert fits.delays.values.tolist() == ["constant", "constant:loss=0.1"]
    np.testing.assert_allclose(fits.exponent, [1, 2])
    assert "not shown, for lack of delay: paper's delays" in title(
        dm.plot.scaling(lossy, x="delay")
    )


def drawn(ax):
    return [list(line.get_xdata()) for line in ax.lines if line.get_marker() != "None"]


def test_none_starts_each_family_that_it_is_the_limit_of():
    rests = "shape=2", "shape=3", "shape=3,loss=0.1"
    specs = [f"pareto:{rest},scale={scale}" for rest in rests for scale in (2, 8)]
    result = over(delays=["none", *specs])
    assert drawn(dm.plot.scaling(result, x="scale")) == [[0, 2, 8], [0, 2, 8], [2, 8]]
    assert dm.fit_exponent(result, "scale").points.values.tolist() == [2, 2, 2]
    apart = over(delays=["none", "uniform:low=5,high=6", "uniform:low=5,high=9"])
    assert drawn(dm.plot.scaling(apart)) == [[0], [6, 9]]


@pytest.mark.parametrize("log", [None, "xy", "none"])
def test_none_is_in_view_on_any_scale(log):
    means = ["default", *(f"geometric:mean={mean}" for mean in DELAYS[1:])]
    result = power_laws().assign_coords(delays=means, delays_name=("delays", ["none", *means[1:]]))
    needed = dm.plot.sample_complexity(result, epsilon=1, x="mean", log=log)
    for ax in (dm.plot.scaling(result, log=log), needed):
        assert drawn(ax)[0] == DELAYS and ax.get_xlim()[0] < 0
        assert not any("not shown" in phrase for phrase in title(ax))
    np.testing.assert_allclose(dm.fit_exponent(result).exponent, [0.5, 1])


def test_none_beside_one_model_does_not_hide_the_swept_number():
    result = over(delays=["none", "geometric:mean=5"], rate=[1, 2])
    assert dm.fit_exponent(result).x == "rate" and dm.fit_exponent(result, "mean").x == "mean"


def test_the_figure_shows_the_summary_and_the_fit():
    result = power_laws(noise=0.2).isel(delays=[3, 0, 1, 4, 2])
    ax = dm.plot.scaling(result)
    means = dm.summarize(result, "output_gap").isel(delays=[1, 2, 4, 0, 3], algorithm=0, quantity=0)
    fit = dm.fit_exponent(result).isel(fit=0)
    points, law = ax.lines[:2]
    np.testing.assert_allclose(points.get_data(), [DELAYS, means.estimate])
    bars = np.array(ax.collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(bars.T, [means.low, means.high])
    wanted = fit.factor.item() * np.array([10, 640]) ** fit.exponent.item()
    np.testing.assert_allclose(law.get_ydata(), wanted)
    assert legend(ax)[0] == f"root; exponent {fit.exponent:.2f} [{fit.low:.2f}, {fit.high:.2f}]"
    assert ax.get_xlim()[0] < 0 and ax.get_xticks().tolist() == DELAYS
    assert legend(dm.plot.scaling(result, log="none")) == [
        "root; lowest at 0",
        "linear; lowest at 0",
    ]


def test_a_heat_map_does_not_stretch_noise():
    noise = np.random.default_rng(0).normal(1, 0.1, (3, 4, 32, 3))
    swept = {"a": [1, 2, 3], "b": [1, 2, 3, 4]}

    def share_of_colours(gaps, **style):
        (image,) = dm.plot.heatmap(result_of(gaps, **swept), **style).images
        return np.ptp(image.norm(image.get_array()))

    assert share_of_colours(noise) < 0.25
    assert share_of_colours(noise[:, :, :1]) < 0.4
    assert share_of_colours(noise + np.arange(4)[:, None, None]) == pytest.approx(1)
    assert share_of_colours(noise, norm="log") == pytest.approx(1)


def test_large_numbers_on_the_x_axis_are_written_out():
    ax = dm.plot.scaling(result_of(np.ones((2, 1, 3)), K=[0.5, 1e6]))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["0.5", "1,000,000"]
