"""A folder's sweep gains values in its lists."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.sweeps import experiment
from tests.learning.mine import SOFTMAX_Q
from tests.marks import slow
from tests.sweeps.common import (
    SMALL,
    assert_same_bits,
    counting_episodes,
    episodes_left,
    stop_at_checkpoint,
)

FIRST, SECOND = SMALL["delays"]
MORE = SMALL | {"delays": ["uniform:low=1,high=9", SECOND, "uniform:low=2,high=9", FIRST]}
EACH = 5 * 200


def grow(table, folder, new):
    with counting_episodes() as played:
        result = dm.sweep(table, folder)
    assert sum(played) == new
    assert_same_bits(result, dm.sweep(table))


def test_only_new_combinations_run_wherever_they_stand(tmp_path):
    dm.sweep(SMALL, tmp_path)
    grow(MORE, tmp_path, 2 * EACH)
    grow(wider := MORE | {"set": {"bonus_scale": [0.5, 1]}}, tmp_path, 4 * EACH)
    grow(wider | {"seeds": 6}, tmp_path, 8 * 200)
    with pytest.raises(dm.InputError, match=r"delays axis differs.*can gain seeds, values"):
        dm.sweep(wider | {"delays": FIRST}, tmp_path)


def test_an_unfinished_sweep_grows(tmp_path):
    stop_at_checkpoint(SMALL, tmp_path)
    left = episodes_left(SMALL, tmp_path)
    assert episodes_left(MORE, tmp_path) == left + 2 * EACH < 4 * EACH
    stop_at_checkpoint(MORE, tmp_path)
    grow(MORE, tmp_path, episodes_left(MORE, tmp_path))


@pytest.mark.slow
def test_results_gain_variables_and_agents(tmp_path):
    table = SMALL | {"delays": FIRST, "gap": "none"}
    dm.sweep(table, tmp_path)
    grow(table := table | {"gap": ["auto", "none"]}, tmp_path, EACH)
    grow(table | {"game": ["paper", SMALL["game"]]}, tmp_path, 2 * EACH)


def test_a_baseline_joins_a_users_learner(tmp_path):
    dm.sweep(table := SMALL | {"delays": FIRST, "algorithm": SOFTMAX_Q}, tmp_path)
    grow(table | {"algorithm": ["damavl", SOFTMAX_Q]}, tmp_path, EACH)


@pytest.mark.parametrize("order", [slow("longer first"), slow("wider first"), "both at once"])
def test_a_sweep_grows_both_ways(tmp_path, order):
    common = {"set": {"iota": 3}, "record": "all"}
    between = {"longer first": SMALL, "wider first": MORE | {"episodes": 100}}.get(order)
    with counting_episodes() as played:
        for table in filter(None, [SMALL | {"episodes": 100}, between, MORE, MORE]):
            result = dm.sweep(table | common | {"keep_state": True}, tmp_path)
    assert sum(played) == 4 * EACH
    np.testing.assert_array_equal(result.output_gap, dm.sweep(MORE | common).output_gap)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*version 0.1")
@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_a_released_folder_grows(tmp_path, name):
    for copy in ("same", "grown"):
        shutil.copytree(Path(__file__).with_name("stored") / name, tmp_path / copy)
    read = experiment.read(tmp_path / "same" / "experiment.toml")
    text = (tmp_path / "same" / "experiment.toml").read_text()
    assert "gamma_scale" not in text
    own = "gamma_scale = [0.5, 1]\n"
    grown = text.replace("[set]\n", "[set]\n" + own) if "[set]" in text else f"{text}\nset.{own}"
    (tmp_path / "grown" / "experiment.toml").write_text(grown)
    same, grown = (
        dm.sweep(tmp_path / x / "experiment.toml", tmp_path / x) for x in ("same", "grown")
    )
    assert same.sizes["seed"] == len(read.seeds)
    np.testing.assert_array_equal(grown.output_gap.sel(gamma_scale=1), same.output_gap)
