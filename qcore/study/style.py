"""The look of the study's figures and tables."""

from typing import Any

import matplotlib as mpl
import pandas as pd
from cycler import cycler

from qcore.schedule.lanes import COLOURS

#: The colour and marker of each of the paper's four methods, the same in every figure.
METHOD_STYLES: dict[str, dict[str, Any]] = {
    "discrete": {"color": COLOURS[7], "marker": "s"},
    "baseline": {"color": COLOURS[1], "marker": "o"},
    "objective": {"color": COLOURS[2], "marker": "^"},
    "deviation": {"color": COLOURS[4], "marker": "D"},
}


def use_style() -> None:
    """Set Matplotlib's and pandas' defaults for the rest of the session. What a matplotlibrc sets comes first."""
    pd.set_option("display.max_rows", 200, "display.max_columns", 40, "display.max_colwidth", 200)
    ours: dict[Any, Any] = {
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": "medium",
        "figure.constrained_layout.use": True,
        "figure.dpi": 80,
        "font.size": 9.5,  # figures are at most 8 inches wide, so this is 7.5 points or more on a page
        "legend.frameon": False,
        "pdf.fonttype": 42,  # TrueType; journals refuse the default, Type 3
        "savefig.dpi": 160,
    }
    theirs = mpl.rc_params_from_file(mpl.matplotlib_fname(), use_default_template=False)
    mpl.rcParams.update({name: theirs.get(name, value) for name, value in ours.items()})
