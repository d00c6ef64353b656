"""The paper's Figure 1, from the results of `paper.run`."""

import xarray as xr
from matplotlib.figure import Figure

from damavl_jax.plot import curves

PANELS = {
    "Delay sequence 1": {"damavl": "DA-MAVL", "naive": "naive"},
    "DA-MAVL under longer delays": {
        "damavl": "sequence 1 ($d_{max}$ = 20)",
        "damavl-x4": "sequence 2 ($d_{max}$ = 80)",
        "damavl-x9": "sequence 3 ($d_{max}$ = 180)",
    },
    "Lost rewards": {
        "skip": "the paper's metric (skip)",
        "skip-age": "the previous metric (skip-age)",
        "no-skipping": "no skipping",
    },
}
"""Each panel's title, and the label of each of its runs."""


def figure_one(result: xr.Dataset, policy: str) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for ax, (title, runs) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        for run in runs:
            curves.gap(result.sel(run=run), ax, policy=policy)
        ax.legend(ax.get_lines(), runs.values(), frameon=False, fontsize="small")
        ax.set(xlim=(0, result.episodes), ylim=(min(0, ax.dataLim.y0), None))
        ax.set_title(title, fontsize="medium")
        if not ax.get_subplotspec().is_first_col():
            ax.set_ylabel("")
    spread = f"mean of {result.sizes['seed']:,} seeds with its 95% confidence band"
    figure.suptitle(f"The paper's game and preset: {spread}", fontsize="medium")
    return figure
