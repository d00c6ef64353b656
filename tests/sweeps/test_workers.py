"""A worker in another process runs what the caller would."""

import concurrent.futures
import contextlib
import importlib
import multiprocessing
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.sweeps.remote import forked, shipping
from tests.sweeps.common import assert_same_bits

MODULE = """
import dataclasses, functools, typing
import chex, jax, jax.numpy as jnp
from jax import tree_util
import damavl_jax as dm

@functools.partial(
    tree_util.register_dataclass, data_fields=["b", "a"], meta_fields=["tag"], drop_fields=["note"]
)
@dataclasses.dataclass(frozen=True, slots=True)
class Fields:
    a: object
    b: object
    tag: str = "static"
    note: str = ""

class Pair:
    def __init__(self, a, b):
        self.a, self.b = a, b

def with_keys(pair):
    return [(tree_util.GetAttrKey("b"), pair.b), (tree_util.GetAttrKey("a"), pair.a)], None

@tree_util.register_pytree_node_class
class Methods(Pair):
    def tree_flatten(self):
        return (self.a, self.b), None

    @classmethod
    def tree_unflatten(cls, _, children):
        return cls(*children)

@tree_util.register_pytree_with_keys_class
class KeyedMethods(Pair):
    tree_flatten_with_keys = with_keys

    @classmethod
    def tree_unflatten(cls, _, children):
        return cls(*children[::-1])

@dataclasses.dataclass
class Functions:
    a: object
    b: object

tree_util.register_pytree_node(Functions, lambda x: ((x.b,), x.a), lambda a, b: Functions(a, *b))

class KeyedFunctions(Pair):
    pass

tree_util.register_pytree_with_keys(
    KeyedFunctions, with_keys, lambda _, children: KeyedFunctions(*children[::-1])
)

@tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Static:
    a: int
    b: int

@chex.dataclass
class Chex:
    a: object
    b: object

class Named(typing.NamedTuple):
    a: object
    b: object

@functools.lru_cache(maxsize=8)
def halved(times):
    return halved(times - 1) / 2 if times else 1.0

@functools.cache
def prior():
    return jnp.arange(2.0) / 10

prior()

class Rates:
    @functools.cached_property
    def step(self):
        return halved(3)

RATES = Rates()

def init(cell):
    return Fields(KeyedFunctions(prior(), jnp.zeros(())), Methods(None, Static(1, 2))), None

def update(state, feedback):
    q = state.a.a.at[feedback.action].add(RATES.step * feedback.reward)
    return Fields(KeyedFunctions(q, state.a.b + 1), state.b)

def act(state, cell):
    return jax.nn.softmax(state.a.a + prior()), None

MINE = dm.Algorithm("mine", dm.Learner(init, update, act), dm.release.in_order())
"""

SCRIPT = """
import concurrent.futures, multiprocessing, sys
import jax.numpy as jnp

STARTED = jnp.ones(3).sum()

if __name__ == "__main__":
    context = multiprocessing.get_context(sys.argv[1])
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        pool.submit(int).result()
        import damavl_jax as dm

        table = {"game": "shapley", "episodes": 30, "seeds": 2, "engine": "xla", "gap": "none"}
        print(dm.sweep(table, executor=pool).sizes["seed"])
"""

TINY = {"game": "chicken", "episodes": 30, "seeds": 2, "record": 2}


@pytest.fixture(scope="module")
def pool():
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(int).result()
        yield pool


@pytest.fixture(scope="module")
def mine(pool, tmp_path_factory):
    """A module that the pool's worker cannot import."""
    folder = tmp_path_factory.mktemp("caller")
    (folder / "only_the_callers.py").write_text(MODULE)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield importlib.import_module("only_the_callers")
    del sys.modules["only_the_callers"]


def flattened(cls):
    pairs, nesting = jax.tree.flatten_with_path(cls(a=1, b=2))
    rebuilt = jax.tree.unflatten(nesting, [10 * leaf for _, leaf in pairs])
    return [jax.tree_util.keystr(path) for path, _ in pairs], rebuilt.a, rebuilt.b


def call_packed(data):
    function, argument = shipping.unpack(data)
    return function(argument)


@pytest.mark.parametrize(
    "name",
    ["Fields", "Methods", "KeyedMethods", "Functions", "KeyedFunctions", "Static", "Chex", "Named"],
)
def test_a_pytree_class_flattens_on_a_worker_as_it_does_here(pool, mine, name):
    cls = getattr(mine, name)
    wanted = flattened(cls)
    for _ in range(2):
        assert pool.submit(call_packed, shipping.pack((flattened, cls))).result() == wanted


def test_an_array_keeps_its_64_bits():
    with jax.enable_x64(True):
        thirds = jnp.ones(2) / 3
    assert np.asarray(shipping.unpack(shipping.pack(thirds))).tolist() == [1 / 3] * 2


@pytest.mark.slow
def test_a_learner_with_pytree_classes_and_cached_helpers_gives_the_same_bits(pool, mine):
    table = TINY | {"algorithm": mine.MINE}
    assert_same_bits(dm.sweep(table, executor=pool), dm.sweep(table))


@contextlib.contextmanager
def configured(**settings):
    before = {name: getattr(jax.config, name) for name in settings}
    try:
        for name, value in settings.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def settings_here():
    return jax.config.jax_enable_x64, jax.config.jax_threefry_partitionable


@pytest.mark.slow
@pytest.mark.parametrize("chosen", ["auto", "xla"])
def test_settings_made_in_code_hold_for_the_tasks_alone(pool, chosen):
    before = pool.submit(settings_here).result()
    with configured(jax_enable_x64=True, jax_threefry_partitionable=False):
        weights = jnp.array([0.01, 0.03, 0.07])

        def noise(key, reward):
            return reward * (1 - weights @ jax.random.uniform(key, (3,)))

        table = TINY | {"noise": noise, "precision": "float64", "engine": chosen, "verify": True}
        with jax.default_matmul_precision("highest"):
            assert_same_bits(dm.sweep(table, executor=pool), dm.sweep(table))
    assert pool.submit(settings_here).result() == before


def test_a_setting_that_cannot_travel_is_named(pool):
    named = "has jax_random_seed_offset 0, not 7"
    with configured(jax_random_seed_offset=7), pytest.raises(dm.InputError, match=named):
        dm.sweep(TINY, executor=pool)


def test_a_spawned_worker_plays_its_tasks_itself(pool):
    assert not pool.submit(forked.is_fork).result()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fork", "forkserver"])
def test_a_pool_may_fork_after_jax_starts_and_before_this_package_loads(method, tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, script, method]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, process_group=0) as run:
        try:
            printed, _ = run.communicate(timeout=300)
        except subprocess.TimeoutExpired:
            os.killpg(run.pid, 9)
            raise
    assert (run.returncode, printed.strip()) == (0, b"2")
