"""Verdicts follow the data: made-up gaps turn each of them either way."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from damavl_jax.studies import claims, intervals, paper

EPISODES = np.arange(1, 11) * 100
FALLING, FLAT = EPISODES**-0.5, np.ones(10)


def made_up(curves, skipped):
    noise = np.random.default_rng(0).normal(1, 0.01, (len(paper.RUNS), 20, len(EPISODES)))
    gaps = np.array([curves[run] for run in paper.RUNS])[:, None] * noise
    axes = ("run", "seed", "episode")
    variables = {"episode_gap": gaps, "output_gap": gaps, "skipped": np.full(gaps.shape, skipped)}
    coordinates = {"run": list(paper.RUNS), "episode": EPISODES}
    return xr.Dataset({name: (axes, array) for name, array in variables.items()}, coordinates)


AS_CLAIMED = {
    "damavl": FALLING,
    "naive": FLAT,
    "naive-shared": FLAT,
    "damavl-x4": 2 * FALLING,
    "damavl-x9": 3 * FALLING,
    "skip": FALLING,
    "skip-age": FLAT,
    "no-skipping": FLAT,
    "skip-lossless": FALLING,
}
OPPOSITE = {run: FALLING if curve is FLAT else FLAT for run, curve in AS_CLAIMED.items()} | {
    "damavl-x4": 2 * FLAT,
    "skip-lossless": 2 * FLAT,
}


@pytest.mark.parametrize(
    ("curves", "skipped", "verdict"), [(AS_CLAIMED, 600, "holds"), (OPPOSITE, 500, "fails")]
)
def test_every_claim_can_hold_and_can_fail(curves, skipped, verdict):
    findings = claims.judge(made_up(curves, skipped))
    assert {finding.verdict for finding in findings} == {verdict}
    assert {finding.criterion for finding in findings} == set(claims.CRITERIA)


def test_each_policy_is_judged_by_its_own_gap():
    result = made_up(AS_CLAIMED, 600).assign(output_gap=made_up(OPPOSITE, 600).output_gap)
    verdicts = {(finding.policy, finding.verdict) for finding in claims.judge(result)}
    assert verdicts == {("episode", "holds"), ("output", "fails"), ("", "holds")}


def test_a_margin_within_the_noise_is_undecided():
    clear, noisy = np.array([1.0, 1.1, 0.9]), np.array([1.0, -0.8, 0.3])
    assert claims.verdict([clear, noisy]) == claims.verdict([np.zeros(3)]) == "undecided"
    assert claims.verdict([-clear, noisy]) == "fails"


def test_the_interval_is_students():
    samples = np.random.default_rng(0).normal(size=7)
    found = intervals.of_mean(samples)
    wanted = stats.ttest_1samp(samples, 0).confidence_interval()
    np.testing.assert_allclose(found, [samples.mean(), *wanted])
    assert str(intervals.Interval(0.03291, 0.03271, 0.03311)) == "0.0329 ± 0.0002"


def test_six_rewards_in_ten_are_lost():
    assert [paper.lost_rewards(k) for k in (5, 9, 10, 1_000)] == [5, 5, 6, 600]
