"""A wrong native program is caught before its numbers are used, and a right one is not."""

import json
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax import cli
from damavl_jax.api import simulate
from damavl_jax.engines import native
from damavl_jax.engines.verification import passed, reference, trial
from damavl_jax.native import primitives
from damavl_jax.simulation import preparing
from tests.learning import mine
from tests.native import faults
from tests.native.common import forget_programs

VERIFIED, FAILED = "verified against XLA", "native engine failed its verification"
SMALL = {"game": "shapley", "delays": "uniform:low=0,high=5", "episodes": 300, "seeds": 8}

pytestmark = pytest.mark.usefixtures("side_by_side")


@pytest.fixture(autouse=True)
def trials(monkeypatch, tmp_path):
    """The lengths of those that are run, with nothing remembered from other tests."""
    lengths, run = [], trial.run
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(trial, "run", lambda *x: (lengths.append(x[-1].first), run(*x)))
    return lengths


@pytest.fixture
def anew(monkeypatch):
    """No damaged program is left for other tests."""
    forget_programs(monkeypatch)


@pytest.fixture
def no_excuses(monkeypatch):
    """XLA's second opinions take long, and other tests show that they excuse no fault."""
    monkeypatch.setattr(reference.XlaFunction, "shaken", lambda *_: [])
    monkeypatch.setattr(reference.XlaFunction, "unfused", reference.XlaFunction.__call__)


def playing(scores):
    learner = dm.Learner(mine.init, mine.update, lambda q, x: (jax.nn.softmax(scores(q, x)), q[0]))
    return dm.Algorithm("mine", learner, dm.release.in_order())


def assert_refused(place, **options):
    with pytest.raises(dm.InputError, match=f"{FAILED}: {place}.*Please report.*engine 'xla'"):
        dm.simulate(**SMALL | options, engine="native", verify=True)


def test_a_result_says_whether_it_was_verified(trials):
    assert dm.simulate(**SMALL).verified == "not verified: under 200,000 visits"
    large = SMALL | {"episodes": 12_500}
    assert dm.simulate(**large, verify=False).verified == "not verified: verify was off"
    assert not trials
    assert dm.simulate(**large).verified == VERIFIED == dm.simulate(**SMALL, verify=True).verified
    assert trials == [1_000]
    halves = SMALL | {"episodes": 6_250, "delays": [SMALL["delays"], "uniform:low=1,high=5"]}
    assert dm.sweep(halves).verified == VERIFIED
    assert dm.sweep(halves | {"verify": False}).verified == "not verified: verify was off"
    for call in (lambda: dm.simulate(**SMALL, verify="no"), lambda: dm.sweep({"verify": [True]})):
        with pytest.raises(dm.InputError, match="verify must be true, false or 'auto'"):
            call()


def test_a_trial_of_long_episodes_only_lets_the_buffers_go_round():
    def length(horizon, episodes):
        game = dm.games.load("chicken", horizon)
        job = preparing.prepare(game, SMALL["delays"], episodes=episodes, gap="informed")
        (family,) = simulate.families([job], seeds=1)
        return trial.length(family.setup.vector, episodes, job.visits)

    assert length(10, 50_000) == (1_000, 1_000)
    assert length(10_000, 50_000) == (4 * 32, 32)
    assert length(10_000, 10) == (10, 10)


def test_traces_and_replays_are_verified_too(trials):
    run = dm.trace("chicken", "constant:delay=2", episodes=200, verify=True)
    again = dm.replay("chicken", run.states, run.actions, run["delays"], verify=True)
    assert run.verified == again.verified == VERIFIED and trials == [200, 200]


def test_a_pass_is_remembered_by_program_and_versions(trials, monkeypatch, tmp_path):
    def in_a_new_process(**options):
        monkeypatch.setattr(passed, "_rounds", {})
        assert dm.simulate(**SMALL | options, verify=True).verified == VERIFIED
        return len(trials)

    assert in_a_new_process() == in_a_new_process(episodes=200, settings={"eta_scale": 2}) == 1
    assert in_a_new_process(episodes=400) == 2
    assert in_a_new_process(seeds=1) == 3
    for path in (tmp_path / "cache").rglob("verified/*"):
        path.write_text("99999")
    assert in_a_new_process() == 4
    monkeypatch.setattr(passed, "versions", lambda: "later ones")
    assert in_a_new_process() == 5
    monkeypatch.setenv("XDG_CACHE_HOME", str(path))  # a file, so nothing can be written
    assert in_a_new_process() == 6
    assert dm.simulate(**SMALL, verify=True).verified == VERIFIED and len(trials) == 6


def test_the_flags_and_stored_results(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("damavl_jax.cli.common.use_compilation_cache", lambda: None)
    run = [f"--{name}={value}" for name, value in SMALL.items()]
    assert cli.main(["run", *run, "--verify", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["verified"] == VERIFIED
    assert cli.main(["run", *run, "--no-verify"]) == 0
    assert "The program was not verified" in capsys.readouterr().out
    with warnings.catch_warnings(action="error"):
        dm.save_result(dm.simulate(**SMALL, verify=True), tmp_path / "checked.nc")
        assert dm.load_result(tmp_path / "checked.nc").verified == VERIFIED
        for _ in range(2):
            dm.sweep(SMALL | {"verify": False}, tmp_path / "off")
    with pytest.warns(UserWarning, match="verify off.*should be rerun"):
        dm.load_result(tmp_path / "off")
    with pytest.warns(UserWarning, match="verify off.*should be rerun"):
        more = dm.sweep(SMALL | {"seeds": 16, "verify": True}, tmp_path / "off")
    assert more.verified == "not verified: verify was off (some runs; others were verified)"
    assert "rerun" in more.notes


def test_without_the_memory_for_a_trial_xla_runs(monkeypatch, trials):
    monkeypatch.setattr(trial, "_COPIES", 2**50)
    with pytest.warns(UserWarning, match="verifying it would take .* TB.*verify=False"):
        assert dm.simulate(**SMALL, verify=True).engine == "xla" and not trials


def test_a_learner_may_still_call_a_setting_verify():
    learner = dm.Learner(mine.init, mine.update, mine.act, settings={"verify": 1.0})
    table = SMALL | {"algorithm": dm.Algorithm("mine", learner, dm.release.in_order())}
    result = dm.sweep(table | {"verify": False, "set": {"verify": [2, 3]}})
    assert result["verify"].values.tolist() == [2, 3] and result.verified.endswith("off")


@pytest.mark.slow
def test_stale_padding_is_caught(monkeypatch, anew):
    algorithm = playing(lambda q, cell: faults.running_average(q, cell.visits) / 50)
    options = {"algorithm": algorithm, "measure": "policy", "seeds": 1}
    right = dm.simulate(**SMALL | options, verify=True)
    forget_programs(monkeypatch)
    faults.keep_padding_in_buffers(monkeypatch)
    assert not dm.simulate(**SMALL | options, verify=False).policy.equals(right.policy)
    assert_refused("in episode", **options)


@pytest.mark.slow
def test_a_lost_division_is_caught_and_xla_runs(monkeypatch, anew, tmp_path):
    faults.divide_integer_vectors(monkeypatch)
    algorithm = playing(lambda q, cell: faults.tens(cell.visits).astype(q.dtype) / 20)
    options = SMALL | {"algorithm": algorithm, "delays": "none", "measure": "policy", "seeds": 1}
    wrong = dm.simulate(**options, verify=False)
    with pytest.warns(UserWarning, match=f"{FAILED}, so XLA ran: in episode 1, .*Please report"):
        result = dm.sweep(options | {"verify": True}, tmp_path)
    assert (result.engine, result.verified) == ("xla", "not verified: XLA is the reference")
    assert FAILED in result.notes
    np.testing.assert_array_equal(result.policy, dm.simulate(**options, engine="xla").policy)
    assert abs(result.policy - wrong.policy).max() > 0.01


@pytest.mark.parametrize(
    ("place", "damage"),
    [
        (
            "at the start",
            ("store i32 0,", "store i32 1,", lambda text: not faults.plays_episodes(text)),
        ),
        (r"in episode \d+, state", ("fmul", "fadd", faults.plays_episodes, 0)),
        (r"in episode \d+, records", ("fdiv", "fmul", faults.plays_episodes, -1)),
    ],
    ids=["start", "episode", "measurement"],
)
def test_damaged_llvm_text_is_caught(place, damage, monkeypatch, anew, no_excuses, trials):
    dm.simulate(**SMALL, verify=True)
    forget_programs(monkeypatch)
    faults.damage_the_text(monkeypatch, *damage)
    assert_refused(place)
    assert len(trials) == 2


@pytest.mark.slow
def test_an_error_that_the_given_settings_hide_is_caught(monkeypatch, no_excuses):
    """The pass would be remembered for other settings too."""
    start = native.NativeProgram.start

    def uncentred(program, inputs, seeds):
        settings = tuple(each.changed(centre=0 * each.centre) for each in inputs.settings)
        return start(program, inputs._replace(settings=settings), seeds)

    monkeypatch.setattr(native.NativeProgram, "start", uncentred)
    assert_refused("in episode", game="paper", preset="paper")


@pytest.mark.slow
def test_a_small_late_error_in_one_run_is_caught(monkeypatch):
    advance = native._PlayingNatively.advance

    def drifting(running, legs):
        records, status = advance(running, legs)
        if legs.ends[0] > 250:
            records[0].output.value[0, :, 5] += 5e-4
        return records, status

    monkeypatch.setattr(native._PlayingNatively, "advance", drifting)
    assert_refused(r"in episode 2[5-9]\d, records.measured.output.value")


def test_an_error_in_later_records_of_a_call_is_caught(monkeypatch):
    advance = native._PlayingNatively.advance

    def careless(running, legs):
        records, status = advance(running, legs)
        records[0].pending[0, 1:] += 1
        return records, status

    monkeypatch.setattr(native._PlayingNatively, "advance", careless)
    assert_refused("its results depend on how a run is cut into calls")


def test_a_bug_in_the_translator_fails_a_test_and_warns_a_user(monkeypatch, anew):
    monkeypatch.setitem(primitives.RULES, "concatenate", lambda *_: {}["missing"])
    with pytest.raises(UserWarning, match=f"{FAILED}.*translator raised KeyError"):
        dm.simulate(**SMALL)
    with pytest.warns(UserWarning, match="Please report"):
        assert dm.simulate(**SMALL).engine == "xla"


def last_bit(x):
    """0 or 1, as an exponential happens to round."""
    return (jnp.exp(x) * 2**23).astype(np.int32) % 2


@pytest.mark.slow
def test_a_draw_that_rounding_moves_is_no_alarm(monkeypatch):
    def delay(key, agent, step, state, visit, episode):
        return last_bit(jax.random.uniform(key, (), np.float32, 0, 0.6)) * (agent == 0).astype(int)

    jumps, conclude = [], trial._Judge.conclude
    monkeypatch.setattr(trial._Judge, "conclude", lambda x: (jumps.extend(x._jumps), conclude(x)))
    options = SMALL | {"delays": dm.delays.from_function(delay, 1), "gap": "none"}
    assert dm.simulate(**options, engine="native", verify=True).verified == VERIFIED
    assert jumps


def test_a_program_that_rounding_rules_is_not_called_verified():
    def scores(q, cell):
        numbers = (np.arange(300, dtype=np.float32) + cell.visits.astype(q.dtype) / 301) / 500
        return last_bit(numbers).reshape(3, -1).sum(1).astype(q.dtype) / 10

    options = {"algorithm": playing(scores), "gap": "none", "measure": "policy", "seeds": 1}
    assert_refused("rounding decides most rounds", **options)


def test_xla_without_fusion_has_the_last_word(monkeypatch):
    """XLA's own compiler has faults too, and must not drive out a right program."""
    call, wrong = reference.XlaFunction.__call__, []

    def once_wrong(function, *arguments):
        run, records = call(function, *arguments)
        if run.rounds == 2 and not wrong:
            states = run.states._replace(status=run.states.status + 1)
            wrong.append(run := run._replace(states=states))
        return run, records

    monkeypatch.setattr(reference.XlaFunction, "__call__", once_wrong)
    assert dm.simulate(**SMALL, engine="native", verify=True).verified == VERIFIED and wrong
