"""`in_place.apply` gives what the plain function gives, and selects no whole memory."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from damavl_jax.learning.agents import in_place
from damavl_jax.user_code import tracing
from tests.native.common import natively

ROWS, RUNS = 37, 8


def adds(q, uses, i, x):
    return q.at[i, i % 3].add(x * q[(i + 1) % ROWS].max()), uses.at[i].add(1)


def writes_of_every_kind(q, uses, i, x):
    q = q.at[i].set(x * q[0]).at[i + 1, 0].multiply(x).at[i - 2, 1].max(x).at[i + 3, 2].min(x)
    q = lax.dynamic_update_slice(q, q[:2] + x, (i, 0)).at[i, 1].subtract(x)
    return q, uses.at[jnp.stack([i, i, 2 * i])].add(2).at[i + 9].set(i, mode="clip")


def branches(q, uses, i, x):
    def nested(q):
        return lax.cond(i % 2 == 0, lambda: q.at[i, 0].add(1), lambda: q.at[0, i % 3].set(x))

    q = lax.switch(i % 3, [nested, lambda q: q, lambda q: q.at[i].add(q[i - 1])], q)
    return lax.cond(x > 0, lambda: (q.at[1, 1].add(x), uses), lambda: (q, uses.at[i].add(3)))


def loops(q, uses, i, x):
    def turn(state):
        left, q = state
        return left - 1, lax.fori_loop(0, 3, lambda a, q: q.at[left, a].add(q[left + 1, a]), q)

    q = lax.while_loop(lambda state: state[0] > 0, turn, (i % 5, q))[1]
    return q, jax.jit(lambda uses: lax.fori_loop(0, i % 4, lambda j, u: u.at[j].add(j), uses))(uses)


def whole_arrays(q, uses, i, x):
    return lax.cond(x > 0, lambda q: jnp.tanh(q), lambda q: q, q).at[i].add(1), jnp.roll(uses, i)


def swaps_and_old_values(q, uses, i, x):
    """A result may start from another argument, and an array may be read after it is written."""
    other = q.at[i].set(x)
    first, second = lax.cond(x > 0, lambda: (other, q), lambda: (q, q.at[0].add(other[i])))
    third, fourth = lax.fori_loop(0, i % 3, lambda _, ab: (ab[1].at[i].add(1), ab[0]), (first, q))
    return third.at[1].add(second[0] + fourth[i]), uses


def mapped_by_the_user(q, uses, i, x):
    def halve(row):
        return lax.while_loop(lambda row: row.max() > 0.5, lambda row: row / 2, row)

    return jax.vmap(halve)(q), uses


def with_a_gradient(q, uses, i, x):
    return q - jax.grad(lambda q: jax.nn.relu(q[i] * x).sum())(q), uses


IN_PLACE = [adds, writes_of_every_kind, branches, loops]
OTHERS = [whole_arrays, swaps_and_old_values, mapped_by_the_user, with_a_gradient]


def side_by_side(function):
    def one(q, uses, i, x, active):
        return in_place.apply(lambda memory: function(*memory, i, x), (q, uses), active)

    return jax.vmap(one)


def arguments(seed):
    rng = np.random.default_rng(seed)
    q, x = rng.normal(size=(RUNS, ROWS, 3)), rng.normal(size=RUNS)
    q[:, 0, 0] = -0.0
    uses, i = rng.integers(9, size=(RUNS, ROWS)), rng.integers(ROWS, size=RUNS)
    active = rng.random(RUNS) < [0.6, 1, 0][seed]
    return q.astype("f4"), uses.astype("i4"), i.astype("i4"), x.astype("f4"), active


@pytest.mark.parametrize("function", IN_PLACE + OTHERS)
def test_an_active_run_gets_the_plain_result_and_any_other_keeps_its_bits(function):
    plain, on_xla = jax.jit(function), jax.jit(side_by_side(function))
    for seed in range(3):
        *given, active = arguments(seed)
        results = [on_xla(*given, active)]
        if not seed:
            results.append(natively(side_by_side(function), *given, active))
        for run, (q, uses) in ((run, result) for run in range(RUNS) for result in results):
            own = [each[run] for each in given]
            if active[run]:
                wanted = plain(*own)
                np.testing.assert_allclose(q[run], wanted[0], rtol=1e-5, atol=1e-6)
                np.testing.assert_array_equal(uses[run], wanted[1])
            else:
                assert np.asarray(q[run]).tobytes() == own[0].tobytes()
                np.testing.assert_array_equal(uses[run], own[1])


def whole_selections(jaxpr):
    eqns = getattr(jaxpr, "jaxpr", jaxpr).eqns
    inner = sum(whole_selections(each) for eqn in eqns for each in tracing.inner_jaxprs(eqn))
    selects = (eqn for eqn in eqns if eqn.primitive.name in ("select_n", "cond"))
    return inner + sum(ROWS in var.aval.shape for eqn in selects for var in eqn.outvars)


@pytest.mark.parametrize("function", IN_PLACE)
def test_no_whole_memory_is_selected(function):
    def by_jax(q, uses, i, x, active):
        return lax.cond(active, lambda: function(q, uses, i, x), lambda: (q, uses))

    assert whole_selections(jax.make_jaxpr(jax.vmap(by_jax))(*arguments(0))) > 0
    assert whole_selections(jax.make_jaxpr(side_by_side(function))(*arguments(0))) == 0


def test_a_loop_that_would_never_end_does_not_run_in_an_idle_run():
    def count_down(left):
        return lax.while_loop(lambda left: left != 0, lambda left: left - 1, left)

    lefts, active = np.array([3, -0.5], "f4"), np.array([True, False])
    ended = jax.jit(jax.vmap(lambda left, on: in_place.apply(count_down, left, on)))(lefts, active)
    assert ended.tolist() == [0, -0.5]
