"""A folder knows a user's functions by what they compute, in any terminal and after upgrades."""

import collections
import dataclasses
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax import cli
from damavl_jax.learning.cells import calls
from damavl_jax.learning.cells import learner as protocol
from damavl_jax.sweeps import manifest
from damavl_jax.user_code import hashing
from tests.learning import mine
from tests.sweeps.common import counting_episodes, make_plan, write_toml
from tests.sweeps.stored import make_own_functions as own

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*should be rerun", "ignore:XLA ran in place", "ignore:.*before 0.3"
)
SMALL = {"game": "chicken", "episodes": 30, "seeds": 1, "gap": "none", "measure": "policy"}


@pytest.fixture(autouse=True)
def _as_users_have_it():
    with jax.numpy_dtype_promotion("standard"):
        yield


def stored(name, tmp_path):
    return shutil.copytree(Path(__file__).parent / "stored" / name, tmp_path / "old")


def edit_manifest(folder, **changes):
    path = folder / manifest.NAME
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def with_act(act):
    return dm.Algorithm("mine", dm.Learner(mine.init, mine.update, act), dm.release.in_order())


def identifier(algorithm):
    return make_plan(SMALL | {"algorithm": algorithm}).identifier


@pytest.mark.parametrize("name", ["own-functions-0.1", "own-functions-0.1-colour"])
@pytest.mark.slow
def test_a_folder_of_version_0_1_with_own_functions_goes_on(name, tmp_path):
    folder, options = stored(name, tmp_path), {}
    if jax.__version__ != own.JAX:
        with pytest.raises(dm.InputError, match="perhaps with another JAX"):
            dm.sweep(own.EXPERIMENT, folder)
        options = {"assume_unchanged": True}
    with counting_episodes() as played:
        resumed = dm.sweep(own.EXPERIMENT, folder, **options)
        assert sum(played) == 50 - 16
        dm.sweep(own.EXPERIMENT | {"seeds": 2}, folder)
        longer = dm.sweep(own.EXPERIMENT | {"seeds": 2, "episodes": 60}, folder)
    assert sum(played) == 34 + 50 + 2 * 10
    assert ("assumed" in longer.notes) == bool(options)
    for name, array in dm.sweep(own.EXPERIMENT | {"keep_state": False}).data_vars.items():
        np.testing.assert_allclose(resumed[name], array, 1e-9, 1e-9, err_msg=name)


def test_a_folder_of_version_0_1_refuses_other_functions(tmp_path):
    folder = stored("own-functions-0.1", tmp_path)
    edited = dataclasses.replace(own.MINE, release=dm.release.skipping(metric=lambda age: age**1.4))
    with pytest.raises(dm.InputError, match=r"another experiment.*assume_unchanged"):
        dm.sweep(own.EXPERIMENT | {"algorithm": dm.team(edited, own.NARROW, "naive")}, folder)


@pytest.mark.skipif(jax.__version__ != own.JAX, reason="another JAX may trace differently")
def test_the_hashes_stay_as_folders_have_them():
    assert make_plan(own.EXPERIMENT).identifier == "9f6717680d8d30f9"


@pytest.mark.slow
def test_a_terminal_changes_no_hash(tmp_path):
    code = "from tests.sweeps.test_identity import *; print(identifier(mine.SOFTMAX_Q))"
    leader, follower = os.openpty()
    subprocess.run([sys.executable, "-c", code], stdout=follower, check=True)
    assert os.read(leader, 100).decode().strip() == identifier(mine.SOFTMAX_Q)
    os.close(leader), os.close(follower)


def test_a_new_field_changes_no_hash(monkeypatch):
    def update(q, feedback):
        whole = jax.jit(lambda f: mine.update(q, f))
        return jax.lax.cond(feedback.used > 3, whole, lambda _: q, feedback)

    learner = dm.Learner(mine.init, update, mine.act)
    algorithm = dm.Algorithm("mine", learner, dm.release.in_order())
    before = identifier(algorithm)
    longer = collections.namedtuple("Feedback", ["extra", *protocol.Feedback._fields])
    monkeypatch.setattr(calls, "Feedback", lambda *x, **y: longer(jnp.ones(3), *x, **y))
    assert identifier(algorithm) == before


def test_only_what_is_computed_counts():
    def plain(x, y):
        return jnp.exp(x) - 2 * y

    def wordy(x, y):
        twice, _ = 2 * y, jnp.sin(x)
        return jax.jit(jnp.exp)(x) - twice

    def loop(count, sign):
        return lambda x, y: jax.lax.fori_loop(0, count, lambda i, z: z * x + sign * y, x)

    def nested(which):
        def outer(a):
            return jax.lax.while_loop(lambda b: b < 9, lambda b: b + (a, b)[which], a)

        return lambda x, y: jax.lax.while_loop(lambda a: a < y, outer, x)

    different = [plain, lambda x, y: plain(y, x), lambda x, y: {"named": plain(x, y)}]
    different += [loop(3, 1), loop(4, 1), loop(3, -1), nested(0), nested(1)]
    different += [lambda x, y, k=k: jnp.asarray(k)[x.astype(int)] for k in ([1, 2], [1, 3])]
    different += [lambda x, y, s=s: jnp.searchsorted(x[None], y, s) for s in ("left", "right")]
    hashes = [hashing.of_call(f, np.float32(0), np.float32(0)) for f in [wordy, *different]]
    assert hashes[0] == hashes[1] and len(set(hashes)) == len(different)


def calling_back(odds, seen):
    def host(q):
        seen.add("called")
        return np.float32(odds)

    def act(q, cell):
        like = jax.ShapeDtypeStruct(q.shape, q.dtype)
        return jax.pure_callback(host, like, q, vmap_method="sequential"), q[0]

    return with_act(act)


@pytest.mark.slow
def test_a_callback_is_known_by_its_closure():
    assert identifier(calling_back([1, 0], set())) == identifier(calling_back([1, 0], set()))
    assert identifier(calling_back([1, 0], set())) != identifier(calling_back([0, 1], set()))
    for odds in ([1, 0], [0, 1], [0, 1]):
        result = dm.simulate(algorithm=calling_back(odds, seen := set()), **SMALL)
        assert result.policy.values[0, -1, 0, 0, 0].tolist() == odds and seen


def test_after_an_upgrade_the_refusal_names_it_and_the_way_on(tmp_path, capsys, monkeypatch):
    def traced_otherwise(q, cell):
        return mine.act(q + 0, cell)

    table = SMALL | {"algorithm": "tests.learning.mine:SOFTMAX_Q"}
    source, folder = write_toml(tmp_path / "mine.toml", table), tmp_path / "out"
    first = dm.sweep(source, folder)
    changed = dataclasses.replace(with_act(traced_otherwise), name="softmax-q")
    monkeypatch.setattr(mine, "SOFTMAX_Q", changed)
    with pytest.raises(dm.InputError, match=r"the code of the algorithm 'softmax-q' differs"):
        dm.sweep(source, folder)

    edit_manifest(folder, versions={"JAX": "0.9.9"})
    assert cli.main(["sweep", str(source), "--out", str(folder)]) == 2
    refusal = capsys.readouterr().err
    assert f"written with JAX 0.9.9, not {jax.__version__}" in refusal
    assert "--assume-unchanged" in refusal and "code" not in refusal
    with pytest.raises(dm.InputError, match="it has preset = paper"):
        dm.sweep(table | {"preset": "tuned"}, folder, assume_unchanged=True)
    with counting_episodes() as played:
        assert cli.main(["sweep", str(source), "--out", str(folder), "--assume-unchanged"]) == 0
        more = dm.sweep(table | {"seeds": 2}, folder)
    assert sum(played) == 30 and "assumed to be unchanged" in more.notes
    np.testing.assert_array_equal(more.policy[:1], first.policy)
