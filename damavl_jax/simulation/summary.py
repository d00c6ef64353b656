"""A result as a few lines of text."""

import xarray as xr

_ROWS = {
    "episode_gap": "episode gap",
    "output_gap": "output gap",
    "certificate": "certificate",
    "total_delay": "total delay",
    "pending": "pending visits",
    "skipped": "skipped visits",
    "observed_c": "observed C",
}


def describe(result: xr.Dataset) -> str:
    """The configuration, each quantity over the seeds at the last episode, and the notes."""
    end, seeds = result.isel(episode=-1), result.sizes["seed"]
    rows = {label: end[name] for name, label in _ROWS.items() if name in end}
    if "value" in end:
        rows |= {
            f"value of {name!r}": end.value.sel(agent=name) for name in end.agent.values.tolist()
        }
    width = max(map(len, rows))
    lines = [
        f"{result.algorithm} ({result.preset} preset) on {result.game}, delays {result.delays}",
        f"{seeds:,} seeds x {result.episodes:,} episodes, gap: {result.gap_kind}",
        *([f"Read {result.delay_source}"] if "delay_source" in result.attrs else []),
        "",
        " " * width + "".join(f"{title:>12}" for title in ("mean", "min", "max")),
    ]
    for label, row in rows.items():
        numbers = (row.values.mean(dtype=float), row.values.min(), row.values.max())
        lines.append(label.ljust(width) + "".join(f"{x:>12.4g}" for x in numbers))
    rate = seeds * result.episodes / result.run_seconds
    lines += [
        "",
        f"Compiled in {result.compile_seconds:.1f} s, ran in {result.run_seconds:.1f} s "
        f"({rate:,.0f} episodes/s) on {result.device}.",
        *(f"Note: {note}" for note in result.notes.splitlines()),
    ]
    return "\n".join(lines)
