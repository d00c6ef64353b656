"""Agents, continuing games and users' measures in sweeps, checkpoints, workers and commands."""

import concurrent.futures
import json
import multiprocessing

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.cli import common, main
from damavl_jax.results import axes
from tests.marks import slow
from tests.sweeps.common import counting_episodes, stop_at_checkpoint, write_toml

OPTIMISER = optax.sgd(0.3, momentum=0.5)


def init(me):
    return {"logits": (logits := jnp.zeros((me.states, me.actions))), "sgd": OPTIMISER.init(logits)}


def update(memory, move, me):
    def loss(logits):
        return (
            -me.settings.discount
            * move.reward
            * jax.nn.log_softmax(logits[move.state])[move.action]
        )

    change, sgd = OPTIMISER.update(jax.grad(loss)(memory["logits"]), memory["sgd"])
    return {"logits": 0.99 * memory["logits"] + change, "sgd": sgd}


def act(memory, step, state, me):
    return jax.nn.softmax(memory["logits"][state])


MINE = dm.Agent(init, update, act, settings={"discount": 1}, name="mine")
PLAIN = dm.Agent(init, lambda memory, *_: memory, act)
PATIENT = dm.Algorithm("patient", MINE, dm.release.in_order())


def choices(play):
    return play.actions


def first_reward(play):
    return play.rewards[0]


RANDOM = "random:agents=2,states=3,actions=2,horizon=2"
REPEATED = "random:agents=2,states=3,actions=2,horizon=1,discount=0.8"
SHORT = {"episodes": 150, "seeds": 3, "record": [100], "keep_state": True, "set": {"iota": 3}}


@pytest.mark.parametrize(
    ("game", "algorithm", "delays"),
    [
        (REPEATED, MINE, ["pareto:shape=0.7,scale=2,loss=0.1", "pareto:shape=1,scale=9,loss=0.1"]),
        slow(RANDOM, PATIENT, ["constant:delay=3", "constant:delay=200"]),
        slow(RANDOM, dm.team(PATIENT, "skip"), ["uniform:high=70,per=episode"]),
        slow(RANDOM, "damavl+ucbvi", ["geometric:mean=30,summed=true"]),
    ],
)
def test_a_stopped_and_extended_sweep_has_the_bits_of_one_run(tmp_path, game, algorithm, delays):
    measure = ["memory", "policy", {"choices": choices}]
    short = SHORT | {"game": game, "algorithm": algorithm, "delays": delays, "measure": measure}
    longer = short | {"episodes": 600, "record": [100, 150, 400]}
    stop_at_checkpoint(short, tmp_path)
    dm.sweep(short, tmp_path)
    with counting_episodes() as played:
        extended = dm.sweep(longer, tmp_path)
    assert sum(played) == 450 * 3 * len(delays)
    whole = dm.sweep(longer | {"keep_state": False})
    xr.testing.assert_equal(extended.reset_coords(drop=True), whole.reset_coords(drop=True))


@pytest.fixture(scope="module")
def swept():
    table = {"game": "chicken", "discount": [0.5, 0.9], "algorithm": ["epsilon-q", "natural-pg"]}
    measure = ["memory", {"choices": choices, "first": first_reward}]
    return dm.sweep(table | {"episodes": 300, "seeds": 4, "record": 3, "measure": measure})


def test_the_axes_of_memories_and_vectors_are_not_swept(swept):
    assert axes.swept(swept) == ["discount", "algorithm"]
    assert swept.choices.dims == ("discount", "algorithm", "seed", "episode", "choices_axis0")
    assert swept.memory.sel(algorithm="natural-pg").isnull().all()
    assert swept.memory_logits.sel(algorithm="natural-pg").notnull().all()


def test_a_discount_in_a_list_is_that_of_the_game(swept):
    alone = dm.simulate("chicken", None, "epsilon-q", 300, 4, record=3, discount=0.9)
    part = swept.sel(discount=0.9, algorithm="epsilon-q")
    np.testing.assert_array_equal(part.value, alone.value)
    assert alone.discount == 0.9 and "episode_gap" not in alone
    assert not np.allclose(part.value, swept.value.sel(discount=0.5, algorithm="epsilon-q"))


def test_summaries_and_figures_use_the_nash_gap_and_say_period(swept):
    assert dm.summarize(swept).quantity.values.tolist() == ["nash_gap"]
    assert dm.best(swept, "algorithm").attrs["variable"] == "nash_gap"
    ax = dm.plot.gap(swept.sel(discount=0.9))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("period", "Nash gap")
    assert "discount 0.9" in ax.get_title()


def test_best_can_maximize(swept):
    chosen = swept.first.isel(episode=-1, seed=slice(2)).mean("seed")
    for maximize, wanted in (
        (True, chosen.idxmax("algorithm")),
        (False, chosen.idxmin("algorithm")),
    ):
        best = dm.best(swept, "algorithm", variable="first", maximize=maximize)
        assert best.algorithm.values.tolist() == wanted.values.tolist()
    with pytest.raises(dm.InputError, match="maximize must be True or False"):
        dm.best(swept, "algorithm", maximize="yes")


def test_a_users_setting_may_be_called_discount():
    table = {"game": REPEATED, "algorithm": MINE, "episodes": 50, "seeds": 2, "record": 1}
    result = dm.sweep(table | {"set": {"discount": [0, 1]}})
    assert result.discount.values.tolist() == [0, 1]
    assert (result.value.sel(discount=0) != result.value.sel(discount=1)).all()
    with pytest.raises(dm.InputError, match="discount is also a learner's setting"):
        dm.sweep(table | {"discount": 0.5})


def test_a_folder_notices_an_edited_measure_or_agent(tmp_path):
    table = {"game": REPEATED, "algorithm": MINE, "episodes": 50, "seeds": 2, "record": 1}
    dm.sweep(table | {"measure": {"first": first_reward}}, tmp_path)
    with counting_episodes() as played:
        dm.sweep(table | {"measure": {"first": lambda play: play.rewards[0]}}, tmp_path)
    assert not played
    other = dm.Agent(init, lambda memory, *_: memory, act, settings={"discount": 1}, name="mine")
    for change in (
        {"measure": {"first": lambda play: play.rewards[1]}},
        {"measure": {"first": first_reward}, "algorithm": other},
    ):
        with pytest.raises(dm.InputError, match=r"another|differ"):
            dm.sweep(table | change, tmp_path)


@pytest.mark.slow
def test_workers_play_agents_and_measures():
    table = {"game": REPEATED, "algorithm": [MINE, "minimax-q"], "delays": "uniform:high=9"}
    table |= {"episodes": 100, "seeds": 3, "record": 2, "measure": ["memory", {"one": choices}]}
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_equal(dm.sweep(table, executor=pool), dm.sweep(table))


def test_commands_take_agents_measures_and_a_discount(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(common, "use_compilation_cache", lambda: None)
    given = {"algorithm": f"{__name__}:PLAIN", "measure": f"{__name__}:first_reward"}
    given |= {"game": "chicken", "discount": 0.5, "episodes": 50, "seeds": 2, "record": 2}
    flags = [f"--{key}={value}" for key, value in given.items()]
    assert main(["run", *flags, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert main(["run", *flags, f"--out={tmp_path / 'run'}"]) == 0
    text = capsys.readouterr().out
    assert "50 periods" in text and "first_reward" in text and (tmp_path / "run/gap.png").exists()

    given["measure"] = [given["measure"], f"{__name__}:choices"]
    file, out = write_toml(tmp_path / "sweep.toml", given), tmp_path / "sweep"
    assert main(["sweep", str(file), f"--out={out}", "--csv"]) == 0
    lines = [
        len((out / x).read_text().splitlines()) for x in ("results.csv", "results-choices.csv")
    ]
    assert lines == [1 + 2 * 2, 1 + 2 * 2 * 2]
    from_file = dm.load_result(out)
    for name in ("nash_gap", "first_reward"):
        assert from_file[name].isel(episode=-1).values.tolist() == printed[name]


def test_the_output_policy_of_an_agent_can_be_played(tmp_path):
    options = {"delays": "uniform:high=9", "algorithm": "ucb-q", "episodes": 200, "preset": "tuned"}
    result = dm.simulate(RANDOM, seeds=[0], record=1, **options)
    dm.OutputPolicy(RANDOM, dm.trace(RANDOM, **options)).save(tmp_path / "policy.npz")
    returns = dm.OutputPolicy.load(tmp_path / "policy.npz").sample(20_000).returns.values
    errors = (returns.mean(0) - result.output_value.values[0, 0]) / returns.std(0) * 20_000**0.5
    assert abs(errors).max() < 4.5
