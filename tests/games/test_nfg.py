"""Gambit .nfg files."""

import numpy as np
import pytest

from damavl_jax.errors import InputError
from damavl_jax.games import load

HEAD = 'NFG 1 R "Duel" { "Ann" "Bob" }\n'
COUNTS, LABELS = "{ 2 3 }\n", '{ { "up" "down" } { "l" "m" "r" } }\n"a\ncomment"\n'
PAYOFFS = "1 -1  .5 1e2  0 0  1/4 3  1 -1  -0.5 +7\n"
OUTCOMES = '{ { "a" 1, -1 } { "" .5 1e2 }\n{ "" 1/4, 3 } { "{" -0.5,+7 } }\n1 2 0 3 1 4\n'
REWARDS = [[[1, -1], [0, 0], [1, -1]], [[0.5, 100], [0.25, 3], [-0.5, 7]]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "g.nfg").write_bytes(text.encode(encoding))
        return load(tmp_path / "g.nfg", **options)

    return read


@pytest.mark.parametrize("strategies", [COUNTS, LABELS], ids=["counts", "labels"])
@pytest.mark.parametrize("body", [PAYOFFS, OUTCOMES], ids=["payoffs", "outcomes"])
def test_every_form_gives_the_same_payoffs(read, strategies, body):
    game = read(HEAD + strategies + body)
    assert game.rewards.tolist() == [[REWARDS]]
    assert (game.name, game.agent_names) == ("Duel", ("Ann", "Bob"))
    assert game.action_names[0] == (("1", "2") if strategies == COUNTS else ("up", "down"))


def test_the_first_player_varies_fastest(read):
    body = " ".join(f"{i} 0 0" for i in range(12))
    game = read('nfg 1 D "" { "a" "b" "c" } { 2 3 2 } ' + body, "utf-16", horizon=4)
    assert game.horizon == 4 and game.stationary and game.name == "g"
    a, b, c = np.indices((2, 3, 2))
    np.testing.assert_array_equal(game.rewards[3, 0, ..., 0], a + 2 * b + 6 * c)


def test_escaped_empty_and_repeated_labels(read):
    game = read(r'NFG 1 R "a \"b\" \\" { "$x" } { { "" "=1+1" "é" "é" } } { } 0 0 0 0')
    assert game.name == 'a "b" \\' and game.agent_names == ("$x",)
    assert game.action_names == (("1", "=1+1", "é (3)", "é (4)"),)
    assert not game.rewards.any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("EFG 2 R", "line 1: expected the header"),
        (HEAD + COUNTS + "1 2 3", "line 3: too few numbers: found 3, but give 12"),
        (HEAD + COUNTS + PAYOFFS + "9", "line 4: too many numbers"),
        (HEAD + COUNTS + PAYOFFS.replace(".5", ",5,0"), "too many numbers.*with a point"),
        (HEAD + COUNTS + PAYOFFS.replace("1/4", "1/0"), "line 3: expected a payoff.*'1/0'"),
        (HEAD + COUNTS + OUTCOMES.replace("1 4", "1 5"), "line 5: .*from 0 to 4"),
        (HEAD + COUNTS + OUTCOMES.replace("1, -1", "1"), "line 3: expected player 2's payoff"),
        (HEAD + COUNTS + OUTCOMES[:-3], "too few numbers"),
        (HEAD + '{ { "up } }', "line 2: a quote is never closed"),
        (HEAD + "{ 2 0 }", "player 2's number of strategies"),
        (HEAD + "{ 2 2 2 }", "after the strategies of 2 players"),
        (HEAD + "{ 99999 99999 }", "over 4,000,000 payoffs"),
    ],
)
def test_errors_name_the_line_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
