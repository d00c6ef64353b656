"""The last policy and the returns, against a trace of the same run."""

import jax
import numpy as np
import pytest

import damavl_jax as dm
from tests import generators
from tests.runs import MEASURES

RECORD = [1, 40, 41, 900]


@pytest.mark.xla_slow
@pytest.mark.parametrize("family", [generators.SHORT, generators.SPARSE], ids=["short", "sparse"])
def test_policy_and_returns(family, engine):
    game = generators.game(family, 0)
    options = {
        "delays": "uniform:high=5",
        "episodes": 900,
        "precision": "float64",
        "engine": engine,
    }
    result = dm.simulate(
        game, **options, seeds=1, record=RECORD, gap="none", measure=["returns", "policy"]
    )
    trace = dm.trace(game, **options)
    states, actions, steps = trace.states.values, trace.actions.values, np.arange(game.horizon)
    last = game.legal / game.legal.sum(-1, keepdims=True)
    returns = game.rewards[steps, states, *np.moveaxis(actions, -1, 0)].sum(1)
    for before, k in zip([0, *RECORD], RECORD, strict=False):
        for episode in range(before, k):
            last[steps, states[episode]] = trace.policies[episode]
        at = result.sel(episode=k, seed=0)
        np.testing.assert_allclose(at.policy, last, atol=1e-9)
        np.testing.assert_allclose(at.returns, returns[before:k].mean(0), atol=1e-9)
    assert result.policy.dims == ("seed", "episode", "step", "state", "agent", "action")


@pytest.mark.slow
def test_measures_change_nothing_else_and_the_pure_layer_has_them():
    plain, measured = (
        dm.simulate("paper", episodes=50, seeds=1, record=1, measure=x) for x in (None, MEASURES)
    )
    assert measured.drop_vars([*MEASURES, "step", "state", "action"]).equals(plain)
    sim = dm.simulator("paper", episodes=50, measure=MEASURES)
    found = jax.jit(
        lambda: sim.measure(jax.lax.scan(lambda s, _: sim.step(s), sim.init(0), length=50)[0])
    )()
    for name, array in found._asdict().items():
        np.testing.assert_allclose(array, measured[name][0, 0], atol=1e-5, err_msg=name)
    with pytest.raises(dm.InputError, match=r"unknown measure 'nash'.*nash_gap"):
        dm.simulate("paper", measure="nash")


def test_a_sweep_pads_the_policies_of_smaller_games(tmp_path):
    table = {
        "game": ["chicken", "paper"],
        "episodes": 50,
        "seeds": 1,
        "record": 1,
        "measure": list(MEASURES),
    }
    result = dm.sweep(table, tmp_path)
    assert result.identical(dm.sweep(table))
    assert result.policy.notnull().sum(result.policy.dims[1:]).values.tolist() == [4, 36]
