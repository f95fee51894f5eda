"""Drawing code that notebooks share."""

from collections.abc import Mapping

import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
from cycler import cycler
from matplotlib.figure import Figure

from ..drawing import COLOURS
from ..result import Result

#: The colour and marker of each of the paper's four methods, the same in every figure.
METHOD_STYLES = {
    "discrete": {"color": COLOURS[7], "marker": "s"},
    "baseline": {"color": COLOURS[1], "marker": "o"},
    "objective": {"color": COLOURS[2], "marker": "^"},
    "deviation": {"color": COLOURS[4], "marker": "D"},
}


def use_style() -> None:
    pd.set_option("display.max_rows", 200, "display.max_columns", 40, "display.max_colwidth", 200)
    mpl.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=COLOURS),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 10,
            "figure.constrained_layout.use": True,
            "figure.dpi": 80,
            "font.size": 9.5,
            "legend.frameon": False,
        }
    )


def draw_controls(results: Mapping[str, Result], title: str, columns: int = 3) -> Figure:
    """A panel of lanes for each titled result."""
    rows, lanes = -(-len(results) // columns), len(next(iter(results.values())).schedule.names)
    figure, axes = plt.subplots(
        rows, columns, figsize=(11, 0.3 + rows * (1.4 + 0.27 * lanes)), sharey=True, squeeze=False
    )
    for index, (ax, (name, result)) in enumerate(zip(axes.flat, results.items(), strict=False)):
        result.plot(ax)
        ax.set(title=f"{name}\n{ax.get_title()}", ylabel="" if index % columns else "control")
    for ax in axes.flat[len(results) :]:
        ax.axis("off")
    figure.suptitle(title)
    return figure
