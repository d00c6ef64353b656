"""sGameSolver tables."""

import csv
import io

import numpy as np
import pytest

from damavl_jax.errors import InputError
from damavl_jax.games import load

PHI = """\
state,a_firm,a_rival,u_rival,u_firm,phi_bust,phi_boom,note
delta,,,0.5,0.9,,,
boom,invest,enter,-1,2.5,0.25,0.75,
boom,invest,stay,0,4,0,1,
boom,wait,enter,3,1,1,0,
boom,wait,stay,0,2,0.5,,may end
bust,sell,,0,-2,0,0,
bust,wait,,1,0,0.5,0.5,
"""
TO_STATE = """\
state,a_firm,a_rival,u_firm,u_rival,to_state
boom,invest,enter,2.5,-1,"{'bust': 0.25, 'boom': 0.75}"
boom,invest,stay,4,0,boom
boom,wait,enter,1,3,Bust
boom,wait,stay,2,0,bust: 1/2
bust,sell,,-2,0,
bust,wait,,0,1,"boom: 0.5, bust: 0.5"
delta,,,0.9,0.5,
"""


def rows(text):
    return list(csv.reader(io.StringIO(text)))


def joined(text, delimiter):
    return "\n".join(delimiter.join(row) for row in rows(text))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "g.csv").write_bytes(text.encode(encoding))
        return load(tmp_path / "g.csv", **{"horizon": 3, "discount": False} | options)

    return read


def test_names_payoffs_actions_and_termination(read):
    game = read(PHI)
    assert game.agent_names == ("firm", "rival") and game.state_names == ("boom", "bust", "end")
    assert game.action_names == (("invest", "wait", "sell"), ("enter", "stay"))
    assert game.initial.tolist() == [1, 0, 0] and game.stationary
    assert game.rewards[0, 0, :2].tolist() == [[[2.5, -1], [4, 0]], [[1, 3], [2, 0]]]
    assert game.legal[0, 1].tolist() == [[False, True, True], [True, False, False]]
    moves = game.transitions[0]
    assert moves[0, 0, 0].tolist() == [0.75, 0.25, 0] and moves[0, 1, 1].tolist() == [0, 0.5, 0.5]
    assert moves[1, 2, 0].tolist() == moves[2, 0, 0].tolist() == [0, 0, 1]
    assert not game.rewards[:, 2].any() and game.legal[0, 2].sum() == 2


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TO_STATE, "utf-8-sig"),
        (joined(PHI, "\t"), "utf-16"),
        (joined(PHI, ";").replace(".", ","), "utf-8"),
        (joined(TO_STATE, ";").replace(".", ","), "utf-8"),
        ("A market, two firms\n\n" + PHI.replace("\n", "\r\n,,,\r\n"), "utf-8"),
        (PHI.replace(PHI[:50], PHI[:50].upper()).replace("delta", "Delta"), "utf-8"),
        (PHI.replace(",", " , "), "utf-8"),
        (PHI.replace("boom,wait,stay", "Boom,WAIT,stay"), "utf-8"),
        (joined(TO_STATE, ";").replace("2.5", "2,5").replace("0.9;0.5", "0,9;0,5"), "utf-8"),
        (TO_STATE.replace("stay,4,0,boom", "stay,4,0,2.0").replace("boom", "2"), "utf-8"),
    ],
    ids=lambda value: "" if len(value) > 60 else None,
)
def test_other_spellings_give_the_same_game(read, text, encoding):
    assert read(text, encoding).fingerprint == read(PHI).fingerprint


def test_a_workbook_gives_the_same_game(read, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on the next sheet"])
    sheet = book.create_sheet("game")
    for row in [["Market"], [], *rows(PHI)]:
        sheet.append([float(c) if c[-1:].isdigit() else c or None for c in row])
    book.save(tmp_path / "g.xlsx")
    assert load(tmp_path / "g.xlsx", 3, discount=False).fingerprint == read(PHI).fingerprint


def test_letter_case_tells_labels_apart_if_the_table_needs_it(read):
    with pytest.warns(UserWarning, match="kept apart"):
        game = read("state,a_p,u_p,to_state\ns,r,1,S\ns,R,2,s\nS,r,3,s")
    assert game.state_names == ("s", "S") and game.action_names == (("r", "R"),)


def test_discounts_are_applied_only_on_request(read):
    with pytest.warns(UserWarning, match=r"\[0.9, 0.5\] are not applied"):
        assert read(PHI, discount=None).stationary
    first_cell = read(PHI, discount=True).rewards[:, 0, 0, 0]
    np.testing.assert_allclose(first_cell, [[2.5, -1], [2.25, -0.5], [2.025, -0.25]])


def test_the_initial_state_can_be_chosen(read):
    assert read(PHI, initial="Bust").initial.tolist() == [0, 1, 0]
    with pytest.raises(InputError, match="Did you mean 'bust'"):
        read(PHI, initial="burst")


def test_the_default_horizon(read):
    chain = "state,a_p,u_p,to_state\nA,x,1,B\nA,y,1,end\nB,,2,end\nend,,3,\nloop,,0,loop"
    game = read(chain, horizon=None)
    assert game.horizon == 3 and game.state_names[-1] == "(end)"
    with pytest.warns(UserWarning, match="cut after 10 steps"):
        assert read(PHI, horizon=None).horizon == 10


def test_rounded_chances_do_not_end_the_game(read):
    game = read("state,a_p,u_p,phi_A,phi_B\nA,,1,0.333333,0.666666\nB,,1,0,1")
    np.testing.assert_allclose(game.transitions[0, 0, 0], [1 / 3, 2 / 3])


def test_states_with_unrelated_actions_share_indices(read):
    lines = [f"s{s},go{s}-{a},{10 * s + a},s0" for s in range(20) for a in range(2)]
    game = read("\n".join(["state,a_p,u_p,to_state", *lines]))
    assert game.action_names == (("action 1", "action 2"),)
    assert game.rewards[0, 7, :, 0].tolist() == [70, 71]


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (PHI, "state,", "stage,", "no header row"),
        (PHI, "u_rival", "u_other", "line 1: 'u_other' has no 'a_other'"),
        (PHI, "u_rival", "other", "line 1: 'a_rival' has no 'u_rival'"),
        (PHI, "note", "to_state", "line 1: .*each kind"),
        (PHI, "note", "a_firm", "line 1: two columns"),
        (PHI, "note", "phi_crash", "line 1: 'phi_crash' names no state"),
        (PHI, "phi_bust", "other", "line 7: this state has no column 'phi_bust'"),
        (PHI, "wait,stay", "wait,enter", "line 6: it repeats .* line 5"),
        (PHI, "boom,wait,enter,3,1,1,0,\n", "", "no row for the actions 'wait', 'enter'"),
        (PHI, "invest,stay", "invest,", "line 4: an action is blank"),
        (PHI, "2.5", "n/a", "line 3: 'u_firm' is 'n/a'"),
        (PHI, "0.25,0.75", "0,25,0,75", "line 3: 10 cells"),
        (PHI, "0.25,0.75,", "0.25", "line 3: only 6 cells"),
        (PHI, "0.75", "0.85", "line 3: .*sum to 1.1"),
        (PHI, "0.25", "-0.25", "line 3: .*negative"),
        (PHI, "0.9", "90", "line 2: discount factors"),
        (PHI, "bust,sell", ",sell", "line 7: the state is empty"),
        (TO_STATE, "Bust", "crash", "line 4: to_state names 'crash'"),
        (TO_STATE, "boom: 0.5", "bust: 0.5", "line 7: .*twice"),
        (TO_STATE, "1/2", "1/2 boom", "line 5: cannot read"),
        (TO_STATE, "delta", "Total", "line 8: 'Total' marks a summary"),
    ],
    ids=lambda value: "" if len(value) > 60 else None,
)
def test_errors_name_the_line_and_the_cause(read, text, old, new, message):
    with pytest.raises(InputError, match=message):
        read(text.replace(old, new))


def test_a_small_file_cannot_ask_for_a_huge_game(read):
    lines = [f"s0,{a},0,0,0," for a in range(3000)]
    lines += [f"s1,0,{b},0,0," for b in range(3000)]
    with pytest.raises(InputError, match="over 50,000,000 table entries"):
        read("\n".join(["state,a_p,a_q,u_p,u_q,to_state", *lines]))
