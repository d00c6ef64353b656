"""`damavl run --bracket`: bounds on the first seed's CCE-gap from both sides."""

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from damavl_jax.games.game import Game

_POLICIES = ("episode_gap", "output_gap")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bracket",
        action="store_true",
        help="also print a lower and an upper bound on the exact gap of the first seed, which "
        "is useful if the game is too large for the exact gap",
    )


def measure(game: "Game", run: "xr.Dataset", result: "xr.Dataset") -> dict[str, Any]:
    """Plain data for `--json`, from one seed's trace and the results that include that seed."""
    from damavl_jax.policies import markov
    from damavl_jax.policies.policy import OutputPolicy

    policy = OutputPolicy(game, run)
    if policy.output_rule != "shared":
        shared = run.assign_attrs(algorithm=f"{policy.algorithm}-shared", output_draws="shared")
        policy = OutputPolicy(game, shared)
    known = result.gap_kind == "exact" and result.output_rule == "shared"
    end = result.sel(seed=run.seed).isel(episode=-1)
    report: dict[str, Any] = {"seed": int(run.seed), "algorithm": policy.algorithm}
    bounds = markov.evaluate(policy, [policy.episodes, None])
    for name, found in zip(_POLICIES, bounds, strict=True):
        report[name] = {
            "markov": float(found.gap),
            "exact": float(end[name]) if known else None,
            "informed": float(found.informed_gain.max()),
        }
    return report


def describe(report: dict[str, Any]) -> str:
    lines = [f"Seed {report['seed']} of {report['algorithm']}: markov <= CCE-gap <= informed"]
    for name in _POLICIES:
        low, exact, high = (report[name][kind] for kind in ("markov", "exact", "informed"))
        middle = "CCE-gap" if exact is None else f"{exact:.4g}"
        lines.append(f"{name.replace('_', ' '):<13}{low:.4g} <= {middle} <= {high:.4g}")
    return "\n".join(lines)
