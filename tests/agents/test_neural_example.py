"""`examples/neural_agent.py` trains on the native engine."""

import runpy

import jax
import pytest

from tests.examples import ROOT


@pytest.mark.slow
def test_the_network_closes_most_of_its_gap():
    example = runpy.run_path(str(ROOT / "examples" / "neural_agent.py"))
    with jax.numpy_dtype_promotion("standard"):  # JAX's default, which optax's Adam needs
        result = example["train"](10_000, 4, "geometric:mean=100")
    gaps = result.nash_gap.mean("seed")
    assert (result.engine, result.verified) == ("native", "verified against XLA")
    assert gaps[-1] < gaps[0] / 4
