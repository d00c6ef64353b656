"""With `keep_state`, more episodes go on from where a sweep ended."""

import json
from unittest import mock

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.engines import slices
from damavl_jax.sweeps import store
from tests.marks import slow
from tests.sweeps.common import SMALL, contents, counting_episodes, stop_at_checkpoint

KEPT = SMALL | {"keep_state": True, "record": [100, 200], "set": {"iota": 3}}
LONGER = KEPT | {"episodes": 900, "record": [100, 200, 500]}


def at_full_length(table):
    return dm.sweep(table | {"keep_state": False})


def assert_same_runs(one, other):
    xr.testing.assert_equal(one.reset_coords(drop=True), other.reset_coords(drop=True))


@pytest.mark.parametrize("algorithm", ["damavl", slow("naive"), slow("skip+skip-age")])
def test_the_same_bits_as_one_run_at_full_length_even_if_stopped(tmp_path, algorithm, side_by_side):
    """Behind lost rewards, `naive` and `skip-age` need buffers that grow with the run."""
    options = {"algorithm": algorithm, "delays": "uniform:low=0,high=9,loss=0.05"}
    options |= {"measure": ["returns", "ce_gap", "policy"], "observe_c": True}
    dm.sweep(KEPT | options, tmp_path)
    with counting_episodes() as played:
        stop_at_checkpoint(LONGER | options, tmp_path)
        assert dm.load_result(tmp_path).episodes == 200
        longer = dm.sweep(LONGER | options, tmp_path)
    assert sum(played) == 5 * 700
    assert_same_runs(longer, at_full_length(LONGER | options))


def test_iota_and_the_records_keep_their_first_values_through_two_extensions(tmp_path):
    first = dm.sweep(SMALL | {"keep_state": True}, tmp_path)
    dm.sweep(SMALL | {"episodes": 400}, tmp_path)
    table = SMALL | {"episodes": 800, "seeds": 6}
    with counting_episodes() as played:
        last = dm.sweep(table, tmp_path)
        xr.testing.assert_identical(dm.sweep(table, tmp_path), last)
    assert sum(played) == 2 * (5 * 400 + 800)
    assert last.episode.values.tolist() == [50, 100, 150, 200, 300, 400, 600, 800]
    assert (last.settings == first.settings).all() and last.first_episodes == 200
    assert all("extended from 200 episodes" in note for note in last.notes.values)
    same = {
        "record": last.episode.values,
        "set": {"iota": json.loads(first.settings[0].item())["iota"]},
    }
    assert_same_runs(last, dm.sweep(table | same))
    episodes = {int(np.load(path)["episode"]) for path in store.files(tmp_path, store.CHECKPOINTS)}
    assert episodes == {800}


@pytest.mark.parametrize("lost", [0, 190])
def test_buffers_grow_for_a_reward_that_is_far_later_than_was_said(tmp_path, lost):
    """The kept state has dropped nothing, so the runs do not start again."""

    def delay(key, agent, step, state, visit, episode):
        return jnp.where(episode == 150, 100, jnp.where(episode == lost, jnp.inf, 1))

    model = dm.delays.from_function(delay, 1)
    dm.sweep(KEPT | {"delays": model}, tmp_path)
    with counting_episodes() as played, mock.patch.object(slices, "SLICE_SECONDS", 0):
        longer = dm.sweep(LONGER | {"delays": model}, tmp_path, checkpoint_seconds=1000)
    assert sum(played) < 5 * 900
    assert_same_runs(longer, at_full_length(LONGER | {"delays": model}))


def test_a_damaged_state_costs_only_its_runs(tmp_path):
    dm.sweep(KEPT, tmp_path)
    path = store.files(tmp_path, store.CHECKPOINTS)[0]
    lost = len(np.load(path)["seeds"])
    path.write_bytes(path.read_bytes()[:-40])
    with counting_episodes() as played, pytest.warns(UserWarning, match="is damaged"):
        longer = dm.sweep(LONGER, tmp_path)
    assert sum(played) == 10 * 700 + lost * 200
    assert_same_runs(longer, at_full_length(LONGER))


@pytest.mark.slow
def test_a_state_from_one_engine_goes_on_on_the_other(tmp_path):
    table = KEPT | {"precision": "float64"}
    dm.sweep(table, tmp_path)
    longer = dm.sweep(table | {"episodes": 300, "engine": "xla"}, tmp_path)
    assert longer.engine == "native+xla"
    wanted = at_full_length(table | {"episodes": 300})
    np.testing.assert_allclose(longer.output_gain, wanted.output_gain, atol=1e-9)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (SMALL, SMALL | {"episodes": 300}, "only if it ran with keep_state = true"),
        (KEPT | {"keep_state": False}, LONGER, "only if it ran with keep_state = true"),
        (KEPT, KEPT | {"episodes": 150, "record": 1}, "cannot be made shorter"),
        (KEPT, LONGER | {"set": {"iota": 4}}, "iota = 3.0, not 4.0"),
    ],
)
def test_what_cannot_go_on_is_refused_and_kept(tmp_path, first, second, message):
    dm.sweep(first, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(dm.InputError, match=message):
        dm.sweep(second, tmp_path)
    assert contents(tmp_path) == before


def test_states_need_a_folder():
    with pytest.raises(dm.InputError, match="keep_state needs a folder"):
        dm.sweep(KEPT)
