"""A plain, slow NumPy reference for the learners and the gaps, independent of the engine."""

from tests.reference.gaps import Values, episode_policy, output_policy
from tests.reference.learner import Run, play, replay

__all__ = ["Run", "Values", "episode_policy", "output_policy", "play", "replay"]
