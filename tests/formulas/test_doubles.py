"""A crowd that fills no equal blocks is filled up with doubles, which nothing may show."""

import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.arrays import mapping
from damavl_jax.engines import vector
from damavl_jax.learning.players import Group
from tests.marks import slow
from tests.native.common import forget_programs


def test_few_doubles_make_equal_blocks():
    for count in range(1, 2_000):
        filled = mapping.in_equal_blocks(count)
        assert 0 <= filled - count < 24 and mapping.in_equal_blocks(filled) == filled
    assert [mapping.in_equal_blocks(count) for count in (61, 400, 401)] == [61, 400, 408]


def test_a_group_as_large_as_the_crowd_still_takes_its_own_part():
    group = Group(learner=None, agents=tuple(range(5, 72))).in_equal_blocks()
    assert len(group.agents) == 72
    assert group.part(np.arange(72)).tolist() == [*range(5, 72), *range(5, 10)]


def forget_shapes():
    for cached in (vector.state_shapes, vector._measuring, vector._records):
        cached.cache_clear()


@pytest.mark.filterwarnings("error:.*will be redone")
@pytest.mark.parametrize(
    "algorithms",
    [slow(["damavl"] * 67, id="alone"), slow(["exp3", "epsilon-q"] * 67, id="two groups")],
)
def test_doubles_change_no_result_and_no_checkpoint(algorithms, monkeypatch, tmp_path, request):
    experiment = {
        "game": f"congestion:agents={len(algorithms)}",
        "algorithm": dm.team(*algorithms),
        "delays": "uniform:low=0,high=9",
        "gap": "empirical",
        "measure": ["policy", "returns", *["memory"] * ("epsilon-q" in algorithms)],
        "seeds": 1,
        "record": [20],
        "keep_state": True,
    }

    def play(folder):
        dm.sweep(experiment | {"episodes": 30}, folder)
        result = dm.sweep(experiment | {"episodes": 60}, folder)
        (checkpoint,) = folder.glob("checkpoints/*.npz")
        return result, dict(np.load(checkpoint))

    result, saved = play(tmp_path / "with")
    forget_programs(monkeypatch)
    monkeypatch.setattr(mapping, "in_equal_blocks", lambda count: count)
    forget_shapes()
    request.addfinalizer(forget_shapes)
    wanted, wanted_saved = play(tmp_path / "without")
    xr.testing.assert_equal(result, wanted)
    np.testing.assert_equal(saved, wanted_saved)
