"""Drawing code that notebooks share."""

import math
from collections.abc import Mapping

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcore.result import Result


def draw_controls(results: Mapping[str, Result], title: str, columns: int = 3) -> Figure:
    """A panel of lanes for each titled result."""
    lanes = len(next(iter(results.values())).schedule.names)
    figure, axes = panel_grid(len(results), columns, height=1.4 + 0.27 * lanes, margin=0.3, sharey=True)
    for index, (name, result) in enumerate(results.items()):
        ax = result.plot(axes[index])
        ax.set(title=f"{name}\n{ax.get_title()}", ylabel="" if index % columns else "control")
    figure.suptitle(title)
    return figure


def panel_grid(
    count: int, columns: int, *, height: float = 2.2, margin: float = 0.7, sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels in `columns` columns. Each row is `height` inches high, and the heading `margin`."""
    rows = math.ceil(count / columns)
    figure, axes = plt.subplots(rows, columns, figsize=(8, margin + rows * height), sharey=sharey, squeeze=False)
    for ax in axes.flat[count:]:
        ax.axis("off")
    return figure, list(axes.flat[:count])
