"""Damaged files either load or raise InputError. Set FUZZ_CASES for a longer run."""

import io
import os
import random
import shutil
import zipfile

import numpy as np
import pytest

from damavl_jax import games
from damavl_jax.delays.measured import read_delays
from damavl_jax.errors import InputError
from tests.delays.test_measured_delays import PINGS
from tests.delays.test_sample_files import FOLDER
from tests.games import test_nfg as nfg
from tests.games import test_sgamesolver as tables

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

CASES = int(os.environ.get("FUZZ_CASES", 200))
PIECES = [
    *(bytes([byte]) for byte in b"\0\n\r\t \"'\\,;:{}#/-.019\xff"),
    *b"1e308 1e-320 nan inf 99999999999 1/0 delta state to_state a_ u_ phi_ sep= Total".split(),
    *(text.encode() for text in ("\ufeff", "²", "٣", "İ", "9" * 5000)),
    b"\xff\xfe",
]


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 5))):
        start, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        length = rng.choice((0, 0, 1, 1, 3, 20, len(data)))
        copied = data[other : other + 30]
        data[start : start + length] = rng.choice(
            (b"", rng.choice(PIECES), rng.randbytes(1), copied)
        )
    return bytes(data)


def mutate_archive(data, rng):
    """Damage the archive itself, or one member behind a valid checksum."""
    if rng.random() < 0.3:
        return mutate(data, rng)
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(result, "w") as target:
        victim = rng.choice(source.namelist())
        for name in source.namelist():
            content = source.read(name)
            target.writestr(name, mutate(content, rng) if name == victim else content)
    return result.getvalue()


def fuzz(path, read, damage, cases=CASES):
    original, rng, refused = path.read_bytes(), random.Random(0), 0
    for _ in range(cases):
        path.write_bytes(damage(original, rng))
        try:
            read(path)
        except InputError as error:
            assert path.name in str(error)
            refused += 1
    assert 0 < refused < cases


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("payoffs.nfg", nfg.HEAD + nfg.COUNTS + nfg.PAYOFFS),
        ("outcomes.nfg", nfg.HEAD + nfg.LABELS + nfg.OUTCOMES),
        ("phi.csv", tables.PHI),
        ("listed.csv", tables.TO_STATE),
    ],
    ids=["payoffs", "outcomes", "phi", "listed"],
)
def test_text_games(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    fuzz(tmp_path / name, games.load, mutate)


@pytest.mark.parametrize(
    ("text", "column"),
    [(PINGS, "rtt+3"), ("Title\n\ndelay\n1,5\n-3\n20\n", None)],
    ids=["named", "single"],
)
def test_delays(tmp_path, text, column):
    def read(path):
        delays = read_delays(path, column, 0.5, -3)
        assert delays.size and (delays >= 0).all() and (delays == np.floor(delays)).all()

    (tmp_path / "d.csv").write_text(text)
    fuzz(tmp_path / "d.csv", read, mutate)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ping_linux_lossy.txt", {}),
        ("ping_windows.txt", {}),
        ("units_mixed.txt", {"unit": "1ms"}),
        ("pd_timedelta.csv", {"unit": "1s"}),
        ("pd_pairs.csv", {"start": 2, "end": 3, "unit": "1s", "lost": "blank"}),
        ("r_table.txt", {"column": "rtt"}),
    ],
)
def test_other_forms_of_delays(tmp_path, name, options):
    shutil.copy(FOLDER / name, tmp_path)
    fuzz(tmp_path / name, lambda path: read_delays(path, **options), mutate)


def test_npz_bytes(tmp_path):
    games.save(games.paper(), tmp_path / "g.npz")
    fuzz(tmp_path / "g.npz", games.load, mutate_archive, CASES // 2)


def test_npz_arrays(tmp_path):
    def swap(data, rng):
        arrays, result = dict(np.load(io.BytesIO(data))), io.BytesIO()
        keys = [*arrays, "horizon"]
        arrays.pop(rng.choice(keys), None)
        key = rng.choice(keys)
        shape = rng.choice([np.shape(arrays.get(key)), (), (0,), (3,), (3, 2), (1, 1, 2, 1)])
        value = rng.choice([0, 1, -1, 2**62, np.nan, 1e308, True, "x", b"\xff", 1j, None])
        np.savez(result, **arrays | {key: np.full(shape, value)})
        return result.getvalue()

    games.save(games.paper(), tmp_path / "g.npz")
    fuzz(tmp_path / "g.npz", games.load, swap, CASES // 2)


def test_workbooks(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in tables.rows(tables.PHI):
        book.active.append(row)
    book.save(tmp_path / "g.xlsx")
    fuzz(tmp_path / "g.xlsx", games.load, mutate_archive, CASES // 4)
