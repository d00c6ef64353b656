"""Folders that released versions wrote open, resume and take more seeds."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax import cli
from damavl_jax.files import read_npz, write_npz
from damavl_jax.sweeps import store
from tests.marks import slow
from tests.sweeps.common import SMALL, counting_episodes
from tests.sweeps.stored import make_states
from tests.sweeps.stored.make_format_2 import EXPERIMENT

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DOUBT = "gaps may be wrong, and they should be rerun"


def stored(name, tmp_path):
    return shutil.copytree(Path(__file__).parent / "stored" / name, tmp_path / "old")


def test_a_folder_of_format_1_is_read_and_resumed(tmp_path):
    folder = stored("format-1", tmp_path)
    old, source = dm.load_result(folder), folder / "experiment.toml"
    assert old.episode_gap.shape == (2, 3, 4) and old.format_version == 1
    with counting_episodes() as played:
        resumed = dm.sweep(source, folder)
    assert 0 < sum(played) < 2 * 2 * 60
    assert resumed.engine == "native+xla"
    xr.testing.assert_equal(resumed.sel(seed=old.seed), old)
    # The stored part comes from another engine, which may round differently.
    xr.testing.assert_allclose(resumed, dm.sweep(source), rtol=1e-4, atol=1e-5)
    with counting_episodes() as played:
        more = dm.sweep(SMALL | {"episodes": 60, "seeds": 7}, folder)
    assert sum(played) == 2 * 2 * 60
    xr.testing.assert_equal(more.sel(seed=resumed.seed), resumed)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lockstep", "tables", "no-gap"])
def test_every_algorithm_and_evaluator_resumes_from_format_1(tmp_path, name, request):
    if name == "no-gap":
        request.getfixturevalue("side_by_side")
    folder = stored(f"format-1-{name}", tmp_path)
    wanted = dm.load_result(folder / "expected.nc")
    with counting_episodes() as played:
        resumed = dm.sweep(folder / "experiment.toml", folder)
    assert sum(played) == wanted.pending.isel(episode=0).size * (100 - 45)
    assert wanted.pending.sel(episode=45).min() > 0
    # Equal results from the first episode show that a seed still makes the same draws.
    for result in (resumed, dm.sweep(folder / "experiment.toml")):
        for variable, array in wanted.data_vars.items():
            tolerance = 1e-9 if wanted.precision == "float64" else 1e-5
            np.testing.assert_allclose(
                result[variable], array, tolerance, tolerance, err_msg=variable
            )


@pytest.mark.slow
def test_a_folder_of_format_2_goes_on(tmp_path):
    longer = EXPERIMENT | {"episodes": 100}
    with counting_episodes() as played, pytest.warns(UserWarning, match=DOUBT):
        resumed = dm.sweep(longer, stored("format-2", tmp_path))
    assert DOUBT in resumed.notes.values[0] and resumed.verified.endswith("by version 0.1")
    assert sum(played) == 2 * 2 * 50
    for variable, array in dm.sweep(longer | {"keep_state": False}).data_vars.items():
        np.testing.assert_allclose(resumed[variable], array, 1e-9, 1e-9, err_msg=variable)


GOING_ON = make_states.EXPERIMENT | {"episodes": 160, "engine": "native"}


@pytest.mark.parametrize("name", [slow("format-2-long"), "format-3"])
def test_the_kept_states_of_a_long_game_go_on(tmp_path, name):
    longer = GOING_ON | {"record": range(90, 161)}
    with counting_episodes() as played:
        resumed = dm.sweep(longer, stored(name, tmp_path))
    assert sum(played) == 2 * 3 * 70 and resumed.pending[0].max() > 60
    for variable, array in dm.sweep(longer | {"keep_state": False}).data_vars.items():
        np.testing.assert_allclose(resumed[variable], array, 1e-9, 1e-9, err_msg=variable)


def test_runs_whose_history_of_format_2_had_overflowed_are_redone(tmp_path):
    folder = stored("format-2-long", tmp_path)
    arrays = read_npz(path := store.files(folder, store.CHECKPOINTS)[0])
    write_npz(path, arrays | {k: x + 99 for k, x in arrays.items() if k.endswith("history.visit")})
    with counting_episodes() as played, pytest.warns(UserWarning, match="too small.*be redone"):
        resumed = dm.sweep(GOING_ON, folder)
    assert sum(played) == 3 * 70 + 3 * 160
    wanted = dm.sweep(GOING_ON | {"keep_state": False})
    np.testing.assert_allclose(resumed.gain, wanted.gain, 1e-9, 1e-9)


def test_a_native_result_of_version_0_1_opens_whole_with_one_warning(tmp_path, capsys):
    folder = stored("format-2", tmp_path)
    with pytest.warns(UserWarning, match=DOUBT) as caught:
        old = dm.load_result(folder)
    assert len(caught) == 1
    with xr.open_dataset(folder / "results.nc") as plain:
        xr.testing.assert_identical(old, plain)
    with warnings.catch_warnings(action="always"):
        assert cli.main(["plot", str(folder), "--kind", "curves"]) == 0
    assert capsys.readouterr().err.count(DOUBT) == 1


@pytest.mark.slow
def test_finished_work_of_version_0_1_stays_in_doubt_when_seeds_are_added(tmp_path):
    folder = stored("format-2", tmp_path)
    for seeds in (2, 3):
        with pytest.warns(UserWarning, match=DOUBT) as caught:
            result = dm.sweep(EXPERIMENT | {"seeds": seeds}, folder)
        assert len(caught) == 1 and all(DOUBT in note for note in result.notes.values)
    with pytest.warns(UserWarning, match=DOUBT):
        dm.load_result(folder)
