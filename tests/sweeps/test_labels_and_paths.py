"""Labels survive saving, configurations of other libraries are read, and `~` is the home."""

from collections import UserDict, UserList

import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.results import dataset
from damavl_jax.sweeps import results
from tests.sweeps.common import frame_of, make_plan


def stand_in(experiment, dtype=np.float32):
    """A sweep's labels around made-up gaps."""
    frame = frame_of(make_plan({"game": "chicken", "seeds": 1, "record": 1} | experiment))
    gaps = np.arange(1, 1 + np.prod(list(frame.sizes.values())), dtype=dtype) / 3
    return frame.assign(episode_gap=(list(frame.sizes), gaps.reshape(*frame.sizes.values())))


def saved(result, path):
    dm.save_result(result, path)
    return dm.load_result(path)


def test_concatenated_results_keep_their_labels_and_digits(tmp_path):
    specs = {"none": np.float32, "constant:delay=5": np.float64, "constant:delay=9": np.float64}
    parts = [saved(stand_in({"delays": [s]}, t), tmp_path / "part.nc") for s, t in specs.items()]
    both = xr.concat(parts, "delays", coords="different", compat="equals")
    encoding = dict(both.episode_gap.encoding)
    again = saved(both, tmp_path / "all.nc")
    assert again.delays.values.tolist() == again.delays_name.values.tolist() == list(specs)
    xr.testing.assert_identical(again, both)
    assert both.episode_gap.encoding == encoding


def test_a_boolean_axis_is_selected_by_its_values_and_by_numbers(tmp_path):
    result = stand_in({"set": {"monotone": [True, False]}})
    result.to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    for copy in (result, dm.load_result(tmp_path / "plain.nc"), saved(result, tmp_path / "r.nc")):
        for position, spellings in enumerate([(True, 1, 1.0), (False, 0, 0.0)]):
            for label in spellings:
                xr.testing.assert_equal(copy.sel(monotone=label), copy.isel(monotone=position))


def test_a_folder_keeps_a_boolean_axis_and_its_identity(tmp_path):
    plan, numeric = (make_plan({"set": {"monotone": v}}) for v in ([True, False], [1, 0]))
    assert plan.identifier == numeric.identifier
    (tmp_path / results.NAME).write_bytes(results._header(plan, frame_of(plan)))
    with results.open_result(tmp_path) as result:
        assert result.sel(monotone=False).monotone.item() is False


def test_any_sequence_and_mapping_will_do():
    lists = {"algorithm": ["damavl", "naive"], "seeds": [7, 3], "record": [10, 20]}
    wrapped = UserDict({key: UserList(value) for key, value in lists.items()})
    plan = make_plan(wrapped | {"set": UserDict(c=UserList([1, 2]))})
    assert plan.grid.labels == {"algorithm": ["damavl", "naive"], "c": [1, 2]}
    assert plan.identifier == make_plan(lists | {"set": {"c": [1, 2]}}).identifier
    assert plan.seeds.tolist() == [3, 7]


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    return tmp_path


def test_the_home_folder(home):
    result = xr.Dataset({"gap": ("seed", [0.5])}, attrs=dataset.provenance())
    dm.save_result(result, "~/study/results.nc")
    for path in ("~/study", "~/study/results.nc"):
        xr.testing.assert_identical(dm.load_result(path), result)
    dm.export_csv(result, "~/gaps.csv")
    assert (home / "gaps.csv").read_text() == "seed,gap\n0,0.5\n"
    dm.games.save(dm.games.chicken(), "~/g.npz")
    assert dm.games.load("~/g.npz:horizon=2").horizon == 2
    (home / "waits").write_text("d\n6\n")
    (home / "study/e.toml").write_text('game = "~/g.npz"\ndelays = "~/waits:unit=2"')
    assert make_plan("~/study/e.toml").grid.jobs[0].delays.d_max == 3
