"""A learner's own random numbers, what a result says of its feedback, and bad input."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.simulation import preparing
from tests.feedback import nosy
from tests.learning import mine


def algorithm(**parts):
    functions = {"init": mine.init, "update": mine.update, "act": mine.act} | parts
    return dm.Algorithm(
        "mine", dm.Learner(**functions, settings={"rate": 1}), dm.release.in_order()
    )


def drawing():
    """Its `lower` is a draw of `init`, and its `upper` one of the visit."""

    def draw(cell):
        return jax.random.uniform(cell.key, dtype=np.float64)

    def act(_, cell):
        return jnp.ones(2) / 2, {"upper": draw(cell), "lower": cell.value["lower"]}

    return algorithm(
        init=lambda cell: (None, {"upper": 0.0, "lower": draw(cell)}),
        update=lambda *_: None,
        act=act,
    )


@pytest.mark.xla_slow
def test_every_seed_agent_cell_and_visit_has_its_own_key(engine):
    game, one = "random:agents=2,states=3,actions=2,horizon=3", drawing()
    options = {"precision": "float64", "engine": engine}
    traces = [dm.trace(game, None, one, 100, seed, **options) for seed in (0, 1)]
    later = np.concatenate([trace.upper.values for trace in traces], None)
    first = np.unique([trace.lower for trace in traces])
    assert len(first) == 2 * 2 * (1 + 3 + 3)
    assert len(np.unique(np.r_[later, first])) == later.size + first.size
    mixed = dm.trace(game, None, dm.team(one, (one, {"rate": 2})), 100, 0, **options)
    assert mixed.upper.equals(traces[0].upper)


def test_an_online_agent_has_keys_too():
    def draws(seed):
        agent, seen = dm.OnlineAgent(2, 1, one, seed=seed), []
        for state in "abab":
            agent.act(state)
            agent.end_episode()
            seen.append(agent.inspect(0, state).upper)
        return seen

    one = drawing()
    assert draws(0) == draws(0) and len({*draws(0), *draws(1)}) == 8


@pytest.mark.slow
def test_thompson_sampling_is_verified_natively_and_its_seeds_differ():
    options = {"measure": "regret", "engine": "native", "verify": True}
    result = dm.simulate("prisoners-dilemma", "constant:delay=5", "thompson", 1_000, 8, **options)
    assert "verified" in result.verified and "same result" not in result.notes
    assert len(np.unique(result.regret[:, -1])) > 8 and result.regret.max() < 100


def test_a_result_says_if_all_seeds_agree(tmp_path):
    def act(q, cell):
        draws = jax.random.uniform(jax.random.key(cell.visits), (2,))
        return (draws == draws.max()).astype(q.dtype), q.max()

    table = {"game": "chicken", "episodes": 100, "seeds": 3}
    assert "All seeds gave the same" in dm.simulate(algorithm=algorithm(act=act), **table).notes
    both = table | {"algorithm": [algorithm(act=act), "damavl"]}
    for result in (dm.sweep(both), dm.sweep(both, tmp_path)):
        assert ["same result" in notes for notes in result.notes.values] == [True, False]
    assert "same result" not in dm.simulate("chicken", None, algorithm(act=act), 100, 1).notes


def test_a_result_says_which_assumptions_it_leaves():
    plain, other = (
        dm.simulate("chicken", *given, episodes=20, seeds=1)
        for given in ([], ["by-action:none|constant:delay=3", "optimistic-hedge+damavl"])
    )
    assert plain.feedback == "bandit" and "assumes" not in plain.notes
    assert other.feedback == "full information"
    assert "do not depend on actions" in other.notes and "reads full information" in other.notes


def test_a_learner_that_passes_its_whole_feedback_on_gets_no_new_field():
    def update(q, feedback):
        return jax.lax.cond(feedback.skipped, lambda q, _: q, mine.update, q, feedback)

    def late(q, feedback):
        return jax.lax.cond(
            feedback.skipped, lambda q, f: q * f.delay.astype(q.dtype), update, q, feedback
        )

    first, second = (
        preparing.prepare("paper", None, algorithm(update=x)).structure.groups[0].learner
        for x in (update, late)
    )
    assert not first.reads and not first.learned_from.names & {"delay", "rewards"}
    assert second.reads == {"delay"} and "delay" in second.learned_from.names


def run(game="chicken", delays=None, **options):
    return lambda: dm.simulate(game, delays, episodes=50, seeds=2, **options)


def outcome(function):
    return run(delays=dm.delays.from_outcome(function, 5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            run(algorithm=algorithm(act=lambda q, cell: cell.keys)),
            r"act.*Did you mean 'key'.*legal",
        ),
        (run(algorithm=algorithm(update=lambda q, f: f.state)), r"feedback 'state'.*expected_rew"),
        (run(algorithm=algorithm(init=lambda cell: (cell.key, 0.0))), r"Draw from cell\.key"),
        (run(noise="gauss"), "Did you mean 'gaussian'"),
        (run(noise="gaussian"), "sd is missing"),
        (run(noise="gaussian:sd=-1"), "sd must be at least 0"),
        (run(noise=0.1), "noise must be"),
        (run(noise=lambda key, reward: jnp.ones(2) * reward), r"one number, not the shape \[2\]"),
        (run(noise=lambda reward: reward), r"noise function of \(key, reward\)"),
        (run(noise=lambda key, reward: max(reward, 0)), "Python needs a number"),
        (
            run(noise=lambda key, r: jnp.log(r - 1)),
            r"noise .*agent \d .*episode \d+ of seed.*NaN",
        ),
        (run(noise="no_such_module:f"), "No module named"),
        (run("shapley", "by-action:none|none"), "for 2 actions, but the game has 3"),
        (lambda: dm.delays.by_action("none"), "needs a list"),
        (lambda: dm.delays.by_action(["none:loss=0.1,burst=3"]), "by_action itself"),
        (outcome(lambda key, o: o.rewards), "Did you mean 'reward'"),
        (outcome(lambda key, o: o.actions), r"one number, not the shape \[2\]"),
        (outcome(lambda key, o: -o.action), "negative or NaN delay"),
        (run("paper", measure="regret"), "one step.*gap='empirical'"),
        (lambda: dm.replay("chicken", [[0]], [[[0, 0]]], [[[0, 0]]], rewards=[1, 2]), "K,H,M"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(dm.InputError, match=message):
        call()


def test_a_changed_noise_function_is_compiled_again():
    scale = [0.0]

    def noise(key, reward):
        return scale[0] * nosy.jitter(key, reward)

    assert not dm.trace("chicken", episodes=5, noise=noise).rewards.any()
    scale[0] = 1.0
    assert dm.trace("chicken", episodes=5, noise=noise).rewards.all()
