"""The engines run a simulation that has no game in it: random walks with a delayed echo."""

import dataclasses
import threading
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from damavl_jax import InputError
from damavl_jax.arrays import draws
from damavl_jax.engines import batch, compiling, programs
from damavl_jax.engines.contract import Runnable, Simulation
from damavl_jax.engines.family import Family, group
from damavl_jax.engines.runner import Runner
from damavl_jax.engines.verification import trial
from damavl_jax.engines.verification.checks import Check
from damavl_jax.native import arithmetic
from tests.native.common import forget_programs

SEEDS, STOPS = np.arange(5), np.array([7, 30, 60])


class Inputs(NamedTuple):
    drift: np.ndarray
    lag: np.ndarray


class State(NamedTuple):
    seed: jax.Array
    position: jax.Array
    past: jax.Array  # the latest positions, newest first
    status: jax.Array


@dataclasses.dataclass(frozen=True)
class Walk(Simulation):
    slots: int = 2

    @property
    def buffers(self):
        return (self.slots,)

    def in_vector(self, buffers, alike):
        return Walk(*buffers)

    def init(self, inputs, seed):
        return State(seed, jnp.float32(0), jnp.zeros(self.slots), jnp.int32(0))

    def advance(self, inputs, state, number):
        coin = (draws.bits(state.seed, 0, number, 0) & 1).astype(jnp.float32)
        position = state.position + 2 * coin - 1 + inputs.drift
        past = jnp.concatenate([position[None], state.past[:-1]])
        status = jnp.where(inputs.lag >= self.slots, 1, 0) | jnp.where(position > 1e3, 2, 0)
        return State(state.seed, position, past, state.status | status), None

    def measure(self, inputs, state, number):
        return {"position": state.position, "echo": state.past[inputs.lag]}

    def status(self, state):
        return state.status


@dataclasses.dataclass(eq=False)
class WalkJob(Runnable):
    inputs: Inputs
    stops: np.ndarray

    @property
    def simulation(self):
        return Walk()

    def record_shapes(self):
        return {"position": self.stops.shape, "echo": self.stops.shape}

    def buffers_for(self, saved):
        return (saved["past"].shape[1],)


def job(drift, lag):
    return WalkJob(Inputs(np.float32(drift), np.int32(lag)), STOPS)


def by_a_plain_loop(drift, lag, seed):
    positions = [0.0]
    for number in range(1, STOPS[-1] + 1):
        coin = int(draws.bits(np.uint32(seed), 0, number, 0)) & 1
        positions.append(positions[-1] + 2 * coin - 1 + drift)
    return [positions[k] for k in STOPS], [positions[k - lag] for k in STOPS]


def family_of(jobs, engine):
    (members,) = group(jobs)
    return Family(members, len(SEEDS), programs.choose(engine))


def finished(work):
    done = []
    Runner(done.append).run(work)
    return done


@pytest.mark.parametrize(("name", "check"), [("native", Check.PASSED), ("xla", Check.REFERENCE)])
def test_it_is_verified_grows_and_resumes_from_a_checkpoint(name, check, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    trials, run = [], trial.run
    monkeypatch.setattr(trial, "run", lambda *given: (trials.append(given), run(*given)))
    settings, saved = [(0.25, 1), (-0.5, 5)], []
    family = family_of([job(*each) for each in settings], name)

    runner = Runner(
        saved.append, lambda played: played and runner.stop.set(), on_checkpoint=saved.append
    )
    runner.run([batch.fresh(family, SEEDS)])
    assert any(0 < part.rounds < STOPS[-1] for part in saved)

    # The states go through a file, and on in a new family.
    again, work = family_of([job(*each) for each in settings], name), []
    for part in [*saved, *runner.waiting]:
        np.savez(tmp_path / "state.npz", **(part.saved or {}))
        work.append(
            dataclasses.replace(part, family=again, saved=dict(np.load(tmp_path / "state.npz")))
        )
    done = [part for part in work if part.rounds == STOPS[-1]]
    done += finished(part for part in work if part.rounds < STOPS[-1])

    assert sum(map(len, done)) == 10 and again.setup.limits.buffers == (8,)
    assert bool(trials) == (name == "native")
    for part in done:
        assert (part.engines, part.checks) == ({name}, check)
        for row, (label, seed) in enumerate(zip(part.labels, part.seeds, strict=True)):
            positions, echoes = by_a_plain_loop(*settings[label], seed)
            assert part.records["position"][row].tolist() == positions
            assert part.records["echo"][row].tolist() == echoes


def test_the_next_family_is_compiled_while_this_one_plays(monkeypatch):
    first, second = (family_of([job(0, lag)], "native") for lag in (1, 5))
    compiled, working_program, done = threading.Event(), compiling.working_program, []

    def compile_and_say_so(family, setup):
        found = working_program(family, setup)
        if family is second:
            compiled.set()
        return found

    def wait_for_it(played):
        assert compiled.wait(60)

    monkeypatch.setattr(compiling, "working_program", compile_and_say_so)
    Runner(done.append, wait_for_it).run(batch.fresh(each, SEEDS) for each in (first, second))

    # The second family's buffer was too small, so its queued batches were formed again.
    assert second.setup.limits.buffers == (8,)
    for family, lag in (first, 1), (second, 5):
        own = [part for part in done if part.family is family]
        assert sorted(seed for part in own for seed in part.seeds) == SEEDS.tolist()
        for part in own:
            wanted = [by_a_plain_loop(0, lag, seed)[1] for seed in part.seeds]
            assert part.records["echo"].tolist() == wanted


def test_a_higher_flag_stops_it_with_its_seed():
    with pytest.raises(InputError, match=r"seed \d got the status 2 after round"):
        finished([batch.fresh(family_of([job(100, 0)], "native"), SEEDS)])


def test_a_wrong_program_of_it_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    forget_programs(monkeypatch)
    monkeypatch.setitem(arithmetic.RULES, "sub", arithmetic.RULES["add"])
    with pytest.raises(InputError, match="failed its verification: in round 1,"):
        finished([batch.fresh(family_of([job(0, 0)], "native"), SEEDS)])
