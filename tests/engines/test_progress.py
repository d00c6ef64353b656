"""The progress bar's speed leaves out the time to compile."""

import sys

import tqdm.std

from damavl_jax.api import simulate
from damavl_jax.engines import programs


def test_compiling_does_not_count(monkeypatch, capsys):
    now, compiled = [0.0], [1]
    monkeypatch.setattr(tqdm.std, "time", lambda: now[0])
    monkeypatch.setattr(programs, "compilations", lambda: compiled[0])
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with simulate.progress_bar(10_000, True) as advance:
        for second in range(8):
            if second in (0, 5):
                now[0], compiled[0] = now[0] + 1_000, compiled[0] + 1
            now[0] += 1
            advance(100)
    rates = [
        line.rpartition(", ")[2] for line in capsys.readouterr().err.split("\r") if "<" in line
    ]
    assert rates and all(90 < float(rate.split()[0]) < 200 for rate in rates), rates
