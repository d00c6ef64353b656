"""Numbers of every width keep their values, and wide ranges are drawn evenly."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.arrays import draws
from damavl_jax.delays.distributions import wide_draw
from damavl_jax.delays.model import LONGEST, NEVER, to_episodes
from damavl_jax.simulation.preparing import record_points, seed_list
from tests.delays import sites

INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
FLOATS = [jnp.float8_e5m2, jnp.bfloat16, np.float16, np.float32, np.float64]


def draw(model, episodes=1):
    return sites.drawn(model, episodes)[0]


@pytest.mark.parametrize("dtype", INTEGERS)
def test_integers(dtype):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    with jax.enable_x64(dtype.endswith("64")):
        episodes = jax.jit(to_episodes)(np.array([low, 100, high], dtype))
    assert episodes.dtype == np.int32
    assert episodes.tolist() == [max(low, -1), 100, min(high, LONGEST)]
    table = dm.delays.array(np.array([100, high], dtype)).parameters
    assert table.ravel().tolist() == [100, min(high, LONGEST)]
    hundred = np.dtype(dtype).type(100)
    assert seed_list(hundred, hundred)[-1] == 199 and record_points(hundred, 1000)[-1] == 1000
    assert dm.delays.paper(hundred).d_max == 2000


@pytest.mark.parametrize("dtype", FLOATS)
def test_floats(dtype):
    values = np.array([2.5, 49152, np.inf, -0.5, np.nan], dtype)
    with jax.enable_x64(dtype == np.float64):
        assert jax.jit(to_episodes)(values).tolist() == [2, 49152, NEVER, -1, -1]
    assert dm.delays.array(values[1:3]).parameters.ravel().tolist() == [49152, NEVER]


@pytest.mark.parametrize(
    ("function", "wanted"),
    [
        (lambda *at: jnp.uint8(250), 250),
        (lambda *at: (at[-1] + 6).astype(jnp.int8), 7),
        (lambda *at: at[-1] > 0, 1),
        (lambda *at: np.int64(2**32 + 5), LONGEST),
        (lambda *at: np.int64(5 - 2**32), -1),
        (lambda *at: 10**30, LONGEST),
        (lambda *at: 16_777_217.5, 16_777_217),
        (lambda *at: np.inf, NEVER),
    ],
)
def test_what_a_function_returns(function, wanted):
    assert draw(dm.delays.from_function(function, 9)).tolist() == [wanted]


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint8, jnp.bfloat16, np.float16])
def test_games_of_any_dtype(dtype):
    rewards, moves = np.eye(2)[None, None, ..., None].repeat(2, -1), np.ones((1, 1, 2, 2, 1))
    narrow = dm.Game(rewards.astype(dtype), moves.astype(dtype), np.ones(1, dtype))
    assert narrow.fingerprint == dm.Game(rewards, moves).fingerprint


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dm.delays.from_function(lambda *at: jnp.complex64(1j), 9), "real number"),
        (lambda: dm.delays.from_function(lambda *at: at[0], 9), "real number"),
        (lambda: dm.delays.from_function(lambda *at: np.timedelta64(5, "ns"), 9), "real number"),
        (lambda: dm.delays.constant(np.timedelta64(5, "ns")), "without a unit of time"),
        (lambda: dm.delays.array(np.array([5], "m8[s]")), "real numbers"),
        (lambda: dm.delays.array([1j]), "real numbers"),
        (lambda: dm.delays.trace(np.ma.masked_equal([4, 999], 999)), "masked entries"),
        (lambda: dm.games.random(seed=2**53 + 1), "at most"),
        (lambda: seed_list(np.array([2**32], np.uint64)), "at most"),
        (lambda: seed_list(np.array([-1], np.int8)), "at least"),
    ],
)
def test_what_would_lose_its_meaning_is_refused(make, message):
    with pytest.raises(dm.InputError, match=message):
        make()


def test_a_wide_range_is_even():
    drawn = draw(dm.delays.uniform(0, 10**9), 100_000)
    assert drawn.mean() == pytest.approx(0.5e9, rel=0.006)
    assert np.bincount(drawn // 10**8) == pytest.approx([10_000] * 10, rel=0.04)


def test_a_wide_draw_is_the_exact_product():
    first = sites.at_each(lambda site: site.bits, 5000).astype(object)
    second = sites.at_each(lambda site: draws.bits(site.seed, 2, ~site.episode, 0), 5000)
    for span in (2**20 + 1, 10**9 + 1, 2**32 - 1):
        wanted = (first * 2**32 + second.astype(object)) * span >> 64
        got = sites.at_each(functools.partial(wide_draw, np.uint32(span)), 5000)
        assert got.tolist() == wanted.tolist()


def test_a_short_range_is_a_remainder():
    bits = sites.at_each(lambda site: site.bits, 100)[0]
    np.testing.assert_array_equal(draw(dm.delays.uniform(3, 2**20 + 2), 100), 3 + bits % 2**20)
