"""Reproduce the paper's Figure 1, and test each of its empirical claims."""

import argparse
import sys
from pathlib import Path

from damavl_jax import specs
from damavl_jax.cli import common
from damavl_jax.errors import InputError

FIGURES = {"episode": "figure1.png", "output": "figure1-output.png"}
REPORT = "claims.md"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Reproduce Figure 1 of the paper Multi-Agent Reinforcement Learning with Reward "
        "Delays, and test each of the paper's empirical claims. This writes the figure "
        "(figure1.png), the same figure for the output policy that the theorems are about "
        "(figure1-output.png), a verdict on each claim (claims.md) and the data "
        "(results.nc)."
    )
    add, value = parser.add_argument, specs.parse_value
    add(
        "--out",
        default="results/paper",
        metavar="DIR",
        help="the folder to write into (default: results/paper)",
    )
    common.add_episodes(parser)
    add(
        "--seeds",
        type=value,
        default=256,
        metavar="N",
        help="the number of independent runs for each curve (default: 256)",
    )
    common.add_verify(parser)


def execute(options: argparse.Namespace) -> None:
    from damavl_jax.files.atomic import atomic_path
    from damavl_jax.plot import figures
    from damavl_jax.results import dataset
    from damavl_jax.studies import figure, paper, report
    from damavl_jax.sweeps import locks, results

    jobs, seeds = paper.prepare(options.episodes, options.seeds)
    folder = common.writable_folder(options.out)

    def announce(name: str) -> None:
        print(f"Run {list(jobs).index(name) + 1} of {len(jobs)}: {name}", file=sys.stderr)

    with locks.own(folder):
        _refuse_to_replace(folder, options.episodes, len(seeds))
        common.use_compilation_cache()
        result = paper.run(jobs, seeds, announce, options.verify)
        dataset.save_result(result, folder / results.NAME)
        for policy, name in FIGURES.items():
            figures.save(figure.figure_one(result, policy), folder / name)
        text = report.markdown(result)
        with atomic_path(folder / REPORT) as temporary:
            temporary.write_text(text, encoding="utf-8")
    # A terminal that lacks the report's symbols still gets the rest of it.
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
    print(f"Wrote {', '.join([results.NAME, *FIGURES.values(), REPORT])} in {folder}")


def _refuse_to_replace(folder: Path, episodes: int, seeds: int) -> None:
    """Only this command's own results may be replaced, and not by smaller ones."""
    from damavl_jax.studies import paper
    from damavl_jax.sweeps import manifest, results

    if (folder / manifest.NAME).exists():
        raise InputError(f"{folder} holds a sweep. Choose another --out.")
    if not (folder / results.NAME).exists():
        return
    with results.open_result(folder) as old:
        if old.attrs.get("study") != paper.STUDY:
            held = "another experiment"
        elif old.episodes > episodes or old.sizes["seed"] > seeds:
            held = f"a larger run ({old.sizes['seed']:,} seeds, {old.episodes:,} episodes)"
        else:
            return
    raise InputError(
        f"{folder} holds the results of {held}. Choose another --out, or remove {results.NAME}."
    )
