"""The paper's empirical claims, each as a test of the measured gaps."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from damavl_jax.studies import intervals, paper

POLICIES = ("episode", "output")
SHRINK, TOLERANCE, MOST = 0.5, 0.1, 0.99

CRITERIA = {
    "falls": f"the gap at K is under {SHRINK:g} times the gap at K/10 (1/√K gives 0.32 times)",
    "stalls": "the opposite of falls",
    "order": "the gaps at K rise in the order shown, by however little",
    "close": f"the first gap at K is within {TOLERANCE:.0%} of the second",
    "count": f"the visits skipped by K are at least {MOST:.0%} of the rewards lost",
}


class Evidence(NamedTuple):
    criterion: str
    measured: str
    margins: list[np.ndarray]  # by seed; the claim is that each has a positive mean


class Finding(NamedTuple):
    claim: str
    policy: str
    criterion: str
    measured: str
    verdict: str  # holds, fails or undecided


Test = Callable[[xr.DataArray], Evidence]
"""Takes one policy's gaps over `run`, `seed` and `episode`."""


def _at(values: xr.DataArray, run: str, share: float = 1) -> np.ndarray:
    """Each seed's value, after this share of the episodes."""
    episode = share * values.episode.values[-1]
    return values.sel(run=run).sel(episode=episode, method="nearest").values.astype(float)


def falls(run: str) -> Test:
    def test(gaps: xr.DataArray) -> Evidence:
        early, late = _at(gaps, run, 0.1), _at(gaps, run)
        return Evidence(
            "falls", f"{early.mean():.4f} to {late.mean():.4f}", [SHRINK * early - late]
        )

    return test


def stalls(run: str) -> Test:
    def test(gaps: xr.DataArray) -> Evidence:
        _, measured, (margin,) = falls(run)(gaps)
        return Evidence("stalls", measured, [-margin])

    return test


def order(*runs: str) -> Test:
    def test(gaps: xr.DataArray) -> Evidence:
        ends = [_at(gaps, run) for run in runs]
        steps = [higher - lower for lower, higher in itertools.pairwise(ends)]
        return Evidence("order", ", ".join(f"{end.mean():.4f}" for end in ends), steps)

    return test


def close(run: str, control: str) -> Test:
    def test(gaps: xr.DataArray) -> Evidence:
        end, wanted = _at(gaps, run), _at(gaps, control)
        margins = [TOLERANCE * abs(wanted) + sign * (end - wanted) for sign in (1, -1)]
        return Evidence("close", f"{end.mean():.4f}, {wanted.mean():.4f}", margins)

    return test


CLAIMS: dict[str, Test] = {
    "DA-MAVL converges": falls("damavl"),
    "The naive method fails to converge": stalls("naive"),
    "DA-MAVL beats the naive method": order("damavl", "naive"),
    "Its order of use is why (against naive-shared)": order("damavl", "naive-shared"),
    "DA-MAVL converges with 4 times the delays": falls("damavl-x4"),
    "DA-MAVL converges with 9 times the delays": falls("damavl-x9"),
    "The gap grows with d_max": order("damavl", "damavl-x4", "damavl-x9"),
    "Without skipping, losses prevent convergence": stalls("no-skipping"),
    "With skipping, it converges": falls("skip"),
    "The new skipping metric beats the previous one": order("skip", "skip-age"),
    "Skipping behaves as if nothing were lost": close("skip", "skip-lossless"),
}


def verdict(margins: list[np.ndarray]) -> str:
    bounds = [intervals.of_mean(margin) for margin in margins]
    if all(bound.low > 0 for bound in bounds):
        return "holds"
    return "fails" if any(bound.high < 0 for bound in bounds) else "undecided"


def judge(result: xr.Dataset) -> list[Finding]:
    """Every claim against the results of `paper.run`."""
    rows = [
        (claim, policy, test(result[f"{policy}_gap"]))
        for claim, test in CLAIMS.items()
        for policy in POLICIES
    ]
    skipped, lost = _at(result.skipped, "skip"), paper.lost_rewards(int(result.episode[-1]))
    count = Evidence("count", f"{skipped.mean():,.0f} of {lost:,}", [skipped - MOST * lost])
    rows.append(("Every lost reward is skipped", "", count))
    return [
        Finding(claim, policy, criterion, measured, verdict(margins))
        for claim, policy, (criterion, measured, margins) in rows
    ]
