"""What an accelerator would run, played by XLA on the CPU."""

import functools
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.api import simulate
from damavl_jax.arrays import rows
from damavl_jax.engines import compiling, programs, xla
from damavl_jax.engines.family import Family
from damavl_jax.simulation import preparing
from tests import generators
from tests.generators import LONG, SHORT, SPARSE
from tests.marks import case, slow
from tests.runs import program_of
from tests.simulation.test_properties import assert_same_counts, assert_same_values, both

GPU = SimpleNamespace(
    platform="gpu", device_kind="gpu", memory_stats=lambda: {"bytes_limit": 10**10}
)
SMALL = {"game": "chicken", "delays": "uniform:low=0,high=5", "episodes": 250, "record": 2}


@pytest.fixture
def compiled(monkeypatch):
    """The programs that a test uses."""
    found, get = [], programs.on_xla
    monkeypatch.setattr(programs, "on_xla", lambda *x: (found.append(get(*x)), found[-1])[1])
    return found


@pytest.fixture
def accelerator(monkeypatch):
    """XLA's CPU passes for one."""
    monkeypatch.setattr(programs.Engine, "accelerator", property(lambda x: x.name == "xla"))


@pytest.mark.parametrize("step", [None, 1])
@pytest.mark.parametrize("dtype", [np.float32, np.int8, bool])
def test_masks_reach_the_rows_that_indices_do(step, dtype):
    rng = np.random.default_rng(0)
    table = rng.integers(-3, 3, (2, 4, 5, 3)[step is None :]).astype(dtype)
    if dtype == np.float32:
        table[..., 3, 0, :] = np.nan, np.inf, -np.inf
    first, second, row = np.int32([0, 3, 2]), np.int32([4, 0, 1]), np.ones(3, dtype)
    part = table if step is None else table[step]

    def reach(i, j):
        written = rows.write(jax.numpy.asarray(table), i, j, row=jax.numpy.asarray(row), step=step)
        return rows.read(table, i, j, step=step), rows.look_up(table, i, second, step=step), written

    with rows.by_masks(True):
        text = str(jax.make_jaxpr(jax.vmap(reach))(first, second))
        read, looked_up, written = jax.jit(jax.vmap(reach))(first, second)
    assert "iota" in text
    np.testing.assert_array_equal(read, part[first, second])
    np.testing.assert_array_equal(looked_up, part[first[:, None], second])
    for i, j, got in zip(first, second, written, strict=True):
        wanted = table.copy()
        (wanted if step is None else wanted[step])[i, j] = row
        np.testing.assert_array_equal(got, wanted)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "family", "gap"),
    [
        case("damavl", LONG, "informed", id="damavl"),
        case("skip", SPARSE, "informed", id="skip-sparse"),
        case("damavl", SHORT, "exact", id="damavl-exact"),
        case("naive", SHORT, "exact", id="naive-exact"),
    ],
)
def test_masks_equal_the_reference(algorithm, family, gap, monkeypatch, compiled):
    monkeypatch.setattr(rows, "needs_masks", lambda platform: True)
    game, delays = generators.game(family, 1), generators.delays(1, 0.03)
    result, run = both(game, delays, algorithm, 1, gap, "xla", observe_c=True)
    assert_same_values(result, run, shared=result.output_rule == "shared")
    assert_same_counts(result, run)
    assert compiled[-1].vector.width == 64 and " scatter(" not in compiled[-1].advance.as_text()


@pytest.mark.slow
def test_blocks_of_episodes_change_no_bit(accelerator, compiled):
    options = SMALL | {"seeds": 80, "engine": "xla"}
    in_blocks, singly = dm.simulate(**options), dm.simulate(**options | {"record": "all"})
    assert {(x.vector.width, x.vector.block) for x in compiled} == {(80, xla.BLOCK)}
    assert f'"known_trip_count":{{"n":"{xla.BLOCK}"' in compiled[0].advance.as_text()
    xr.testing.assert_equal(in_blocks, singly.sel(episode=in_blocks.episode))


def test_the_compilers_figures_narrow_a_batch(accelerator, monkeypatch):
    prepared = preparing.prepare("chicken", episodes=9, gap="none")
    engine = programs.choose("xla")._replace(memory=10**9)
    assert 12 * 20 < program_of(Family({0: prepared}, 12, engine)).bytes < 10**6
    monkeypatch.setattr(xla.XlaProgram, "bytes", property(lambda x: x.vector.width * 10**8))
    family = Family({0: prepared}, 12, engine)
    setup, program = compiling.working_program(family, family.setup)
    assert family.setup.size.width == 12
    assert (program.vector.width, setup.batches, setup.places) == (6, 2, 12)


@pytest.mark.parametrize("method", [slow("init"), "advance"])
@pytest.mark.slow
def test_a_device_that_runs_out_gets_half_the_runs(method, accelerator, monkeypatch):
    options = SMALL | {"seeds": 12, "engine": "xla", "gap": "none", "measure": "returns"}
    wanted, start, most = dm.simulate(**options | {"seeds": 6}), xla.XlaProgram.start, 6

    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

    def limited(program, *arguments):
        if program.vector.width > most:
            monkeypatch.setattr(program, method, exhausted)
        return start(program, *arguments)

    monkeypatch.setattr(xla.XlaProgram, "start", limited)
    result = dm.simulate(**options)
    assert "ran out of memory, so it took at most 6 runs" in result.notes
    xr.testing.assert_equal(result.sel(seed=wanted.seed), wanted)
    assert len(np.unique(result.returns[:, -1, 0])) > 6
    most = 0
    with pytest.raises(dm.InputError, match=r"too little memory for 1 of these runs \(RESOURCE"):
        dm.simulate(**options | {"seeds": 1})


def test_auto_plays_what_cannot_fill_an_accelerator_on_the_cpu(monkeypatch):
    wanted = dm.simulate(**SMALL, seeds=8)
    monkeypatch.setattr(programs, "choose", functools.partial(programs.choose, devices=(GPU,)))
    for result in (dm.simulate(**SMALL, seeds=8), dm.sweep(SMALL | {"seeds": 8})):
        assert result.engine == "native" and result.verified == wanted.verified
        assert "fewer than 2,048 runs do not fill a GPU" in result.notes
        np.testing.assert_array_equal(result.gain, wanted.gain)

    def engines(jobs, seeds, engine):
        return [family.engine.name for family in simulate.families(jobs, seeds, engine)]

    jobs = [preparing.prepare("chicken", f"constant:delay={x}") for x in (1, 2)] + [
        preparing.prepare("paper")
    ]
    assert engines(jobs, 1_023, "auto") == ["native", "native"]
    assert engines(jobs, 1_024, "auto") == ["xla", "native"]
    assert engines(jobs, 1, "xla") == ["xla", "xla"]
    assert engines(jobs, 10**4, "native") == ["native", "native"]
