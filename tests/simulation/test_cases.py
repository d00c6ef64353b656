"""The engine replays the stored float64 runs."""

from pathlib import Path

import numpy as np
import pytest

import damavl_jax as dm
from tests import marks

CASES = sorted((Path(__file__).parents[1] / "cases").glob("*.npz"))
TRACE = ("policies", "used", "skipped", "holding", "upper", "lower")
TOLERANCE = {"float64": 1e-9, "float32": 1e-4}
RUNS = [
    (path, gap, precision)
    for path in CASES
    for gap in ("exact", "informed")
    for precision in TOLERANCE
    if not (path.stem.startswith("naive") and gap == "informed")
    and (precision == "float64" or path.stem.startswith("damavl"))
]


def replay_case(path, gap, precision):
    algorithm, game = path.stem.rsplit("-", 1)
    name = f"{path.stem}-{gap}-{precision}"
    slow = (
        game == "pennies"
        or (gap, precision) == ("exact", "float32")
        or (algorithm.startswith("skip") and gap == "informed")
    )
    return marks.case(
        path,
        gap,
        precision,
        id=name,
        slow=slow,
        xla_quick=name.endswith(("uneven-exact-float64", "damavl-paper-informed-float32")),
        xla_slow=name.endswith("uneven-informed-float64"),
    )


def full_size_case(path, gap, precision):
    name = f"{path.stem}-{gap}-{precision}"
    return marks.case(path, gap, precision, id=name, slow=not name.endswith("uneven-exact-float64"))


def test_all_twelve_cases_are_here():
    assert len(CASES) == 12


@pytest.mark.parametrize(("path", "gap", "precision"), [replay_case(*run) for run in RUNS])
def test_replay(path, gap, precision, engine):
    assert_replays(path, gap, precision, engine)


@pytest.mark.parametrize(("path", "gap", "precision"), [full_size_case(*run) for run in RUNS])
def test_a_full_size_replay(path, gap, precision, full_size):
    assert_replays(path, gap, precision, "native")


def assert_replays(path, gap, precision, engine):
    case = np.load(path)
    # In the paper's game, rounding p to float32 and nothing else moves a later policy by 5e-4
    # when it is fed back through 1/(p + γ). So that one replay takes p from the log.
    logged = precision == "float32" and path.stem.endswith("paper")
    result = dm.replay(
        dm.Game(case["rewards"], case["transitions"], case["initial"]),
        case["states"],
        case["actions"],
        case["delays"],
        str(case["algorithm"]),
        policies=case["policies"] if logged else None,
        settings={name: case[name] for name in ("d_max", "c", "delta", "bonus_scale")},
        gap=gap,
        precision=precision,
        engine=engine,
    )
    at, end = result.sel(episode=case["at"]), result.isel(episode=-1)
    pairs = {name: (result[name], case[name]) for name in TRACE} | {
        "value": (at.value, case["value"]),
        "best": (at.value + at.gain, case[f"best_{gap}"]),
        "episode_gap": (at.episode_gap, (case[f"best_{gap}"] - case["value"]).max(-1)),
        "output_value": (end.output_value, case["output_value"]),
        "output_best": (end.output_value + end.output_gain, case[f"output_best_{gap}"]),
        "output_gap": (end.output_gap, (case[f"output_best_{gap}"] - case["output_value"]).max()),
    }
    assert result.gap_kind == gap
    for name, (got, wanted) in pairs.items():
        np.testing.assert_allclose(got, wanted, rtol=0, atol=TOLERANCE[precision], err_msg=name)
