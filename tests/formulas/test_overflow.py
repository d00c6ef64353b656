"""An integer that overflows in a user's function is refused wherever the game is played."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import damavl_jax as dm
from damavl_jax.games.formulas import overflow


@pytest.fixture(autouse=True)
def _as_users_promote():
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def crowd(cost, agents=2_000, actions=2, **more):
    def reward(step, state, counts):
        return 1 / (1 + jnp.abs(cost(counts)) * 1e-9)

    return dm.games.anonymous(reward, agents=agents, actions=actions, bounds=(0, 1), **more)


def cube_in_a_while_loop(counts):
    return lax.while_loop(lambda x: x[0] < 2, lambda x: (x[0] + 1, x[1] * counts), (0, counts))[1]


OVERFLOWING = {
    "product": lambda c: c * c * c,
    "power of two": lambda c: 2**c,
    "only when split": lambda c: c * c[::-1] * 3_000,
    "only compared": lambda c: (c**3 > 2**31 - 1) * 1e9,
    "matrix product": lambda c: (c * c) @ np.full((2, 2), 900, np.int32),
    "narrowed": lambda c: c.astype(np.int8) * 1e7,
    "added by index": lambda c: jnp.zeros(2, np.int32).at[np.zeros(2, int)].add(c + 3 * 2**29),
    "helper": jax.jit(lambda c: c**3),
    "branch": lambda c: lax.cond(c[0] > 5, lambda: c**3, lambda: c),
    "scan": lambda c: lax.fori_loop(0, 2, lambda _, x: x * c, c),
    "while": cube_in_a_while_loop,
}

SOUND = {
    "floats": lambda c: c.astype(float) ** 3,
    "unused": lambda c: jnp.where(c < 1_000, c**3, 0),
    "cancelling": lambda c: (c**3 + c) - c**3,
    "only where nobody is": lambda c: jnp.where(c == 0, c[::-1] ** 3, 0),
    "small powers": lambda c: 2 ** jnp.minimum(c, 20),
    "unsigned hash": lambda c: (c.astype(np.uint32) * np.uint32(2654435761)) >> 8,
    "threshold of a float": lambda c: jnp.arange(11)[(c * 0.005).astype(int)] * 1e8,
    "draws": lambda c: jax.random.randint(jax.random.key(c[0]), (2,), -(2**30), 2**30),
    "sorting": lambda c: jnp.sort(c)[jnp.argsort(c)] + jnp.cumsum(c) + c.argmax() + c // 3 % 7,
}


@pytest.mark.parametrize("name", OVERFLOWING)
def test_overflow_is_found(name):
    with pytest.raises(dm.InputError, match=r"overflow in reward.*counts\.astype\(float\)"):
        dm.simulate(crowd(OVERFLOWING[name]), episodes=2, gap="none")


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", SOUND)
def test_what_gives_the_right_numbers_passes(name, dtype):
    before = len(overflow._passed)
    overflow.refuse(crowd(SOUND[name]), dtype)
    assert len(overflow._passed) == before + 1


def test_illegal_play_does_not_count():
    legal = np.ones((2_000, 2), bool)
    legal[1_000:, 0] = False
    cost = lambda c: jnp.stack([c[0] ** 3, c[1]])  # noqa: E731
    overflow.refuse(crowd(cost, legal=legal), "float32")
    with pytest.raises(dm.InputError, match="overflow"):
        overflow.refuse(crowd(cost), "float32")


def bids(power):
    def reward(step, state, actions):
        return 1 / (1 + jnp.abs(actions**power) * 1e-9)

    return dm.games.compact(reward, agents=2, actions=[3, 90], bounds=(0, 1))


@pytest.mark.parametrize(
    "use",
    [
        lambda game: dm.simulate(game, episodes=2),
        lambda game: dm.simulate(game, episodes=2, gap="empirical", precision="float64"),
        lambda game: dm.simulator(game, gap="none"),
        lambda game: dm.evaluate(game, game.legal / game.legal.sum(-1, keepdims=True)),
        lambda game: game.rewards,
        dm.parallel_env,
    ],
)
def test_every_use_refuses(use):
    with pytest.raises(dm.InputError, match=r"actions \[ 2, \d+\]: integer overflow"):
        use(bids(5))


def test_a_sum_has_64_bits_in_float64_and_can_overflow_those():
    def game(power):
        def reward(step, state, actions):
            return jnp.full(300, jnp.abs(actions.sum() ** power) / 300.0**power)

        return dm.games.compact(reward, agents=300, actions=2, bounds=(0, 1))

    overflow.refuse(game(4), "float64")
    for power, dtype in (4, "float32"), (8, "float64"):
        with pytest.raises(dm.InputError, match="overflow"):
            overflow.refuse(game(power), dtype)


def test_a_transition_at_a_late_step_is_checked():
    def transition(step, state, counts):
        grows = step * counts[0] ** 2 > 10**6
        return jnp.stack([grows, ~grows])

    game = crowd(lambda c: c, transition=transition, states=2, horizon=1_000)
    with pytest.raises(dm.InputError, match=r"step 999.*overflow in transition"):
        dm.simulate(game, episodes=2, gap="none")
