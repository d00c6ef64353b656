"""Where a run lies outside the paper's theorems."""

import math

from damavl_jax.learning.algorithms import built_in_name, given
from damavl_jax.learning.cells.learner import FULL_INFORMATION
from damavl_jax.simulation.job import Job


def fully_informed(job: Job) -> bool:
    """Whether some learner reads more than bandit feedback."""
    return bool(job.structure.reads & FULL_INFORMATION)


def feedback(job: Job) -> str:
    """What the learners read besides their own rewards, or `bandit` if nothing."""
    reads = job.structure.reads
    more = {
        "full information": fully_informed(job),
        "joint actions": "joint_actions" in reads,
        "joint rewards": "joint_rewards" in reads,
    }
    return ", ".join(name for name, read in more.items() if read) or "bandit"


def caveats(job: Job, observed_c: float | None = None) -> list[str]:
    """One sentence for each assumption that the job breaks."""
    model = {
        "rewards without noise, and these are noisy": job.structure.noise,
        "delays that do not depend on actions or rewards, and these may": job.delays.dependent,
        "bandit feedback, and a learner here reads full information": fully_informed(job),
        "that each reward is told apart from the others, and these are summed": job.delays.summed,
    }
    left = [f"The paper assumes {what}." for what, broken in model.items() if broken]
    return left + _of_algorithm(job, observed_c)


def _of_algorithm(job: Job, observed_c: float | None) -> list[str]:
    own, *others = (group.learner.algorithm for group in job.structure.groups)
    name = None if others or not job.algorithm.shared_draws else built_in_name(own)
    if name not in ("damavl", "skip"):
        return [f"The paper proves nothing for {job.algorithm.name}."]
    settings, delays, game = job.settings, job.delays, job.game
    notes = []
    changed = sorted(
        key
        for key, value in given(own, job.preset, job.overrides, game.horizon).items()
        if key not in ("d_max", "c", "delta") and value != (0 if key == "centre" else 1)
    )
    if job.preset != "paper":
        notes.append(
            f"The preset {job.preset} carries no theorem, and its certificate certifies nothing."
        )
    elif changed:
        notes.append(f"The theorems need the paper's constants, not a set {', '.join(changed)}.")

    if name == "damavl":
        if delays.loses or not delays.bounded:
            cause = "lose rewards" if delays.loses else "have no known bound"
            notes.append(f"Assumption 1 needs bounded delays, and these {cause}.")
        elif settings.d_max < delays.d_max:
            notes.append(f"Assumption 1 fails: delays reach {delays.d_max:,}, above d_max.")
        theorem, enough = 1, settings.d_max**2 * game.states * settings.iota**3
    else:
        # The assumption counts the current visit too, which the paper's C = d_max leaves out.
        if observed_c is not None and observed_c - 1 > settings.c:
            notes.append(f"Assumption 2 fails: the observed C is {observed_c:,.0f}, above c.")
        elif observed_c is None and (delays.loses or not delays.bounded):
            cause = "recurring losses allow" if delays.loses else "unbounded delays promise"
            notes.append(f"Assumption 2 needs a constant C, and {cause} none.")
        elif observed_c is None and settings.c < delays.d_max:
            notes.append(f"Assumption 2 may fail: delays reach {delays.d_max:,}, above c.")
        theorem, enough = 2, settings.c**6 * game.states**3 * settings.iota**3
    if job.episodes < enough:
        notes.append(f"Theorem {theorem} needs at least {math.ceil(enough):.3g} episodes.")
    return notes
