"""`damavl check`, on one small game."""

import json

import pytest

from damavl_jax import cli
from damavl_jax.api import hardware
from damavl_jax.engines import xla
from tests.native import faults
from tests.native.common import forget_programs


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(hardware, "CASES", {"chicken": hardware.Case("chicken", "uniform:high=5")})
    monkeypatch.setattr(hardware, "CPU_RUNS", (16, 32))
    monkeypatch.setattr(hardware, "SECONDS", 0)


@pytest.mark.slow
def test_it_reports_agreement_and_speeds(capsys):
    assert cli.main(["check", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["agree"] and report["devices"] and list(report["engines"]) == ["native", "xla"]
    assert [(x["engine"], x["difference"]) for x in report["agreement"]] == [
        ("native", ""),
        ("xla", ""),
    ]
    assert len(report["speeds"]) == 4 and all(
        x["episodes_per_second"] > 0 for x in report["speeds"]
    )


@pytest.mark.slow
def test_a_wrong_engine_is_named_and_not_timed(capsys, monkeypatch):
    forget_programs(monkeypatch)
    faults.damage_the_text(monkeypatch, "fmul", "fadd", faults.plays_episodes)
    assert cli.main(["check"]) == 1
    agreement, speeds = capsys.readouterr().out.split("Episodes a second")
    assert "chicken native  DISAGREES: in episode" in agreement and "xla     agrees" in agreement
    assert "native" not in speeds and "xla" in speeds and "An engine disagrees" in speeds


@pytest.mark.slow
def test_a_wrong_program_of_another_size_is_found(capsys, monkeypatch):
    start = xla.XlaProgram.start
    monkeypatch.setattr(hardware, "agreement", lambda x, y: hardware.Agreement(x, y.name, ""))
    monkeypatch.setattr(
        xla.XlaProgram, "start", lambda x, inputs, seeds: start(x, inputs, seeds + 1)
    )
    assert cli.main(["check"]) == 1
    assert "seeds differ by episode 20" in capsys.readouterr().out
