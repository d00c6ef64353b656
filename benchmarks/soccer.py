"""Littman's soccer: how far the policies of `minimax-q` and `epsilon-q` are from an equilibrium.

    python benchmarks/soccer.py [--seeds 8] [--periods 3000000] [--csv DIR]

It writes `soccer.csv`, with the mean exact Nash gap in self-play, and the half-width of its 95%
interval. Both explore with the chance 0.2 and start from Q = 1, as in Littman's study.
"""

import argparse

import grids

import damavl_jax as dm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--periods", type=int, default=3_000_000)
    grids.add_option(parser)
    options, rows = parser.parse_args(), []
    size = {"episodes": options.periods, "seeds": options.seeds, "verify": True}
    size["record"] = [1, options.periods // 30, options.periods // 3]
    for algorithm in ("minimax-q", "epsilon-q"):
        settings = {"explore": 0.2, "start": 1}
        gaps = dm.simulate("soccer", algorithm=algorithm, settings=settings, **size).nash_gap
        for period in gaps.episode.values:
            place = {"algorithm": algorithm, "period": period}
            rows.append(place | grids.mean("nash_gap", gaps.sel(episode=period)))
    grids.write(options.csv / "soccer.csv", rows)


if __name__ == "__main__":
    main()
