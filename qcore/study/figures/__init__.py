"""Drawing code that notebooks share."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from qcore.result import Result


def draw_controls(results: Mapping[str, Result], title: str, columns: int = 3) -> Figure:
    """A panel of lanes for each titled result."""
    rows, lanes = -(-len(results) // columns), len(next(iter(results.values())).schedule.names)
    figure, axes = plt.subplots(
        rows, columns, figsize=(8, 0.3 + rows * (1.4 + 0.27 * lanes)), sharey=True, squeeze=False
    )
    for index, (ax, (name, result)) in enumerate(zip(axes.flat, results.items(), strict=False)):
        result.plot(ax)
        ax.set(title=f"{name}\n{ax.get_title()}", ylabel="" if index % columns else "control")
    for ax in axes.flat[len(results) :]:
        ax.axis("off")
    figure.suptitle(title)
    return figure
