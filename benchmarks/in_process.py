"""The measurements of speed.py that need Python objects. Each prints one JSON value."""

import importlib.util
import json
import statistics
import sys
import time

import jax
import numpy as np

import damavl_jax as dm
from examples import damavl_plain as plain
from tests import reference

EVALUATED_EPISODES = 30
MID = "random:agents=3,states=10,actions=3,horizon=5"


def device() -> list[str]:
    first = jax.devices()[0]
    return [first.platform, first.device_kind, jax.__version__]


def _paper_delay(agent: int, step: int, state: int, visit: int) -> int:
    return 0 if step else 5 if agent else 20 - 2 * (visit % 10)


def reference_rate(game_spec: str, delay_spec: str, episodes: int = 1_000) -> float:
    """Episodes per second of the NumPy reference, which trains and evaluates one gap."""
    game, d_max = dm.games.load(game_spec), dm.delays.load(delay_spec).d_max
    rng = np.random.default_rng(0)
    delay = _paper_delay if delay_spec == "paper" else lambda *_: rng.integers(d_max + 1)
    began = time.perf_counter()
    run = reference.play(game, "damavl", delay, episodes, rng, d_max=d_max, c=d_max)
    reference.episode_policy(run, episodes, exact=False)
    return episodes / (time.perf_counter() - began)


def plain_rate(game_spec: str, delay_spec: str, episodes: int = 500, seeds: int = 64) -> float:
    """Episodes per second of examples/damavl_plain.py, once it is compiled.

    Its mean gap must be that of the package, which has other random draws.
    """
    game, d_max = dm.games.load(game_spec), dm.delays.load(delay_spec).d_max
    arrays = plain.Game._make(jax.numpy.asarray(getattr(game, x)) for x in plain.Game._fields)

    def uniform(key: jax.Array, *_: jax.Array) -> jax.Array:
        return jax.random.randint(key, (game.agents,), 0, d_max + 1)

    delays = plain.paper_delays if delay_spec == "paper" else uniform
    for _ in range(2):
        began = time.perf_counter()
        _, gaps = jax.device_get(plain.train(arrays, delays, d_max, episodes, seeds))
        seconds = time.perf_counter() - began
    ours = dm.simulate(game, delay_spec, episodes=episodes, seeds=seeds, gap="informed", record=1)
    both = np.stack([gaps[:, -1], ours.output_gap.values[:, -1]])
    if np.ptp(both.mean(1)) > 5 * np.sqrt(both.var(1).sum() / seeds):
        raise SystemExit(f"the example's gap and the package's differ: {both.mean(1)}")
    return episodes * seeds / seconds


def full_batches(engine: str) -> dict[str, float]:
    """The time of 200 configurations x 2 seeds over one x 400: the median of three pairs."""

    def seconds(table: dict) -> float:
        began = time.perf_counter()
        dm.sweep(table)
        return time.perf_counter() - began

    scale = 1 if engine == "native" else 20
    paper = {"episodes": 40_000 // scale, "engine": engine, "gap": "informed", "record": 10}
    mid = paper | {"game": MID, "delays": "uniform:low=0,high=50", "episodes": 4_000 // scale}
    swept = {
        "settings": {"set": {"eta_scale": np.linspace(1, 2, 200)}},
        "delays": {"delays": [f"uniform:low={i % 20},high={25 + i // 20}" for i in range(200)]},
        "games": {"game": [f"{MID},seed={seed}" for seed in range(200)]},
    }
    fixed = {"delays": [f"constant:delay={delay}" for delay in range(200)]}
    cases = {"paper, settings": (paper, swept["settings"]), "paper, fixed delays": (paper, fixed)}
    cases |= {f"mid, {name}": (mid, lists) for name, lists in swept.items()}
    # Building a game takes the same time however long it is played.
    cases["mid, games, 5 times as long"] = mid | {"episodes": 20_000 // scale}, swept["games"]
    ratios = {}
    for name, (table, lists) in cases.items():
        one = {key: x[-1] for key, x in lists.items() if key != "set"}
        many, single = table | lists | {"seeds": 2}, table | one | {"seeds": 400}
        for each in (many, single):
            dm.sweep(each | {"episodes": 4_000 // scale, "verify": True})  # compiles it
        ratios[name] = statistics.median(seconds(many) / seconds(single) for _ in range(3))
    return ratios


def evaluators() -> dict[str, float]:
    """One exact gap on the paper's game, from the same run, by us and by OpenSpiel."""
    game, k = dm.games.paper(), EVALUATED_EPISODES
    run = reference.play(game, "damavl", _paper_delay, k, np.random.default_rng(0), d_max=20, c=20)
    play = (game, run.states, run.actions, run.delays)
    options = {"settings": {"d_max": 20}, "gap": "exact", "precision": "float64", "verify": True}
    dm.replay(*play, **options)
    began = time.perf_counter()
    ours = dm.replay(*play, **options)
    seconds = {f"replaying {k} episodes with the exact gap at each": time.perf_counter() - began}
    if importlib.util.find_spec("pyspiel"):
        from tests.reference import openspiel_cce

        problem = openspiel_cce.cce_problem(run, k)
        began = time.perf_counter()
        gains = openspiel_cce.solve(problem)
        seconds[f"OpenSpiel's cce_dist at episode {k} alone"] = time.perf_counter() - began
        np.testing.assert_allclose(ours.gain[-1], gains, atol=1e-9)
    return seconds


if __name__ == "__main__":
    probe = {
        "device": device,
        "evaluators": evaluators,
        "reference": reference_rate,
        "plain": plain_rate,
        "batches": full_batches,
    }[sys.argv[1]]
    print(json.dumps(probe(*sys.argv[2:])))
