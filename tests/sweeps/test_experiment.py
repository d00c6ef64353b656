"""Reading and planning, which compile nothing."""

import codecs
import collections
import shutil
from types import SimpleNamespace

import jax
import numpy as np
import optax
import psutil
import pytest

import damavl_jax as dm
from damavl_jax.cli import main
from damavl_jax.engines import resources
from damavl_jax.sweeps import experiment, work
from tests.sweeps.common import make_plan, write_toml

EXAMPLE = """\
game = "paper"
delays = ["paper", "paper:scale=4"]
algorithm = ["damavl", "naive"]
episodes = 5e4
seeds = 1024

[set]
bonus_scale = [1.0, 0.01]
"""


@pytest.mark.parametrize(
    "data",
    [
        EXAMPLE.encode(),
        codecs.BOM_UTF8 + EXAMPLE.replace("\n", "\r\n").encode(),
        EXAMPLE.encode("utf-16"),
    ],
)
def test_lists_become_axes_in_a_fixed_order(tmp_path, data):
    (path := tmp_path / "e.toml").write_bytes(data)
    plan = make_plan(path)
    assert list(plan.grid.labels.items()) == [
        ("algorithm", ["damavl", "naive"]),
        ("delays", ["paper", "paper:scale=4"]),
        ("bonus_scale", [1.0, 0.01]),
    ]
    job = plan.grid.jobs[5]
    assert (job.algorithm.name, job.delays.name, job.settings.bonus_scale) == (
        "naive",
        "paper",
        0.01,
    )
    assert (plan.episodes, len(plan.seeds), len(plan.families)) == (50_000, 1024, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('algoritm = "naive"', "Did you mean 'algorithm'"),
        ("Seeds = 3", "Did you mean 'seeds'"),
        ("first-seed = 3", "Did you mean 'first_seed'"),
        ("[settings]\nc = 1", "Did you mean 'set'"),
        ("[set]\nbonus_scal = [1, 2]", "Did you mean 'bonus_scale'"),
        ("bonus_scale = 1", "into the table [set]"),
        ("[set]\nseeds = 3", "above the line [set]"),
        ("[[set]]\nc = 3", "must be one table"),
        ('algorithm = ["damavl", "niave"]', "unknown algorithm 'niave'"),
        ('game = "papr"', "Did you mean 'paper'"),
        ('delays = "geometrc:mean=2.5"', "Did you mean 'geometric'"),
        ('game = "lost.npz"', "lost.npz: no such file"),
        ("game = 3", "must be a Game"),
        ("game = {a = 1}", "must be a Game"),
        ("episodes = [10, 20]", "list the others in record"),
        ("episodes = 50.000", "could mean 50 or 50000"),
        ("episodes = 50,000", "line 1"),
        ("seeds = 3\nepisodes =\xa05", r"'episodes =\xa05'"),
        ("episodes = 1979-05-27", "must be a number"),
        ("episodes = nan", "finite"),
        ("first_seed = [1, 2]", "cannot be a list"),
        ("seeds = [1, 1]", "without repeats"),
        ("seeds = [[1], 2]", "list inside a list"),
        ("delays = []", "empty list"),
        ('delays = ["none", "none"]', "twice"),
        ("set.c = [1, 1.0]", "twice"),
        ('set.c = [1, "2"]', "must be a number"),
        ('observe_c = "false"', "true or false"),
        ("# nothing", "empty"),
        ("game = " + "[" * 5000, "not valid TOML"),
        (f"set.c = {list(range(400))}\nset.d_max = {list(range(400))}", "160,000 combinations"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_file_is_refused_before_anything_is_written(tmp_path, capsys, text, message):
    (path := tmp_path / "e.toml").write_text(text, encoding="utf-8")
    assert main(["sweep", str(path), "--out", str(tmp_path / "out")]) == 2
    error = capsys.readouterr().err
    assert message in error and "e.toml" in error
    assert not (tmp_path / "out").exists()


def test_paths_start_from_the_experiment_file(tmp_path, monkeypatch):
    (folder := tmp_path / "study").mkdir()
    for place, game, delay in ((folder, dm.games.chicken(), 7), (tmp_path, dm.games.shapley(), 1)):
        dm.games.save(game, place / "g.npz")
        (place / "d.csv").write_text(f"rtt\n{delay}\n")
    table = {"game": ["g.npz", "paper", "../g.npz"], "delays": "d.csv:column=rtt,unit=0.5"}
    write_toml(folder / "e.toml", table)
    monkeypatch.chdir(tmp_path)
    grid = make_plan("study/e.toml").grid
    wanted = (dm.games.chicken(), dm.games.paper(), dm.games.shapley())
    assert [job.game.fingerprint for job in grid.jobs] == [game.fingerprint for game in wanted]
    assert grid.jobs[0].delays.d_max == 14
    assert grid.labels == {"game": table["game"]}


def test_a_list_of_seeds_names_them():
    assert experiment.read({"seeds": [7, 3]}).seeds.tolist() == [7, 3]
    assert experiment.read({"seeds": 2, "first_seed": 7}).seeds.tolist() == [7, 8]


def test_objects_are_labelled_by_name():
    game = dm.games.chicken()
    table = {"game": [game, game], "delays": (dm.delays.constant(3), "none")}
    assert make_plan(table | {"set": {"c": np.arange(1, 3)}}).grid.labels == {
        "game": [game.name, f"{game.name} (2)"],
        "delays": ["constant:delay=3", "none"],
        "c": [1.0, 2.0],
    }


@pytest.mark.parametrize("shape", ["horizon=2", "agents=3,states=10,actions=3,horizon=5"])
def test_random_games_of_one_shape_are_planned_as_one_compilation(shape):
    plan = make_plan({"game": [f"random:{shape},seed={seed}" for seed in range(4)]})
    assert [list(family.jobs) for family in plan.families] == [[0, 1, 2, 3]]


def test_functions_are_told_apart_by_what_they_compute():
    def identifier(rate, longest):
        def delay(key, *_):
            return jax.random.randint(key, (), 0, longest)

        table = {"delays": dm.delays.from_function(delay, 9)}
        return make_plan(table | {"set": {"eta": optax.linear_schedule(rate, 0, 9)}}).identifier

    first = identifier(0.1, 5)
    assert first == identifier(0.1, 5)
    assert first not in (identifier(0.2, 5), identifier(0.1, 6))


def test_a_dry_run_prints_the_plan_and_writes_nothing(tmp_path, capsys):
    (path := tmp_path / "e.toml").write_text(EXAMPLE)
    assert main(["sweep", str(path), "--dry-run", "--out", str(tmp_path / "out")]) == 0
    lines = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert lines["runs"].startswith("8,192 ") and lines["compilations"] == "2"
    assert lines["batches"].endswith("100% full") and lines["engine"] == "native"
    assert lines["disk"].startswith("62.3 MB") and "free" in lines["memory"]
    assert list(tmp_path.iterdir()) == [path]


def test_what_cannot_fit_is_refused_with_its_size(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**9))
    with pytest.raises(dm.InputError, match=r"7\.\d+ GB.*Give a folder"):
        dm.sweep({"seeds": 10**6})
    with pytest.raises(dm.InputError, match=r"GB.*Lower record"):
        dm.sweep({"episodes": 10**7, "record": "all"}, tmp_path)
    with pytest.raises(dm.InputError, match=r"delay=900000000.*one run needs .*GB"):
        dm.sweep({"delays": ["none", "constant:delay=900000000"], "episodes": 10**9}, tmp_path)
    assert main(["run", "--seeds", "1000000"]) == 2
    assert "7.6 GB" in capsys.readouterr().err
    usage = collections.namedtuple("usage", "free")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage(10**6))
    with pytest.raises(dm.InputError, match=r"another 15\.2 MB .* 1 MB is free"):
        dm.sweep({"seeds": 1000}, tmp_path)


def test_batches_shrink_when_their_records_are_large(monkeypatch):
    monkeypatch.setattr(resources, "workers", lambda devices: 1)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**9))
    plan = make_plan({"episodes": 10**5, "record": "all", "seeds": 100})
    (runs,) = work.batches(plan, work.everything(plan), None)
    assert len(runs) == 100 > runs.family.setup.seating.fitting(runs.labels)
    assert plan.memory < 10**9 / 2
