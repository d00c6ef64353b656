"""Write a game as an .npz file."""

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("game", metavar="GAME", help="a file or a spec, as for run --game")
    parser.add_argument("--horizon", type=int, metavar="H", help="for formats that have none")
    parser.add_argument(
        "--discount",
        type=_discount,
        metavar="D",
        help="makes the game continue for ever: a number in [0, 1), or table for the file's own",
    )
    parser.add_argument("--out", required=True, metavar="FILE.npz")


def execute(options: argparse.Namespace) -> None:
    from damavl_jax import games

    game = games.load(options.game, options.horizon, discount=options.discount)
    games.save(game, options.out)
    print(f"Wrote {game} to {options.out}")


def _discount(text: str) -> float | str:
    try:
        return text if text == "table" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number or table, not {text!r}") from None
