"""Runs to compare between systems. `python -m tests.windows.samples FOLDER` stores them."""

import sys
from pathlib import Path

import damavl_jax as dm
from damavl_jax.results import dataset

USUAL = {"delays": "geometric:mean=5,loss=0.01", "episodes": 2_000, "seeds": 8, "verify": True}
SAMPLES = {
    "cells": {"game": "paper", "algorithm": "damavl"},
    # Learning magnifies a difference in rounding, about fifty times in 200 episodes of this run.
    "float64": {
        "game": "paper",
        "algorithm": "skip",
        "precision": "float64",
        "episodes": 400,
    },
    "agent": {"game": "soccer", "algorithm": "epsilon-q", "gap": "none", "measure": "returns"},
}


def play(name):
    """The engine is left to choose, as it is for a user."""
    return dm.simulate(**USUAL | SAMPLES[name])


if __name__ == "__main__":
    for name in SAMPLES:
        dataset.save_result(play(name), Path(sys.argv[1], f"{name}.nc"))
