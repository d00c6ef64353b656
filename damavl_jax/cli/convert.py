"""Write a game as an .npz file."""

import argparse

from damavl_jax.cli import common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("game", metavar="GAME", help="a file or a spec, as for run --game")
    parser.add_argument("--horizon", type=int, metavar="H", help="for formats that have none")
    common.add_discount(parser)
    parser.add_argument("--out", required=True, metavar="FILE.npz")


def execute(options: argparse.Namespace) -> None:
    from damavl_jax import games

    game = games.load(options.game, options.horizon, discount=options.discount)
    games.save(game, options.out)
    print(f"Wrote {game} to {options.out}")
