"""A user's setting may have the name of anything in a result, a summary or a figure."""

import jax.numpy as jnp
import pytest

import damavl_jax as dm
from damavl_jax.plot import figures
from damavl_jax.plot.kinds import Request

TABLE = {
    "game": ["chicken", "shapley"],
    "delays": ["none"],
    "episodes": 20,
    "seeds": 6,
    "record": 2,
}


def swept(name):
    learner = dm.Learner(
        lambda cell: (None, None),
        lambda state, _: state,
        lambda _, cell: (jnp.full(cell.actions, 1 / cell.actions), None),
        settings={name: 1.0},
    )
    algorithms = [dm.Algorithm(x, learner, dm.release.in_order()) for x in ("one", "other")]
    return dm.sweep(TABLE | {"algorithm": algorithms, "set": {name: [1, 2]}})


def tables(result, name):
    return [
        dm.summarize(result, baseline="one"),
        dm.sample_complexity(result, 0.5),
        dm.sample_complexity(result, [0.5, 0.7]),
        dm.fit_exponent(result.assign_coords(game=[2, 3]), "game"),
        dm.best(result, name),
        dm.best(result, "algorithm"),
    ]


@pytest.mark.slow
def test_no_name_in_a_result_or_a_table_is_lost_to_a_setting(tmp_path):
    plain = swept("plain")
    wanted = tables(plain, "plain")
    names = {name for x in (plain, *wanted) for name in (*x.variables, *x.dims, *x.attrs)}
    tried = set()
    for name in sorted({*names, "row"} - {"plain"}):
        try:
            dm.Learner(len, len, len, settings={name: 1})
        except dm.InputError:
            continue
        tried.add(name)
        result = swept(name) if name in (*plain.attrs, *plain.coords) else plain.rename(plain=name)
        assert result[name].values.tolist() == [1, 2]
        assert len(result.attrs) + len(result.coords) == len(plain.attrs) + len(plain.coords)
        for got, table in zip(tables(result, name), wanted, strict=True):
            for mine, theirs in zip(got.values(), table.values(), strict=True):
                assert str(mine.values.tolist()) == str(theirs.values.tolist()), name
            assert len(got.variables) == len(table.variables), name
        dm.export_csv(result, tmp_path / "result.csv")
    assert tried >= {"epsilon", "low", "verified", "fit", "game_name"}


@pytest.mark.parametrize("name", ["epsilon", "median"])
def test_such_a_setting_is_drawn(name):
    result = swept(name).isel(game=0, algorithm=0, delays=0)
    assert f"gap-against-{name}" in dict(figures.draw(result, Request(x=name)))
    drawn = dict(figures.draw(result, Request(["sample-complexity"], epsilon=[0.5])))
    assert f"sample-complexity-by-{name}_setting" in drawn


def test_algorithms_print_as_words():
    mine = dm.Algorithm(
        "mine", dm.learners.v_learning(), dm.release.skipping(), settings={"eta": jnp.sqrt}
    )
    assert repr(mine) == "Algorithm('mine', release=skipping(), settings={'eta': 'sqrt'})"
    assert repr(dm.team(mine, "naive")) == "Team('mine+naive', agents=2)"
    assert "0x" not in repr(mine.learner)
