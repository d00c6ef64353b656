"""Edges that are probably not what their author meant get a warning."""

import numpy as np
import pytest

import damavl_jax as dm


def graph(edges):
    return dm.games.polymatrix(edges, np.ones((len(edges), 2, 2, 2)))


@pytest.mark.parametrize(
    ("edges", "words"),
    [
        ([[0, 1], [1, 2], [0, 1]], r"edges\[2\] is \[0, 1\], which repeats edges\[0\].*1 of 3"),
        ([[0, 2], [2, 1], [1, 2]], r"edges\[2\] is \[1, 2\], which reverses edges\[1\].*triu"),
        ([[0, 1], [1, 4]], r"agent 2 is on no edge.*2 of 5"),
        ([[2, 1]], r"agent 0 is on no edge.*count from 1"),
    ],
)
def test_the_warning_names_the_place_and_the_callers_line(edges, words):
    with pytest.warns(UserWarning, match=words) as warned:
        graph(edges)
    assert [each.filename for each in warned] == [__file__]


def test_repeated_edges_still_add_up():
    with pytest.warns(UserWarning, match="add up"):
        assert (graph([[0, 1], [1, 0]]).rewards == 2).all()


@pytest.mark.filterwarnings("error")
def test_a_plain_graph_and_the_smallest_ring_get_none(tmp_path):
    for game in graph([[2, 0], [1, 2]]), dm.games.load("ring:agents=2"):
        dm.games.save(game, tmp_path / "saved.npz")
        assert dm.games.load(tmp_path / "saved.npz").fingerprint == game.fingerprint
