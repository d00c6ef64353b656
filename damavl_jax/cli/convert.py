"""Convert a game to a NumPy .npz file."""

import argparse

from damavl_jax.cli import common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Convert a game to a NumPy .npz file, which you can inspect, share, or give to "
        "damavl run --game."
    )
    parser.add_argument(
        "game", metavar="GAME", help="a game file or a built-in game, as for damavl run --game"
    )
    parser.add_argument(
        "--horizon",
        type=int,
        metavar="H",
        help="the number of steps in an episode, for a game that is the same at every step or "
        "a file that does not say",
    )
    common.add_discount(parser)
    parser.add_argument("--out", required=True, metavar="FILE.npz", help="the file to write")


def execute(options: argparse.Namespace) -> None:
    from damavl_jax import games

    game = games.load(options.game, options.horizon, discount=options.discount)
    games.save(game, options.out)
    print(f"Wrote {game} to {options.out}")
