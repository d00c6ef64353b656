"""Games with no end: how they are made, refused, stepped and stored."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.cli import main
from damavl_jax.errors import InputError
from damavl_jax.evaluation import kinds
from damavl_jax.games import continuing, from_function, load, playing, save
from damavl_jax.games.dynamics import Values

MARKET = """state,a_firm,u_firm,to_state
delta,,0.9,
boom,invest,2,"boom: 0.75, bust: 0.25"
boom,wait,1,boom
bust,sell,-2,
"""


@pytest.fixture
def market(tmp_path):
    (tmp_path / "market.csv").write_text(MARKET)
    return str(tmp_path / "market.csv")


def for_learning(game, expects=False):
    return kinds.lay_out(game, (), "float32", expects)[0]


def step_many(dynamics, state, actions, count=20_000):
    bits = np.random.default_rng(0).integers(2**32, size=count, dtype=np.uint32)
    place = np.int32(state), np.array(actions, np.int32)
    step = jax.vmap(lambda game, x: game.step(0, *place, x), (None, 0))
    return jax.jit(step)(dynamics, bits)


def mortal(initial=(0.25, 0, 0.75, 0, 0)):
    """State 1 is an end, state 3 is reached only from state 2, and state 4 never."""
    transitions = np.eye(5)[[[0, 0], [1, 1], [3, 2], [0, 0], [4, 4]]]
    transitions[0, 1] = 0.5, 0.2, 0, 0.3, 0
    rewards = np.array([[1, 2], [0, 0], [3, 4], [5, 6], [7, 8]])[None, ..., None]
    return continuing(dm.Game(rewards, transitions[None], initial), 0.9)


def counter(horizon, **options):
    def rule(step, count, actions):
        return [count + actions[0]], min(count + 1, 5)

    return from_function(rule, actions=[2], horizon=horizon, **options)


@pytest.mark.filterwarnings("ignore:grid. no agent's reward can vary within the horizon")
@pytest.mark.parametrize("spec", ["chicken:horizon=3", "distancing", "ring", "grid", "congestion"])
def test_a_discount_and_a_horizon_replace_each_other(spec):
    episodic = load(spec)
    game = continuing(episodic, 0.9)
    assert episodic.discount is None
    assert (game.horizon, game.discount.dtype) == (1, np.float64)
    assert game.discount.tolist() == [0.9] * game.agents and "discount=0.9" in repr(game)
    assert load(spec, discount=0.9).fingerprint == continuing(game).fingerprint == game.fingerprint
    others = episodic, load(game, 1), continuing(game, 0.8)
    assert game.fingerprint not in {other.fingerprint for other in others}
    assert load(game, 1).discount is None
    assert load(game, episodic.horizon).fingerprint == episodic.fingerprint


def test_a_discount_may_be_in_a_spec_or_differ_by_agent():
    assert load("pricing:discount=0.5").discount.tolist() == [0.5, 0.5]
    assert load("chicken", discount=[0, 0.5]).discount.tolist() == [0, 0.5]


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("chicken", {"discount": 1}, "at least 0 and below 1, not 1"),
        ("chicken", {"discount": [0.5, -0.1]}, "at least 0 and below 1, not -0.1"),
        ("chicken", {"discount": np.nan}, "finite number"),
        ("chicken", {"discount": "high"}, "must be a number"),
        ("chicken", {"discount": True}, "must be a number"),
        ("chicken", {"discount": [0.5] * 3}, "3 numbers, but chicken has 2 agents"),
        ("chicken", {"discount": "table"}, "no discount of its own"),
        ("chicken", {"discount": 0.5, "horizon": 3}, "cannot have a horizon of 3"),
        ("chicken:discount=0.4", {"discount": 0.5}, "both 0.4 and 0.5"),
        ("paper", {"discount": 0.5}, "2 steps differ"),
    ],
)
def test_a_bad_discount_is_explained(spec, options, message):
    with pytest.raises(InputError, match=message):
        load(spec, **options)


def test_functions_that_read_the_step_are_refused():
    game = dm.games.compact(lambda step, _, x: x * step, agents=2, actions=2, bounds=(0, 1))
    with pytest.raises(InputError, match="read the step"):
        continuing(game, 0.9)


def test_a_fault_in_a_later_state_is_found():
    def onward(step, state, actions):
        return jax.nn.one_hot(jnp.minimum(state + 1, 2), 3)

    game = dm.games.compact(
        lambda _, s, x: x * s, onward, agents=1, actions=2, states=3, bounds=(0, 1)
    )
    assert game.rewards.shape == (1, 3, 2, 1)
    with pytest.raises(InputError, match=r"state 2.*outside the bounds"):
        continuing(game, 0.9).table()


@pytest.mark.parametrize("lay_out", [for_learning, playing.lay_out])
def test_play_starts_afresh_in_place_of_an_end(lay_out):
    dynamics = lay_out(mortal())
    assert dynamics.discount == pytest.approx([0.9])
    moved = step_many(dynamics, 0, [1])
    labels = np.asarray(jax.vmap(lambda x: dynamics.label(0, x))(moved.next_state))
    shares = np.bincount(labels + 5 * np.asarray(moved.restarted), minlength=10) / len(labels)
    wanted = np.array([0.5, 0, 0, 0.3, 0, 0.05, 0, 0.15, 0, 0])
    np.testing.assert_allclose(shares, wanted, atol=0.01)
    assert not shares[wanted == 0].any() and (moved.payoffs == 2).all()


def test_a_run_has_only_the_states_in_which_a_period_can_be_spent():
    dynamics = for_learning(mortal((0.125, 0.5, 0.375, 0, 0)))
    assert dynamics.steps == (1, (3,), False)
    assert dynamics.cells()[0][1].tolist() == [0, 2, 3]
    assert dynamics.initial.tolist() == [0.25, 0.75]
    with pytest.raises(InputError, match="nothing to play"):
        mortal(1)


@pytest.mark.filterwarnings("error")
def test_the_host_steps_through_an_end():
    game = mortal()
    dynamics, bits = playing.lay_out(game), np.uint32(0.6 * 2**32) + np.arange(40, dtype=np.uint32)
    reached = {playing.step(game, dynamics, 0, 0, np.array([1]), x)[0] for x in bits}
    assert reached == {0, 2}


def test_nothing_follows_an_end_in_an_expectation():
    dynamics, ones = for_learning(mortal(), expects=True), jnp.ones((3, 1))
    policy = jnp.array([[0.0, 1.0]])
    now = dynamics.expect(0, 0, policy, None)
    both = dynamics.expect(0, 0, policy, jax.tree_util.Partial(lambda _: Values(ones, ones)))
    np.testing.assert_allclose(now.deviations, [[1 / 8, 2 / 8]], rtol=1e-6)
    np.testing.assert_allclose(both.deviations - now.deviations, [[1, 0.8]], rtol=1e-6)


@pytest.mark.parametrize("lay_out", [for_learning, playing.lay_out])
def test_a_period_leads_to_the_real_next_state(lay_out):
    river = step_many(lay_out(continuing("riverswim", 0.9)), 4, [1])
    shares = np.bincount(river.next_state) / len(river.next_state)
    np.testing.assert_allclose(shares, [0, 0, 0, 0.05, 0.6, 0.35], atol=0.01)
    crowd = step_many(lay_out(continuing("distancing", 0.9)), 0, [3] * 8, 4)
    certain = step_many(lay_out(continuing(counter(7, stationary=True), 0.9)), 2, [0], 4)
    assert (crowd.next_state == 1).all() and (certain.next_state == 3).all()
    assert river.restarted is crowd.restarted is certain.restarted is None


@pytest.mark.parametrize("options", [{"horizon": 3, "stationary": True}, {"horizon": 1}])
def test_a_table_that_was_cut_off_is_refused(tmp_path, options):
    game = counter(**options)
    save(game, tmp_path / "g.npz")
    with pytest.warns(UserWarning, match="cut off after"):
        longer = load(game, 50)
    for given in (game, longer, tmp_path / "g.npz"):
        with pytest.raises(InputError, match="cut off at a horizon"):
            continuing(given, 0.9)


def test_an_ending_at_the_horizon_is_not_taken_for_a_loop():
    def once(horizon):
        return from_function(lambda *x: (x[2], None), actions=[2], horizon=horizon, stationary=True)

    with pytest.raises(InputError, match="cut off at a horizon"):
        continuing(once(1), 0.9)
    assert dm.evaluate(continuing(once(2), 0.9), [[[0, 1]], [[1, 0]]]).value.item() == 1


def test_a_table_that_was_explored_to_the_end_continues():
    game = continuing(counter(6, stationary=True), 0.5)
    wanted = sum(min(period, 5) * 0.5**period for period in range(100))
    assert dm.evaluate(game, [[[1, 0]]] * 6).value.item() == pytest.approx(wanted, abs=1e-12)


@pytest.mark.filterwarnings("ignore:.*no agent's reward can vary within the horizon")
def test_only_a_matrix_game_of_openspiel_continues():
    pytest.importorskip("pyspiel")
    assert continuing("openspiel:matrix_pd", 0.9).states == 1
    with pytest.raises(InputError, match="cut off at a horizon"):
        load("openspiel:markov_soccer", 1, discount=0.9)


@pytest.mark.filterwarnings("error")
def test_an_sgamesolver_table_is_discounted_on_request(market, tmp_path):
    plain = load(market, 3, discount=False)
    assert plain.discount is None and load(f"{market}:discount=1", 3).discount is None
    save(plain, tmp_path / "g.npz")
    asked = [load(market, discount="table"), load(f"{market}:discount=table")]
    asked += [continuing(given) for given in (market, plain, tmp_path / "g.npz")]
    assert {game.fingerprint for game in asked} == {continuing(plain, 0.9).fingerprint}
    investing = asked[0].legal[0] & (asked[0].legal[0].cumsum(-1) == 1)
    value = dm.evaluate(asked[0], investing).value.item()
    assert value == pytest.approx((2 - 0.9 * 0.25 * 2) / (1 - 0.9 * 0.75), abs=1e-12)


STORED = {
    "table": mortal,
    "by agent": lambda: continuing("chicken", [0.5, 0.25]),
    "built in": lambda: continuing("distancing", 0.99),
    "polymatrix": lambda: continuing("ring", 0),
    "pricing": lambda: continuing("pricing:prices=3,memory=2", 0.5),
    "memory": lambda: continuing(dm.games.with_memory(load("shapley"), 2), 0.9),
    "memory and horizon": lambda: dm.games.with_memory(load("chicken", 4)),
}


@pytest.mark.parametrize("name", STORED)
def test_a_saved_game_has_the_new_format_and_loads_unchanged(tmp_path, name):
    game, path = STORED[name](), tmp_path / "g.npz"
    save(game, path)
    again = load(path)
    assert (again.fingerprint, repr(again)) == (game.fingerprint, repr(game))
    assert (again.state_names, again.action_names) == (game.state_names, game.action_names)
    with np.load(path) as arrays:
        assert arrays["format_version"] == 3


def test_a_users_own_array_named_discount_is_still_ignored(tmp_path):
    game = load("chicken")
    np.savez(tmp_path / "g.npz", rewards=game.rewards, transitions=game.transitions, discount=0.9)
    assert load(tmp_path / "g.npz").fingerprint == game.fingerprint


def test_convert_takes_a_discount(market, tmp_path):
    for given, wanted in (("table", 0.9), ("0.5", 0.5)):
        assert main(["convert", market, "--discount", given, "--out", str(tmp_path / "g.npz")]) == 0
        assert load(tmp_path / "g.npz").discount.tolist() == [wanted]


def test_an_output_policy_needs_a_horizon():
    with pytest.raises(InputError, match=r"needs a horizon.*horizon=10"):
        dm.OutputPolicy("pricing", {})
