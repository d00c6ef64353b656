"""Each delay model draws what it says, and bad ones are refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.delays.model import NEVER
from tests.delays import sites

GAME = dm.games.random(agents=2, states=2, actions=2, horizon=2)


def draw(delays, step=0, state=0, episodes=100_000, horizon=2):
    """`[2 agents, episodes]`, at a cell that every episode visits."""
    where = {"agents": 2, "step": step, "state": state, "horizon": horizon}
    drawn = sites.drawn(dm.delays.load(delays), episodes, **where)
    return np.where(drawn == NEVER, np.inf, drawn)


def test_the_papers_sequences():
    assert draw("paper", episodes=11).tolist() == [
        [18, 16, 14, 12, 10, 8, 6, 4, 2, 20, 18],
        [5] * 11,
    ]
    np.testing.assert_array_equal(draw("paper:scale=4"), 4 * draw("paper"))
    assert draw("paper-lossy", episodes=10)[0].tolist() == [np.inf] * 5 + [0] * 4 + [np.inf]
    assert not draw("paper", step=1).any()


def test_distributions():
    assert np.unique(draw("uniform:low=3,high=6")).tolist() == [3, 4, 5, 6]
    geometric, pareto = draw("geometric:mean=10"), draw("pareto:shape=1.5,scale=4")
    assert geometric.mean() == pytest.approx(10, rel=0.01)
    assert (geometric == 0).mean() == pytest.approx(1 / 11, rel=0.03)
    assert pareto.min() == 4 and (pareto >= 16).mean() == pytest.approx(1 / 8, rel=0.03)
    for spec, drawn in (("geometric:mean=10", geometric), ("pareto:shape=1.5,scale=4", pareto)):
        assert (drawn > dm.delays.load(spec).d_max).mean() == pytest.approx(1e-3, rel=0.25)
    assert abs(np.corrcoef(geometric)[0, 1]) < 0.01


def test_arrays_go_by_agent_step_state_and_visit():
    table = np.arange(2 * 2 * 3 * 4).reshape(2, 2, 3, 4)
    np.testing.assert_array_equal(draw(dm.delays.array(table), 1, 2, 8), np.tile(table[:, 1, 2], 2))


def test_a_measured_file_is_replayed_in_order_or_resampled(tmp_path):
    path = tmp_path / "a:b.csv"
    path.write_text("time,left,right\n1,25,0\n2,-3,10\n3,70,20\n4,5,30\n5,10,40\n")
    spec = f"{path}:column=left+right,unit=10,lost=-3"
    rows = np.array([[2, np.inf, 7, 0, 1], [0, 1, 2, 3, 4]])
    np.testing.assert_array_equal(
        draw(spec, 1, episodes=9, horizon=3), rows[:, np.arange(1, 27, 3) % 5]
    )
    assert np.isinf(draw(spec + ",order=resample")[0]).mean() == pytest.approx(0.2, rel=0.03)
    assert dm.delays.load(spec).d_max == 7


@pytest.mark.parametrize(("burst", "length"), [(None, 1 / 0.8), (6, 6)])
def test_losses_have_their_rate_and_burst_length(burst, length):
    run = dm.trace(GAME, dm.delays.none(loss=0.2, burst=burst), episodes=40_000)
    lost = np.isinf(run["delays"].values).reshape(-1, 2)
    assert lost.mean() == pytest.approx(0.2, rel=0.05)
    assert lost.sum() / (lost[1:] & ~lost[:-1]).sum() == pytest.approx(length, rel=0.05)


def test_a_users_function():
    def delay(key, agent, step, state, visit, episode):
        late = jax.random.randint(key, (), 0, 2) * 1000 + 100 * agent + 10 * step + state
        return jnp.where(visit == 3, jnp.inf, late.astype(float) + 0.5)

    run = dm.trace(GAME, dm.delays.from_function(delay, d_max=1111), episodes=200)
    drawn = run["delays"].values
    base = 100 * np.arange(2) + 10 * np.arange(2)[:, None] + run.states.values[..., None]
    assert np.unique(drawn - base).tolist() == [0, 1000, np.inf]
    assert np.isinf(drawn[:, 0]).nonzero()[0].tolist() == [2, 2]


def test_a_function_that_shuffles_runs_natively():
    model = dm.delays.from_function(lambda key, *_: jax.random.permutation(key, 4)[0], d_max=3)
    assert np.unique(dm.trace(GAME, model, episodes=50, engine="native")["delays"]).tolist() == [
        0,
        1,
        2,
        3,
    ]


def test_a_function_that_returns_a_negative_delay_stops_the_run():
    model = dm.delays.from_function(lambda key, m, h, s, n, k: 5 - k, d_max=5, name="falling")
    with pytest.raises(dm.InputError, match="'falling' gave a negative or NaN delay"):
        dm.simulate(GAME, model, episodes=10, seeds=1, gap="none")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dm.delays.load("constant:delay=-1"), "delay must be at least 0"),
        (lambda: dm.delays.load("constant:delay=1.5"), "whole number"),
        (lambda: dm.delays.load("constant"), "delay is missing"),
        (lambda: dm.delays.load("unifrom:low=1"), "Did you mean 'uniform'"),
        (lambda: dm.delays.load("uniform:lo=1"), "Did you mean 'low'"),
        (lambda: dm.delays.load("uniform:low=5,high=2"), "high must be at least 5"),
        (lambda: dm.delays.load("geometric:10"), "NAME=VALUE"),
        (lambda: dm.delays.load("none:loss=2"), "loss must be at most 1"),
        (lambda: dm.delays.load("none:burst=4"), "needs a loss rate"),
        (lambda: dm.delays.load("none:loss=0.9,burst=2"), "Raise burst"),
        (lambda: dm.delays.load("missing.csv"), "missing.csv"),
        (lambda: dm.delays.load([1, 2]), "delays.array"),
        (lambda: dm.delays.array([1, -2]), r"delays\[1\] is -2"),
        (lambda: dm.delays.array([np.nan]), r"delays\[0\] is nan"),
        (lambda: dm.delays.array([[1]]), r"\[M,H,S,N\]"),
        (lambda: dm.delays.from_function(lambda n: n, 5), "key, agent, step"),
        (
            lambda: dm.simulate(GAME, dm.delays.trace(np.ones((4, 3)))),
            "3 agents, but the game has 2",
        ),
    ],
)
def test_bad_delays(make, message):
    with pytest.raises(dm.InputError, match=message):
        make()
