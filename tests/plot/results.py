"""Results with known values, built without a simulation."""

import numpy as np
import xarray as xr

EPISODES = [10, 100, 1000]
DELAYS = [0, 10, 40, 160, 640]
FACTS = {"format_version": 1, "game": "paper", "gap_kind": "exact", "preset": "paper"}


def result_of(gaps, episodes=EPISODES, **swept):
    """`gaps` is over the swept axes, the seed and the episode. The episode gap is half of it."""
    dims, gaps = (*swept, "seed", "episode"), np.asarray(gaps, float)
    return xr.Dataset(
        {"episode_gap": (dims, gaps / 2), "output_gap": (dims, gaps)},
        {**swept, "seed": np.arange(gaps.shape[-2]), "episode": episodes},
        {name: fact for name, fact in FACTS.items() if name not in swept},
    )


def power_laws(noise=0.0, seeds=16):
    """The output gap is delay^0.5 / episode for `root` and delay / episode for `linear`."""
    laws = np.maximum(DELAYS, 1) ** np.array([[0.5], [1]])
    spread = 1 + noise * np.random.default_rng(0).normal(size=(2, len(DELAYS), seeds, 1))
    return result_of(
        laws[..., None, None] * spread / EPISODES,
        algorithm=["root", "linear"],
        delays=["none", *(f"constant:delay={delay}" for delay in DELAYS[1:])],
    )


def measured():
    """Every measure, for two agents. Step 0 reaches only state 1, and step 1 only state 0."""
    rng = np.random.default_rng(0)
    result = result_of(rng.uniform(1, 2, (4, 3)))
    policy = rng.dirichlet([1, 2, 6], (4, 3, 2, 2, 2))
    policy[:, :, [0, 1], [0, 1]] = np.nan
    return result.assign(
        nash_gap=3 * result.output_gap,
        ce_gap=2 * result.output_gap,
        returns=(("seed", "episode", "agent"), rng.normal(size=(4, 3, 2))),
        policy=(("seed", "episode", "step", "state", "agent", "action"), policy),
    ).assign_coords(step=[0, 1], state=[0, 1], agent=["row", "column"], action=[0, 1, 2])


def mostly_unvisited():
    """As `measured`, but the other states are uniform over two legal actions, and unlabelled."""
    result = measured().drop_vars(["step", "state", "action"])
    return result.assign(policy=result.policy.fillna(xr.DataArray([0.5, 0, 0.5], dims="action")))


def legend(ax):
    return [entry.get_text().replace("\n", "; ") for entry in ax.get_legend().get_texts()]


def title(ax):
    return ax.get_title().replace("\n", "; ").split("; ")
