"""A batch's checkpoint fits the host's memory, and resuming fits the device's."""

import tracemalloc
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from damavl_jax.arrays.trees import count_bytes
from damavl_jax.engines import batch, cgroups, programs, sizing, xla
from damavl_jax.engines.family import Family
from damavl_jax.engines.slices import Slices
from damavl_jax.simulation.preparing import prepare
from tests.runs import program_of

GAME, DELAYS = "random:agents=2,states=12,actions=4,horizon=3", "uniform:low=0,high=60"


@pytest.mark.parametrize("devices", [1, 4])
def test_a_large_device_gets_no_more_runs_than_a_small_host_can_save(devices, monkeypatch):
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 70 * 10**9})

    def state_of_a_batch():
        engine = programs.choose("xla", (gpu,) * devices)
        setup = Family({0: prepare(GAME, DELAYS, gap="informed")}, 10**5, engine).setup
        return count_bytes(setup.vector.runs()) * setup.size.vectors

    unlimited = state_of_a_batch()
    monkeypatch.setattr(cgroups, "free_memory", lambda: [10**9])
    assert (
        10**8 < sizing.STATE_COPIES * state_of_a_batch() < 10**9 < sizing.STATE_COPIES * unlimited
    )


@pytest.mark.parametrize("algorithm", ["damavl", pytest.param("naive", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_saving_and_resuming_keep_to_that(algorithm, monkeypatch):
    job = prepare(GAME, DELAYS, algorithm, gap="informed")
    family = Family({0: job}, 64, programs.choose("xla"))
    program, state = program_of(family), count_bytes(family.setup.vector.runs())
    slices = Slices(batch.fresh(family, np.arange(64)), family.setup, program)
    slices.start(pace=500)
    slices.advance()

    on_device, put = [], xla.XlaProgram.put
    tracemalloc.start()
    try:
        saved = slices.snapshot(with_state=True)
        slices.release()
        before = count_bytes(jax.live_arrays())

        def watched(self, arrays):
            there = put(self, arrays)
            on_device.append(count_bytes(jax.live_arrays()) - before)
            return there

        monkeypatch.setattr(xla.XlaProgram, "put", watched)
        Slices(saved, family.setup, program).start(pace=500)
        on_host = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert state < on_host < sizing.STATE_COPIES * state
    assert state <= max(on_device) < 1.2 * state
