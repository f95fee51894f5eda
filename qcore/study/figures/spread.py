"""The layout of the figures in the notebook `spread`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter

from qcore.study import paper, rules
from qcore.study.figures import panel_grid
from qcore.study.style import METHOD_STYLES

_COLUMNS = 3
_LOWEST = 1e-9  # smaller objectives are drawn here
_MOST_TV = 64  # above every TV of the paper's Table 9


def clouds(by_seed: pd.DataFrame, printed: pd.DataFrame) -> Figure:
    """A panel for each row of the paper, with our seeded runs as small dots and its entries as hollow markers."""
    figure, panels = _panels(list(by_seed.index.unique("row")))
    for row, ax in panels.items():
        for method in paper.METHODS:
            style = METHOD_STYLES[method]
            ours = by_seed.loc[row].loc[method]
            theirs = printed.loc[row, method]
            ax.plot(ours["tv"], ours["objective"].clip(_LOWEST), ".", color=style["color"], alpha=0.55)
            lowest = max(theirs["paper_objective"], _LOWEST)
            ax.plot(theirs["paper_tv"], lowest, markerfacecolor="none", markersize=10, markeredgewidth=1.6, **style)
        _finish(ax, "TV")

    key = [Line2D([], [], color="0.3", marker=".", linestyle="", label="one of our runs (hollow: the paper's)")]
    for method, name in paper.METHODS.items():
        key.append(Line2D([], [], linestyle="", markerfacecolor="none", label=name, **METHOD_STYLES[method]))
    figure.legend(handles=key, loc="outside upper center", ncols=3)
    return figure


def equal_tv(curves: pd.DataFrame, compared: pd.DataFrame) -> Figure:
    """A panel for each row of the paper, with the curve of each side over the budgets that were compared."""
    figure, panels = _panels(list(compared.index))
    for row, ax in panels.items():
        curve = curves.loc[row]
        first = int(np.isfinite(curve[["new", "baseline"]]).all(axis=1).argmax())
        last = first + compared.loc[row, ["new", "equal", "baseline"]].sum() - 1
        shown = curve.loc[: min(last + 2, _MOST_TV)]
        for side, method, line, label in (
            ("new", "objective", "-", "the better of Obj + STO and Cdiff + STO"),
            ("baseline", "baseline", "--", paper.METHODS["baseline"]),
        ):
            ax.step(shown.index, shown[side], line, where="post", color=METHOD_STYLES[method]["color"], label=label)
        ax.set_title(f"{row}: {compared.loc[row, 'lower']} is lower")
        _finish(ax, "budget of switches" + (f" (counted to {last})" if last > _MOST_TV else ""))
    title = f"Objectives below {rules.FLOOR:g} count as equal"
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2, title=title)
    return figure


def _panels(rows: list[str]) -> tuple[Figure, dict[str, Axes]]:
    figure, axes = panel_grid(len(rows), min(_COLUMNS, len(rows)))
    for ax in axes[::_COLUMNS]:
        ax.set_ylabel("objective")
    panels = dict(zip(rows, axes, strict=True))
    for row, ax in panels.items():
        ax.set_title(row)
    return figure, panels


def _finish(ax: Axes, label: str) -> None:
    if ax.dataLim.y1 > 10 * ax.dataLim.y0:
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.margins(0.1)
    if ax.dataLim.y1 < 1.05 * ax.dataLim.y0:  # or the scale would magnify how the paper rounds its last digit
        ax.set_ylim(0.95 * ax.dataLim.y0, 1.05 * ax.dataLim.y1)
    ax.set_xlabel(label)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
