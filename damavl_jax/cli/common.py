"""What several commands share."""

import argparse
import os
import tempfile
from pathlib import Path

from damavl_jax import specs
from damavl_jax.errors import InputError, one_of


def add_episodes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--episodes",
        type=specs.parse_value,
        default=50_000,
        metavar="K",
        help="the number of episodes in each run (default: 50000)",
    )


def add_measure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--measure",
        action="append",
        default=[],
        metavar="NAME,...",
        help="more variables to record: policy (the agents' latest policy), nash_gap (the most "
        "that one agent gains by deviating from it), ce_gap (a gap to a correlated "
        "equilibrium), returns, regret, memory (that of a dm.Agent), or your own as "
        "my_module:NAME. Give none to turn them all off",
    )


def add_discount(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--discount",
        nargs="?",
        const="table",
        type=_discount,
        metavar="DELTA",
        help="make the game continue for ever with this discount factor. Episodes and delays "
        "then count single steps. Without a number, the factor is read from the game's "
        "sGameSolver table",
    )


def _discount(text: str) -> float | str:
    try:
        return text if text == "table" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number or table, not {text!r}") from None


def add_verify(parser: argparse.ArgumentParser, default: str | None = "auto") -> None:
    parser.add_argument(
        "--verify",
        action=argparse.BooleanOptionalAction,
        default=default,
        help="whether to compare the native engine's program with XLA before using it. By "
        "default this is done unless all agents and runs together make fewer than 200,000 "
        "moves",
    )


def measures(given: list[str]) -> list[str]:
    """The checked names in every `--measure`."""
    from damavl_jax.simulation.requests import MEASURES
    from damavl_jax.user_code import imports

    names = [name.strip() for names in given for name in names.split(",")]
    if names == ["none"]:
        return []
    return [x if imports.is_meant(x) else one_of("--measure", x, MEASURES) for x in names]


def use_compilation_cache() -> None:
    """Keep compiled programs between commands, unless the user has chosen a place already."""
    import jax

    from damavl_jax.files.access import cache_folder

    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        folder = cache_folder() / _processor()
        try:
            writable_folder(folder)
        except InputError:
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _processor() -> str:
    """Machines that share a home folder must not share native code for another instruction set."""
    import hashlib
    import platform

    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    listed = (line for line in lines if line.startswith(("flags", "Features")))
    features = next(listed, None) or platform.processor()  # Windows names the family and model.
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:8]}"


def writable_folder(folder: str | os.PathLike) -> Path:
    """Create `folder` and try it, so that no run ends with nowhere to put its results."""
    path = Path(os.path.expanduser(folder))
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        cause = "it is a file" if path.is_file() else error.strerror
        raise InputError(f"cannot write into {path}: {cause}. Choose another folder.") from None
    return path
