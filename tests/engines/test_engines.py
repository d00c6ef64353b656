"""The choice of an engine, and what the XLA program looks like."""

import math
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax import native
from damavl_jax.arrays.tables import Table
from damavl_jax.engines import programs, xla
from damavl_jax.engines.family import Family
from damavl_jax.simulation import preparing
from tests import generators
from tests.learning import mine
from tests.marks import case, slow
from tests.runs import MEASURES, program_of

GAME = generators.game(generators.LONG, 2)
BRIEF = generators.game(generators.SHORT._replace(states=7, successors=7), 0)
DELAYS = "uniform:low=0,high=9,loss=0.02"
SHORT = {"episodes": 40, "seeds": 3, "gap": "informed"}


def on_xla(prepared):
    return Family({0: prepared}, 64, programs.choose("xla"))


def test_the_engines_agree():
    first, second = (dm.simulate(GAME, DELAYS, engine=x, **SHORT) for x in ("auto", "xla"))
    assert (first.engine, second.engine) == ("native", "xla") and first.notes == second.notes
    np.testing.assert_allclose(first.gain, second.gain, atol=1e-5)
    with pytest.raises(dm.InputError, match="unknown engine 'gpu'"):
        dm.simulate("paper", engine="gpu")


@pytest.mark.slow
def test_auto_falls_back_and_says_why_each_time(tmp_path):
    model = dm.delays.from_function(lambda key, *where: where[-1].astype(jnp.float16) % 9, 9)
    table = {"game": "chicken", "delays": [model, "none"], **SHORT}
    with pytest.warns(
        UserWarning, match="XLA ran in place of the native engine.*float16"
    ) as caught:
        result = dm.simulate("chicken", model, **SHORT)
        swept = dm.sweep(table, tmp_path)
    assert len(caught) == 2
    assert result.engine == "xla" and "float16" in result.notes
    for each in (swept, dm.sweep(table, tmp_path), dm.sweep(table)):
        assert each.engine.values.tolist() == ["xla", "native"]
        assert ["float16" in note for note in each.notes.values] == [True, False]
    with pytest.raises(
        dm.InputError, match=r"native engine cannot run this.*float16.*engine 'xla'"
    ):
        dm.simulate("chicken", model, engine="native", **SHORT)


def test_auto_falls_back_on_an_unknown_platform(monkeypatch):
    def refuse():
        raise native.Unsupported("it does not run on Plan 9")

    monkeypatch.setattr(programs, "host", refuse)
    with pytest.warns(UserWarning, match="Plan 9"):
        assert dm.simulate(GAME, DELAYS, **SHORT).engine == "xla"


@pytest.mark.slow
def test_without_jit_a_users_functions_get_plain_numbers_at_every_visit():
    agents, used = [], []

    def delay(key, agent, step, state, visit, episode):
        agents.append(agent)
        return visit % 2

    def act(q, cell):
        used.append(cell.used)
        return mine.act(q, cell)

    algorithm = dm.Algorithm("mine", dm.Learner(mine.init, mine.update, act), dm.release.in_order())
    options = {
        "delays": dm.delays.from_function(delay, 1),
        "algorithm": algorithm,
        "episodes": 3,
        "seeds": 1,
    }
    wanted = dm.simulate("chicken", **options)
    with jax.disable_jit(), warnings.catch_warnings(action="error"):
        result = dm.simulate("chicken", **options)
        assert dm.simulate("chicken", engine="native", **options).engine == "native"
    seen = [[int(x) for x in own if not isinstance(x, jax.core.Tracer)] for own in (agents, used)]
    assert seen == [[0, 1, 0, 1, 0, 1], [0, 0, 0, 0, 2, 2]]
    assert "jit is disabled" in result.notes
    np.testing.assert_allclose(result.gain, wanted.gain, atol=1e-6)


@pytest.mark.parametrize(
    ("game", "algorithm"),
    [
        case("paper", "damavl", id="exact-damavl"),
        slow("paper", "naive", id="exact-naive"),
        slow("paper", "skip", id="exact-skip"),
        case("paper", "swap+q-learning+skip-age", id="exact-swap+q-learning+skip-age"),
        case(GAME, "damavl", id="informed-damavl"),
        slow(GAME, "naive", id="informed-naive"),
        slow(GAME, "skip", id="informed-skip"),
        slow(GAME, "swap+q-learning+skip-age", id="informed-swap+q-learning+skip-age"),
    ],
)
def test_the_xla_program_lowers_for_cuda_and_tpu(algorithm, game):
    gap = "exact" if game == "paper" else "informed"
    vector = on_xla(
        preparing.prepare(game, DELAYS, algorithm, 100, gap=gap, measure=MEASURES)
    ).setup.vector

    def flat(leaves, seeds, stops):
        inputs = jax.tree.structure(vector.inputs()).unflatten(leaves)
        first = vector.init(inputs, seeds)
        return jax.tree.leaves(xla.advance(vector, inputs, vector.stops()._make(stops), first)[1])

    arguments = (
        jax.tree.leaves(vector.inputs()),
        np.zeros(vector.width, np.uint32),
        list(vector.stops()),
    )
    exported = jax.export.export(jax.jit(flat), platforms=["cuda", "tpu"])(*arguments)
    assert exported.platforms == ("cuda", "tpu")
    assert "custom_call" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("algorithm", "delays"),
    [("damavl", DELAYS), slow("damavl", "none"), slow("skip", DELAYS), slow("naive", DELAYS)],
)
@pytest.mark.parametrize(
    ("game", "gap"), [slow(BRIEF, "exact", id="2"), case(GAME, "informed", id="4")]
)
def test_xla_copies_no_table_and_damavl_has_no_open_loop(algorithm, delays, game, gap):
    """One misplaced read makes XLA copy a whole table at every episode."""
    family = on_xla(preparing.prepare(game, delays, algorithm, gap=gap).resized(history=512))
    text = program_of(family).advance.as_text()
    computations = dict(re.findall(r"^(%\S+) \(.*?\{\n(.*?)^\}", text, re.DOTALL | re.MULTILINE))

    def inside(name):
        called = re.findall(r"(?:body|calls|to_apply)=(%[\w.-]+)", computations[name])
        return "".join([computations[name], *map(inside, called)])

    loops = re.findall(r"^.* while\(.*$", text, re.MULTILINE)
    unknown = [re.search(r"body=(%[\w.-]+)", x)[1] for x in loops if "known_trip_count" not in x]
    _, episode, *within = sorted(map(inside, unknown), key=len, reverse=True)
    assert bool(within) == (algorithm != "damavl")

    def shapes(operation):
        found = re.findall(rf"= s\d+\[([\d,]+)\]\S* {operation}\(", episode)
        return {tuple(map(int, shape.split(","))) for shape in found}

    # A table of one row is replaced whole.
    items = jax.tree.leaves(family.setup.vector.runs(), is_leaf=lambda x: isinstance(x, Table))
    tables = [x for x in items if isinstance(x, Table) and math.prod(x.shape) > 1]
    tables = {x.shape for x in jax.tree.leaves(tables)}
    assert tables <= shapes("[\\w-]+")
    assert not {tuple(sorted(x)) for x in tables} & {tuple(sorted(x)) for x in shapes("transpose")}
    assert tables & shapes("copy") == set()
