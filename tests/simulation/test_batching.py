"""A run depends on its seed alone, and numbers can change without a new compilation."""

import re

import jax
import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.simulation import job, program, simulate, tiling
from damavl_jax.simulation.runner import Runner
from damavl_jax.simulation.tile import Tile
from tests import generators

# Learning amplifies a rounding error to order 1 within this many episodes.
EPISODES = 1_500
GAME = generators.game(generators.LONG, 0)
DELAYS = dm.delays.uniform(0, 20)


def run(seeds, delays=DELAYS, **options):
    return dm.simulate(GAME, delays, episodes=EPISODES, seeds=seeds, gap="informed", **options)


def run_tile(prepared, seeds):
    finished = []
    Runner(finished.append).run([Tile(prepared, np.array(seeds))])
    return finished[0]


def test_a_seed_gives_the_same_bits_alone_and_in_any_batch():
    wide = run(70)
    assert len(np.unique(wide.episode_gap.isel(episode=-1))) == 70
    for seeds in ([66], [69, 3, 20]):
        xr.testing.assert_equal(run(seeds), wide.sel(seed=seeds))
    xr.testing.assert_equal(run(2, first_seed=5), wide.sel(seed=[5, 6]))


def test_wide_tiles_give_the_same_bits():
    prepared = job.prepare("paper", episodes=EPISODES)
    assert tiling.fit(prepared, 10**6, tuple(jax.local_devices())).structure.lanes == 128
    wide = run_tile(prepared.resized(lanes=128), range(128))
    alone = dm.simulate("paper", episodes=EPISODES, seeds=[127])
    np.testing.assert_array_equal(wide.records["output_gain"][-1:], alone.output_gain)


def test_the_narrowest_tile_and_larger_buffers_give_the_same_bits():
    prepared = job.prepare(GAME, DELAYS, episodes=EPISODES, gap="informed")
    narrow = run_tile(prepared.resized(lanes=2, flight=128, lag=256), [0, 1])
    np.testing.assert_array_equal(narrow.records["gain"], run(2).gain)


def test_record_points_do_not_change_a_run():
    every = run(2, record="all")
    assert every.episode.values.tolist() == list(range(1, EPISODES + 1))
    xr.testing.assert_equal(run(2, record=[7, 300]), every.sel(episode=[7, 300, EPISODES]))


def test_delays_have_a_stream_of_their_own():
    """Until the first reward arrives, play does not depend on the delay model."""
    first, second = (
        dm.trace("paper", dm.delays.uniform(low, 30), episodes=20, seed=4) for low in (20, 25)
    )
    np.testing.assert_array_equal(first.actions, second.actions)
    assert (first["delays"] != second["delays"]).any()


def test_seeds_delays_settings_episodes_and_games_of_one_shape_compile_once():
    run(2)
    before = program.compilations()
    for seed, high in enumerate([0, 3, 17, 30]):
        dm.simulate(
            generators.game(generators.LONG, seed),
            dm.delays.uniform(0, high, loss=0.1 * seed),
            episodes=100 + seed,
            seeds=1 + 5 * seed,
            preset=["paper", "tuned"][seed % 2],
            settings={"bonus_scale": 0.1 * seed, "d_max": seed},
            gap="informed",
        )
    assert program.compilations() == before


@pytest.mark.parametrize("algorithm", ["damavl", "naive", "skip-age"])
def test_full_buffers_grow_and_drop_nothing(algorithm):
    prepared = job.prepare(
        "paper", "constant:delay=100", algorithm, 600, gap="informed", observe_c=True
    )
    roomy = run_tile(prepared.resized(lanes=16), [0, 1])
    grown = run_tile(prepared.resized(lanes=16, flight=64, lag=64), [0, 1])
    assert grown.job.structure.lag > 64
    for name, array in roomy.records.items():
        np.testing.assert_array_equal(grown.records[name], array, err_msg=name)


def test_what_cannot_fit_is_refused_with_its_size(monkeypatch):
    with pytest.raises(dm.InputError, match=r"results would take .*TB.*Lower record"):
        dm.simulate("paper", episodes=10**6, seeds=10**6, record="all")
    prepared = job.prepare(GAME, "constant:delay=100000", episodes=10**6, gap="informed")
    monkeypatch.setattr(tiling, "free_memory", lambda devices=None: 10**8)
    with pytest.raises(dm.InputError, match=r"needs [\d.]+ [MG]B.*shorter delays"):
        simulate.run_job(prepared, np.arange(2))


@pytest.mark.parametrize("algorithm", ["damavl", "skip", "naive"])
@pytest.mark.parametrize(("game", "gap"), [("paper", "exact"), (GAME, "informed")])
def test_no_buffer_is_copied_in_the_loop(algorithm, game, gap):
    """One misplaced read makes XLA copy a whole ring at every episode."""
    devices = tuple(jax.local_devices())
    prepared = job.prepare(game, DELAYS, algorithm, gap=gap).resized(lanes=64, flight=32, lag=2048)
    text = program.get(prepared, program.Recording(), devices)[0].advance.as_text()
    inner = text[: text.index("\nENTRY")]
    lengths = [int(length) for length in re.findall(r"\[(\d+)\]\S* copy\(", inner)]
    assert re.search(r"\[\d{6,}\]", inner)
    assert max(lengths, default=0) < 32 * 64 * 3 * 4
