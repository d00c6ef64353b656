"""A run depends on its seed alone, and numbers can change without a new compilation."""

import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.api import simulate
from damavl_jax.engines import batch, family, programs, resources, runner
from damavl_jax.engines.family import Family
from damavl_jax.engines.runner import Runner
from damavl_jax.simulation import preparing
from tests import generators
from tests.marks import slow
from tests.runs import MEASURES

# Learning amplifies a rounding error to order 1 within this many episodes.
EPISODES = 1_500
GAME = generators.game(generators.LONG, 0)
DELAYS = dm.delays.uniform(0, 20)


def run(seeds, delays=DELAYS, **options):
    return dm.simulate(GAME, delays, episodes=EPISODES, seeds=seeds, gap="informed", **options)


@pytest.mark.xla_quick
def test_a_seed_gives_the_same_bits_alone_and_in_any_batch(engine):
    wide = run(70, engine=engine)
    assert wide.engine == engine
    assert len(np.unique(wide.episode_gap.isel(episode=-1))) == 70
    for seeds in ([66], [69, 3, 20]):
        xr.testing.assert_equal(run(seeds, engine=engine), wide.sel(seed=seeds))
    xr.testing.assert_equal(run(2, first_seed=5, engine=engine), wide.sel(seed=[5, 6]))


@pytest.mark.parametrize("algorithm", ["damavl", slow("naive"), slow("skip")])
def test_runs_that_share_their_counts_have_the_bits_of_a_run_alone(algorithm):
    wide, alone = (dm.simulate("paper", None, algorithm, EPISODES, x) for x in (300, [299]))
    xr.testing.assert_equal(alone, wide.sel(seed=[299]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "gap"), [("skip+naive+swap", "informed"), ("naive", "exact")]
)
def test_every_rule_and_measure_has_the_same_bits_side_by_side(algorithm, gap, side_by_side):
    options = {"episodes": 600, "gap": gap, "measure": MEASURES, "observe_c": True}
    game, delays = "paper" if gap == "exact" else GAME, "uniform:high=9,loss=0.02"
    wide, alone = (dm.simulate(game, delays, algorithm, seeds=x, **options) for x in (9, [8]))
    xr.testing.assert_equal(alone, wide.sel(seed=[8]))


@pytest.mark.xla_quick
def test_unlike_jobs_share_a_batch_and_keep_their_own_bits(engine, side_by_side):
    options = {"episodes": EPISODES, "gap": "informed", "record": 3}
    table = {
        "game": [generators.game(generators.LONG, seed) for seed in range(2)],
        "delays": [DELAYS, dm.delays.uniform(3, 9, loss=0.01), dm.delays.uniform(5, 5)],
        "set": {"eta_scale": [1, 4]},
    }
    before = programs.compilations()
    result = dm.sweep(table | options | {"seeds": 1, "engine": engine})
    assert programs.compilations() - before == 1
    for game, delays, scale in [(0, 0, 0), (1, 1, 1), (1, 2, 0)]:
        given = {"settings": {"eta_scale": table["set"]["eta_scale"][scale]}, "engine": engine}
        alone = dm.simulate(
            table["game"][game], table["delays"][delays], seeds=1, **options, **given
        )
        part = result.isel(game=game, delays=delays, eta_scale=scale)
        xr.testing.assert_equal(part.reset_coords(drop=True), alone)


@pytest.mark.parametrize("devices", [1, 3, 8])
@pytest.mark.parametrize(("jobs", "seeds"), [(200, 2), (200, 8), (7, 3), (30, 5_000)])
def test_batches_fill_an_accelerator(devices, jobs, seeds):
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 4 * 10**9})
    prepared = [preparing.prepare("paper", f"constant:delay={1 + i % 25}") for i in range(jobs)]
    (members,) = family.group(prepared)
    made = Family(members, seeds, programs.choose("xla", (gpu,) * devices))
    count, places = made.setup.batches, made.setup.places
    assert made.engine.name == "xla" and jobs * seeds <= places <= jobs * seeds + count * devices
    assert count == -(-jobs * seeds // (16_384 * devices))


def test_larger_buffers_give_the_same_bits():
    prepared = preparing.prepare(GAME, DELAYS, episodes=EPISODES, gap="informed")
    roomy = simulate.run_job(prepared.resized(pending=128, history=256), np.arange(2))
    np.testing.assert_array_equal(roomy.gain, run(2).gain)


def test_record_points_do_not_change_a_run():
    every = run(2, record="all")
    assert every.episode.values.tolist() == list(range(1, EPISODES + 1))
    xr.testing.assert_equal(run(2, record=[7, 300]), every.sel(episode=[7, 300, EPISODES]))
    spaced = run(2, record="log")
    xr.testing.assert_equal(spaced, every.sel(episode=spaced.episode))
    late = spaced.episode.values[-30:]
    assert spaced.episode[0] == 1 and late[-1] == EPISODES
    np.testing.assert_allclose(late[1:] / late[:-1], EPISODES ** (1 / 99), rtol=0.01)


def test_delays_have_a_stream_of_their_own():
    """Until the first reward arrives, play does not depend on the delay model."""
    first, second = (
        dm.trace("paper", dm.delays.uniform(low, 30), episodes=20, seed=4) for low in (20, 25)
    )
    np.testing.assert_array_equal(first.actions, second.actions)
    assert (first["delays"] != second["delays"]).any()


def test_seeds_delays_settings_episodes_and_games_of_one_shape_share_their_programs():
    """One plays a run at a time, and the others some or more side by side."""
    run(1), run(6), run(70)
    before = programs.compilations()
    for seed, high in enumerate([0, 3, 17, 29]):
        dm.simulate(
            generators.game(generators.LONG, seed),
            dm.delays.uniform(0, high, loss=0.1 * seed),
            episodes=100 + seed,
            seeds=1 + 5 * seed,
            preset=["paper", "tuned"][seed % 2],
            settings={"bonus_scale": 0.1 * seed, "d_max": seed},
            gap="informed",
        )
    assert programs.compilations() == before


@pytest.mark.parametrize("algorithm", ["damavl", slow("naive"), slow("skip-age")])
def test_full_buffers_grow_and_drop_nothing(algorithm):
    prepared = preparing.prepare(
        "paper", "constant:delay=100", algorithm, 600, gap="informed", observe_c=True
    )
    (cramped,) = simulate.families([prepared.resized(pending=32, history=32)], 1)
    progress = []
    (grown,) = simulate.run_families([cramped], np.arange(1), progress.append)
    assert min(cramped.setup.limits.buffers) > 32 and sum(progress) == 600
    for name, array in simulate.run_job(prepared, np.arange(1)).data_vars.items():
        np.testing.assert_array_equal(grown[name], array, err_msg=name)


def test_what_cannot_fit_is_refused_with_its_size(monkeypatch):
    with pytest.raises(dm.InputError, match=r"results would take .*TB.*Lower record"):
        dm.simulate("paper", episodes=10**6, seeds=10**6, record="all")
    prepared = preparing.prepare(GAME, "constant:delay=100000", episodes=10**6, gap="informed")
    monkeypatch.setattr(resources, "free_memory", lambda devices=None: 10**8)
    with pytest.raises(dm.InputError, match=r"needs [\d.]+ [MG]B.*shorter delays"):
        simulate.run_job(prepared, np.arange(2))


def sixteen_workers(monkeypatch, episodes):
    monkeypatch.setattr(resources, "workers", lambda devices: 16)
    monkeypatch.setattr("damavl_jax.engines.slices.SLICE_SECONDS", 0)
    monkeypatch.setattr(runner, "FIRST_PACE", 1)
    prepared = preparing.prepare(GAME, DELAYS, episodes=episodes, gap="informed", record=1)
    (made,) = simulate.families([prepared], 16)
    return [batch.fresh(made, np.arange(16))]


def test_workers_save_at_the_same_time(monkeypatch):
    everyone, saved = threading.Barrier(16, timeout=60), set()

    def save(part):
        if part.seeds[0] not in saved:
            saved.add(part.seeds[0])
            everyone.wait()

    done = []
    Runner(done.append, on_checkpoint=save, checkpoint_seconds=0).run(
        sixteen_workers(monkeypatch, 9)
    )
    assert len(done) == len(saved) == 16


def test_saving_takes_at_most_a_tenth_of_each_workers_time(monkeypatch):
    """On a clock by which a slice takes 0.25 s and a save 0.3 s."""
    clock, spent = threading.local(), []

    def spend(seconds):
        clock.now = getattr(clock, "now", 0) + seconds
        spent.append(seconds)

    fake = SimpleNamespace(
        monotonic=lambda: getattr(clock, "now", 0), perf_counter=time.perf_counter
    )
    monkeypatch.setattr(runner, "time", fake)
    work = sixteen_workers(monkeypatch, 100)
    Runner(len, lambda _: spend(0.25), lambda _: spend(0.3), checkpoint_seconds=0).run(work)
    assert spent.count(0.25) == 16 * 100
    assert 0.05 < 0.3 * spent.count(0.3) / sum(spent) <= 0.1
