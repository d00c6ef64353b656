"""`best` chooses on some seeds and reports on the others."""

import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm


def result(values, name="output_gap"):
    coordinates = {"algorithm": ["a", "b"], "rate": [0.1, 1, 10], "preset": ["paper", "tuned"]}
    axes = (*coordinates, "seed", "episode")
    return xr.Dataset({name: (axes, values[..., None])}, coordinates)


def test_each_combination_gets_its_own_winner():
    values = np.ones((2, 3, 2, 4))
    values[0, 1, 1], values[1, 2, 0] = [0, 0, 0.2, 0.4], [0, 0, 5, 7]
    found = dm.best(result(values), over=["rate", "preset"])
    assert found.rate.values.tolist() == [1, 10] and found.preset.values.tolist() == [
        "tuned",
        "paper",
    ]
    np.testing.assert_allclose(
        [found.estimate, found.low, found.high], [[0.3, 6], [0.2, 5], [0.4, 7]]
    )
    assert dm.best(result(-values, "returns"), "rate", variable="returns").rate[0, 1] == 1


def test_the_report_does_not_flatter_the_winner():
    noise = np.random.default_rng(0).normal(size=(400, 30, 8, 1))
    luck = xr.Dataset({"output_gap": (("game", "rate", "seed", "episode"), noise)})
    assert abs(dm.best(luck, "rate").estimate.mean()) < 0.1
    assert luck.output_gap.mean("seed").min("rate").mean() < -0.6


def test_what_is_absent_never_wins():
    values = np.ones((2, 3, 2, 2))
    values[0, 0] = values[1] = np.nan
    found = dm.best(result(values), "rate")
    assert (found.rate[0] == 1).all() and found.rate[1].isnull().all()


def test_a_setting_is_nan_where_the_winner_ignores_it():
    values = np.random.default_rng(0).uniform(1, 2, (2, 3, 2, 4))
    values[1, :, 0] = 0.5  # With the first preset, b wins at any rate.
    values[0, 2, 1] = 0.1
    found = dm.best(result(values), ["rate", "algorithm"])
    assert found.algorithm.values.tolist() == ["b", "a"]
    np.testing.assert_array_equal(found.rate, [np.nan, 10])
    assert dm.best(result(values).isel(preset=0), ["rate", "algorithm"]).rate.isnull()


def test_the_facts_are_those_of_the_winner():
    values = np.ones((2, 3, 2, 2))
    values[1, 0, 0] = values[0, 1, 1] = 0
    named = result(values).assign_coords(output_rule=("algorithm", ["shared", "independent"]))
    found = dm.best(named, ["algorithm", "rate"])
    assert found.output_rule.values.tolist() == ["independent", "shared"]
    assert dm.best(named.sel(preset="tuned"), "rate").preset == "tuned"


def test_bad_requests():
    with pytest.raises(dm.InputError, match="Did you mean 'rate'"):
        dm.best(result(np.ones((2, 3, 2, 2))), "rates")
    with pytest.raises(dm.InputError, match="two seeds"):
        dm.best(result(np.ones((2, 3, 2, 1))), "rate")
