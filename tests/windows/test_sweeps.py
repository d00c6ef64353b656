"""A sweep that is stopped and resumed, and one whose files are open."""

import subprocess
import sys
import threading

import pytest

import damavl_jax as dm
from damavl_jax.files import atomic_path
from damavl_jax.sweeps import results, store
from tests.sweeps.common import (
    SMALL,
    assert_same_bits,
    counting_episodes,
    episodes_left,
    write_toml,
)
from tests.sweeps.test_processes import finish, wait_for_a_save

TABLE = SMALL | {"episodes": 5_000, "verify": True}
PRESS_CTRL_C = """
import ctypes, sys
system = ctypes.WinDLL("kernel32")
system.FreeConsole()
assert system.AttachConsole(int(sys.argv[1]))
assert system.SetConsoleCtrlHandler(None, True)
assert system.GenerateConsoleCtrlEvent(0, 0)
"""


@pytest.fixture
def start(tmp_path):
    """Starts the command on a slow node, in a console of its own."""
    children, experiment = [], write_toml(tmp_path / "sweep.toml", TABLE)

    def start(folder):
        command = [sys.executable, "-m", "tests.sweeps.node", "slow", "sweep", experiment]
        child = subprocess.Popen(
            [*command, "--out", folder, "--checkpoint-seconds", "0"],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            creationflags=subprocess.CREATE_NO_WINDOW,
        )
        children.append(child)
        return child

    yield start
    for child in children:
        child.kill()
        child.communicate()


def test_a_sweep_resumes_after_ctrl_c_and_after_it_is_killed(start, tmp_path):
    left_alone, folder = dm.sweep(TABLE), tmp_path / "out"
    at_first = episodes_left(TABLE, folder)

    wait_for_a_save(child := start(folder), folder)
    subprocess.run([sys.executable, "-c", PRESS_CTRL_C, str(child.pid)], check=True)
    assert "The same command resumes" in finish(child, 130)[1]
    after_ctrl_c = episodes_left(TABLE, folder)

    wait_for_a_save(child := start(folder), folder)
    child.kill()
    child.wait()
    left = episodes_left(TABLE, folder)
    assert 0 < left < after_ctrl_c < at_first

    with counting_episodes() as played:
        resumed = dm.sweep(TABLE, folder)
    assert sum(played) == left
    assert_same_bits(resumed, left_alone)
    assert (resumed.engine, resumed.verified) == ("native", "verified against XLA")
    assert not list(folder.glob(".*")) + store.files(folder, store.CHECKPOINTS)


def test_results_that_are_open_are_kept_until_they_are_closed(tmp_path):
    before, grown = dm.sweep(SMALL, tmp_path), SMALL | {"seeds": 6}
    with results.open_result(tmp_path), pytest.raises(dm.InputError, match="it is open"):
        dm.sweep(grown, tmp_path)
    assert_same_bits(dm.load_result(tmp_path), before)
    with counting_episodes() as played:
        assert len(dm.sweep(grown, tmp_path).seed) == 6
    assert not played


def test_a_file_is_replaced_once_its_reader_lets_go(tmp_path):
    (target := tmp_path / "out.txt").write_text("old")
    with atomic_path(target) as temporary:
        temporary.write_text("new")
        threading.Timer(0.1, target.open().close).start()
    assert target.read_text() == "new"
