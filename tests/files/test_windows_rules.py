"""Windows' access lists and its refusal to touch open files, as far as any system can test them."""

from pathlib import Path

import pytest

from damavl_jax.errors import InputError
from damavl_jax.files import atomic_path, busy
from damavl_jax.files.access_lists import (
    ADMINISTRATORS,
    ALLOW,
    DENY,
    INHERIT_ONLY,
    OWNER_RIGHTS,
    SYSTEM,
    AccessEntry,
    AccessList,
)

USER, OTHER, EVERYONE = "S-1-5-21-1-2-3-1001", "S-1-5-21-1-2-3-1002", "S-1-1-0"
ALL, READ = 0x1F01FF, 0x1200A9
USUAL = [AccessEntry(ALLOW, 0, ALL, account) for account in (SYSTEM, ADMINISTRATORS, USER)]


@pytest.mark.parametrize(
    ("entry", "private"),
    [
        (AccessEntry(ALLOW, 0, ALL, OWNER_RIGHTS), True),
        (AccessEntry(ALLOW, 0, READ, EVERYONE), True),
        (AccessEntry(ALLOW, INHERIT_ONLY, ALL, OTHER), True),
        (AccessEntry(DENY, 0, ALL, ""), True),
        (AccessEntry(ALLOW, 0, ALL, OTHER), False),
        (AccessEntry(9, 0, ALL, ""), False),  # It allows under a condition.
        # Write, append, delete a child, delete, change the list or the owner, and generic rights.
        *(
            (AccessEntry(ALLOW, 0, READ | 1 << bit, EVERYONE), False)
            for bit in (1, 2, 6, 16, 18, 19, 28, 30)
        ),
    ],
)
def test_an_entry_that_lets_others_write_ends_privacy(entry, private):
    assert AccessList(USER, USER, [*USUAL, entry]).is_private() == private


def test_the_owner_must_be_trusted_and_a_list_must_exist():
    assert AccessList(USER, ADMINISTRATORS, USUAL).is_private()
    assert not AccessList(USER, OTHER, USUAL).is_private()
    assert not AccessList(USER, USER, None).is_private()


@pytest.fixture
def hold(monkeypatch):
    """`hold(method, times)` makes that method of paths fail so often, as for an open file."""
    monkeypatch.setattr(busy, "OPEN_FILES_BLOCK", True)
    monkeypatch.setattr(busy, "PAUSES", (0, 0, 0))

    def hold(method, times):
        usual, refusals = getattr(Path, method), [PermissionError(13, "in use")] * times

        def refusing(*arguments, **options):
            if refusals:
                raise refusals.pop()
            return usual(*arguments, **options)

        monkeypatch.setattr(Path, method, refusing)

    return hold


def test_replacing_waits_for_an_open_file_and_then_says_so(hold, tmp_path):
    hold("replace", 3)
    with atomic_path(target := tmp_path / "out.txt") as temporary:
        temporary.write_text("first")
    hold("replace", 4)
    with pytest.raises(InputError, match=r"out\.txt: it is open"), atomic_path(target) as temporary:
        temporary.write_text("second")
    assert list(tmp_path.iterdir()) == [target] and target.read_text() == "first"


def test_discarding_leaves_a_file_that_stays_open(hold, tmp_path):
    (path := tmp_path / "old").touch()
    hold("unlink", 7)
    busy.discard(path)
    assert path.exists()
    busy.discard(path)
    assert not path.exists()


def test_elsewhere_a_refusal_is_final(hold, tmp_path, monkeypatch):
    monkeypatch.setattr(busy, "OPEN_FILES_BLOCK", False)
    hold("unlink", 1)
    with pytest.raises(PermissionError):
        busy.discard(tmp_path / "old")
