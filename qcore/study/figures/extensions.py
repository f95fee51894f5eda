"""Small layouts that the notebooks beyond the paper share."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcore._support.arrays import Array
from qcore.schedule.lanes import COLOURS, FLOOR


def panels(count: int, height: float = 3.6, *, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    figure, axes = plt.subplots(1, count, figsize=(min(8, 2.5 + 4.5 * count), height), sharey=sharey, squeeze=False)
    return figure, list(axes[0])


def curves(ax: Axes, table: pd.DataFrame, x: str, y: str, by: str, *, floor: float = FLOOR, **labels: str) -> None:
    """A line for each value of `by`, on a log axis. Repeats of an x give the median, and a band of the quartiles."""
    for index, (name, part) in enumerate(table.reset_index().groupby(by, sort=False)):
        low, middle, high = part.groupby(x)[y].quantile([0.25, 0.5, 0.75]).clip(lower=floor).unstack().T.to_numpy()
        places, colour = np.unique(part[x]), COLOURS[index % len(COLOURS)]
        ax.plot(places, middle, marker="osD^vP*X"[index % 8], markersize=4, color=colour, label=name)
        ax.fill_between(places, low, high, color=colour, alpha=0.15, linewidth=0)
    ax.set(**{"yscale": "log", "xlabel": x, "ylabel": y.replace("_", " "), **labels})
    ax.legend()


def waveform(samples: Array, clock: float, names: tuple[str, ...], unit: str, title: str) -> Figure:
    figure, axes = plt.subplots(
        len(names), 1, figsize=(8, 1 + 1.3 * len(names)), sharex=True, sharey=True, squeeze=False
    )
    edges = clock * np.arange(len(samples) + 1)
    for ax, name, column, colour in zip(axes[:, 0], names, samples.T, COLOURS, strict=False):
        ax.stairs(column, edges, baseline=None, color=colour)
        ax.plot(edges[:-1] + clock / 2, column, ".", color=colour, markersize=4)
        ax.set_ylabel(f"{name} ({unit})")
    axes[0, 0].set_title(title)
    axes[-1, 0].set(xlabel="time (ns), with a dot for each sample", xlim=(0, edges[-1]))
    return figure


def shares(ax: Axes, samples: Mapping[str, Array], label: str) -> None:
    """How often each whole number occurs in each of two samples."""
    bars(ax, {name: np.bincount(values) / len(values) for name, values in samples.items()}, label)


def bars(ax: Axes, probabilities: Mapping[str, Array], label: str) -> None:
    """Two distributions over the whole numbers, side by side."""
    for shift, (name, heights) in zip((-0.2, 0.2), probabilities.items(), strict=True):
        ax.bar(np.arange(len(heights)) + shift, heights, 0.4, label=name)
    ax.set(xlabel=label, ylabel="share")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.legend(loc="upper left")
