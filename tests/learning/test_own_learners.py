"""Users' learners, rules and teams do what a plain loop does, wherever an algorithm can go."""

import functools
import json
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from tests import generators, marks
from tests.generators import LONG, SHORT
from tests.learning import mine
from tests.reference import plain
from tests.simulation.test_properties import CHECKED, EPISODES, assert_same_values

CASES = sorted((Path(__file__).parents[1] / "cases").glob("damavl-*.npz"))


def curious(xp):
    """A learner whose play depends on every field, in NumPy or in JAX."""

    def real(*numbers):
        return xp.stack([xp.asarray(x).astype(np.float64) for x in numbers])

    def init(cell):
        state = {"q": real(cell.step, cell.state).sum() * cell.legal.astype(np.float64) / 9}
        return state | {"updates": xp.zeros((), np.int32)}, real(cell.horizon, cell.step) / 7

    def update(state, f):
        counts = real(f.visit, f.holding, f.used, f.skipped, f.step, f.horizon, state["updates"])
        values = xp.concatenate([f.value, f.next_value, f.latest_value, real(f.chance, f.reward)])
        news = xp.sin(xp.concatenate([counts, values]) @ np.linspace(0.1, 0.3, 15))
        played = (np.arange(f.actions, dtype=np.int32) == f.action).astype(np.float64)
        q = 0.7 * state["q"] + f.settings.rate * (news * played + f.policy / 4)
        return {"q": q, "updates": state["updates"] + 1}

    def act(state, cell):
        counts = real(cell.visits, cell.used, cell.holding, cell.holding_at_used, cell.state)
        odds = xp.where(cell.legal, xp.exp(state["q"] * xp.cos(counts @ np.arange(1.0, 6))), 0)
        return odds / odds.sum(), cell.value[::-1] / 3 + real(state["q"].max(), cell.step) / 5

    return init, update, act


def metric(age):
    return age**1.5 / 2


def threshold(total):
    return 1.3 + total**0.3


CURIOUS = dm.Learner(*curious(jnp), settings={"rate": 0.4})
RULES = {
    "in_order": (dm.release.in_order(), plain.in_order),
    "on_arrival": (dm.release.on_arrival(), plain.on_arrival),
    "skipping": (dm.release.skipping(metric, threshold), plain.skipping(metric, threshold)),
}


def members(rules, shared, rates=None):
    """The same agents for the engine and for the plain loop."""
    ours, theirs = [], []
    for name, rate in zip(rules, rates or [0.4] * len(rules), strict=True):
        ours.append(dm.Algorithm(name, CURIOUS, RULES[name][0], shared, {"rate": rate}))
        functions = dict(zip(("init", "update", "act"), curious(np), strict=True))
        settings = SimpleNamespace(rate=rate)
        theirs.append(SimpleNamespace(**functions, rule=RULES[name][1], settings=settings))
    return dm.team(*ours), theirs


def checked_trace(game, delays, team, seed, engine):
    trace = dm.trace(game, delays, team[0], EPISODES, seed, precision="float64", engine=engine)
    run = plain.replay(game, team[1], *(trace[x].values for x in ("states", "actions", "delays")))
    for name in ("policies", "used", "skipped", "holding"):
        np.testing.assert_allclose(trace[name], getattr(run, name), 0, 1e-9, err_msg=name)
    return trace, run


@pytest.mark.parametrize(
    ("family", "gap", "team"),
    [
        *(marks.slow(LONG, "informed", members([rule] * 3, True)) for rule in RULES),
        marks.case(
            LONG, "informed", members(["skipping", "on_arrival", "skipping"], True), xla_slow=True
        ),
        (SHORT, "exact", members(["in_order", "in_order"], True, [0.1, 0.9])),
        marks.slow(SHORT, "exact", members(["on_arrival", "skipping"], False)),
        marks.slow(SHORT, "exact", members(["in_order", "on_arrival"], False)),
    ],
    ids=lambda value: value[0].name if isinstance(value, tuple) and len(value) == 2 else "",
)
def test_the_engine_equals_a_plain_loop(family, gap, team, engine):
    # XLA is slow to compile the larger buffers that losses need.
    for seed, loss in enumerate([0.0, 0.02, 0.3] if engine == "native" else [0.0]):
        game, delays = generators.game(family, seed), generators.delays(seed, loss)
        trace, run = checked_trace(game, delays, team, seed, engine)
        options = {"gap": gap, "record": CHECKED, "precision": "float64", "engine": engine}
        result = dm.simulate(game, delays, team[0], EPISODES, [seed], **options)
        assert_same_values(result.isel(seed=0), run, shared=team[0].shared_draws)
        assert result.certificate.isnull().all() and trace.upper.isnull().all()
    assert trace.skipped.any() == ("skipping" in team[0].name)


@pytest.mark.parametrize("rule", RULES)
def test_an_online_agent_equals_the_engine(rule):
    game, (team, _) = generators.game(LONG, 1), members([rule] * 3, True)
    trace = dm.trace(game, generators.delays(1, 0.02), team, EPISODES, precision="float64")
    states, actions, delays = (trace[x].values for x in ("states", "actions", "delays"))
    rewards, post = plain.learning_rewards(game), []
    agent = dm.OnlineAgent(3, game.horizon, team.members[2], states=game.states)
    for k, h in np.ndindex(states.shape):
        _, ticket = agent.act(s := int(states[k, h]), game.legal[h, s, 2], action=actions[k, h, 2])
        np.testing.assert_allclose(agent.inspect(h, s).policy, trace.policies[k, h, 2], atol=1e-9)
        post.append((k + delays[k, h, 2], ticket, rewards[h, s, *actions[k, h], 2]))
        if h == game.horizon - 1:
            agent.end_episode()
            for _, ticket, reward in (letter for letter in post if letter[0] == k):
                agent.receive(ticket, reward)
    with pytest.raises(dm.InputError, match=r"reads cell\.state"):
        agent.act("hall")


@pytest.mark.slow
def test_the_output_policy_of_agents_who_draw_alone_in_two_orders(tmp_path):
    game, delays = generators.game(SHORT, 1), generators.delays(1, 0.02)
    team, _ = members(["in_order", "on_arrival"], False)
    options = {"episodes": EPISODES, "precision": "float64"}
    dm.OutputPolicy(game, dm.trace(game, delays, team, **options)).save(tmp_path / "p.npz")
    policy = dm.OutputPolicy.load(tmp_path / "p.npz")
    assert (policy.algorithm, policy.output_rule) == ("in_order+on_arrival", "independent")
    returns = np.asarray(policy.sample(200_000, key=0).returns)
    wanted = dm.simulate(game, delays, team, seeds=1, record=CHECKED, **options).output_value[0, -1]
    assert (abs(returns.mean(0) - wanted) < 4 * returns.std(0) / 200_000**0.5).all()


@pytest.mark.parametrize(
    "path", [marks.case(path, id=path.stem, slow=path.stem != "damavl-paper") for path in CASES]
)
def test_damavl_from_public_names_replays_the_cases(path):
    case = np.load(path)
    result = dm.replay(
        dm.Game(case["rewards"], case["transitions"], case["initial"]),
        *(case[name] for name in ("states", "actions", "delays")),
        mine.DAMAVL,
        settings={name: case[name] for name in ("d_max", "c", "delta", "bonus_scale")},
        precision="float64",
        engine="native",
    )
    for name in ("policies", "used", "holding", "upper", "lower"):
        np.testing.assert_allclose(result[name], case[name], 0, 1e-9, err_msg=name)
    at = result.sel(episode=case["at"])
    np.testing.assert_allclose(at.value + at.gain, case["best_exact"], 0, 1e-9)


@pytest.mark.parametrize("member", ["naive", "skip", mine.SOFTMAX_Q], ids=["naive", "skip", "own"])
def test_a_team_of_equals_gives_the_numbers_of_one(member):
    run = functools.partial(dm.simulate, "paper", episodes=1_500, seeds=1, engine="native")
    team, alone = run(algorithm=dm.team(*[member] * 3)), run(algorithm=member)
    xr.testing.assert_equal(team, alone)
    assert team.output_rule == alone.output_rule


def test_members_have_their_own_settings_and_a_fixed_one_never_learns():
    table = np.random.default_rng(0).dirichlet([1, 1], (2, 3))
    team = dm.team(("damavl", {"eta_scale": 0}), "damavl", dm.learners.fixed(table))
    trace = dm.trace("paper", None, team, 300, settings={"eta_scale": 5})
    played = trace.policies.values
    assert (played[:, :, 0] == 0.5).all() and played[-1, 0, 1, 0] != 0.5
    np.testing.assert_allclose(played[:, :, 2], table[[0, 1], trace.states], rtol=1e-6)
    assert [x["eta_scale"] for x in json.loads(trace.agent_settings)] == [0, 5, 5]
    as_text = dm.trace("paper", None, "damavl:eta_scale=0+damavl+skip:c=1e+1", 5)
    assert [x["c"] for x in json.loads(as_text.agent_settings)] == [20, 20, 10]


def test_the_papers_parts_put_together_again_are_skip():
    def bandit(losses, eta, cell):
        return jax.nn.softmax(-eta * losses, where=cell.legal)

    learner = dm.learners.v_learning(bandit, lambda cell: (0 * cell.holding, 0 * cell.holding))
    rule = dm.release.skipping(lambda age: age * (age + 1) / 2, jnp.sqrt)
    run = functools.partial(dm.trace, "paper", "paper-lossy", episodes=200, precision="float64")
    ours, theirs = (
        run(dm.Algorithm("parts", learner, rule)),
        run("skip", settings={"bonus_scale": 0}),
    )
    xr.testing.assert_allclose(ours, theirs, atol=1e-9)
    assert ours.skipped.any()


def test_own_settings_are_swept_traced_and_ignored_by_other_algorithms():
    algorithm = dm.Algorithm("curious", CURIOUS, dm.release.in_order())
    options = {"game": "chicken", "episodes": 30, "precision": "float64"}
    table = options | {"algorithm": ["damavl", algorithm], "seeds": 2, "set": {"rate": [0.1, 0.8]}}
    gaps = dm.sweep(table).output_gap.isel(episode=-1)
    assert (gaps[0, 0] == gaps[0, 1]).all() and (gaps[1, 0] != gaps[1, 1]).all()
    with jax.enable_x64(True):
        sim = dm.simulator(**options, algorithm=algorithm)

        def final(rate):
            end, _ = jax.lax.scan(lambda s, _: sim.step(s), sim.init(1, rate=rate), length=30)
            return sim.evaluate(end).output_gap

        np.testing.assert_allclose(jax.jit(jax.vmap(final))(gaps.rate.values), gaps[1, :, 1], 1e-9)
    with pytest.raises(dm.InputError, match="unknown setting 'rate'"):
        dm.simulate("chicken", settings={"rate": 1})


def test_an_experiment_file_imports_the_module_beside_it(tmp_path):
    (tmp_path / "beside.py").write_text("from tests.learning.mine import SOFTMAX_Q as NAME\n")
    lines = 'algorithm = ["beside:NAME", "skip+beside:NAME+damavl"]\nepisodes = 1500\nseeds = 1\n'
    (tmp_path / "e.toml").write_text(lines)
    wanted = dm.simulate("paper", None, mine.SOFTMAX_Q, 1_500, 1).output_gap
    result = dm.sweep(tmp_path / "e.toml").output_gap
    assert (result[0] == wanted).all() and (result[1] != wanted).any()


def test_hard_cases_can_be_sought_for_ones_own():
    options = {"episodes": 50, "seeds": 2, "rounds": 1, "keep": 1, "d_max": 5}
    (case,) = dm.find_hard_cases(mine.SOFTMAX_Q, "damavl", 4, **options)
    assert case.result.algorithm.values.tolist() == ["softmax-q", "damavl"]
    assert np.isfinite(case.score.mean)
