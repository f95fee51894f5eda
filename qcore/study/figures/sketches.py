"""Pictures of the hardware and of the ideas, which open the notebooks."""

from collections.abc import Sequence
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcore._support.arrays import Array
from qcore.instances import systems
from qcore.schedule.lanes import COLOURS

_ARROW = {"arrowstyle": "-|>", "color": "0.2"}


def three_systems() -> Figure:
    """A spin glass, a three-level transmon, and a grid of gmon qubits."""
    figure, (glass, ladder, grid) = plt.subplots(1, 3, figsize=(8, 2.9))
    couplings = systems.couplings(6, 1)
    places = _on_a_circle(6)
    for i, j in combinations(range(6), 2):
        colour = COLOURS[0] if couplings[i, j] < 0 else COLOURS[1]
        glass.plot(*places[[i, j]].T, color=colour, linewidth=0.3 + 5 * abs(couplings[i, j]))
    nodes_at(glass, places, first=1)
    glass.set(title="Energy: a spin glass", aspect="equal", xlim=(-1.4, 1.4), ylim=(-1.6, 1.3))
    glass.text(0, -1.5, "blue: $J_{ij} < 0$, orange: $J_{ij} > 0$", ha="center")

    for level, height in enumerate((0, 1, 1.85)):
        ladder.hlines(height, 0, 1, color="0.2" if level < 2 else "0.6", linewidth=2.5)
        ladder.text(-0.05, height, rf"$|{level}\rangle$", ha="right", va="center")
    for low, high, colour, label in ((0, 1, COLOURS[0], "the gate"), (1, 1.85, COLOURS[1], "leakage")):
        ladder.annotate("", (0.4, high), (0.4, low), arrowprops={"arrowstyle": "<|-|>", "color": colour})
        ladder.text(0.47, (low + high) / 2, label, color=colour, va="center")
    ladder.set(title="NOT: a transmon with a third level", xlim=(-0.4, 1.3), ylim=(-0.4, 2.1))

    sites = np.array([(column, -row) for row in range(3) for column in range(2)], float)
    for one, other in combinations(sites, 2):
        if np.abs(one - other).sum() == 1:
            grid.plot(*np.transpose([one, other]), color=COLOURS[2], linewidth=4)
    nodes_at(grid, sites, first=1)
    for height, label in ((0.2, "charge line"), (-0.2, "flux line")):
        grid.annotate(label, (1.2, height / 3), (1.8, height), va="center", arrowprops=_ARROW)
    grid.annotate("coupler", (1.05, -1.5), (1.8, -1.5), va="center", arrowprops=_ARROW)
    grid.set(title="Circuit: gmon qubits on a grid", aspect="equal", xlim=(-0.6, 3.1), ylim=(-2.5, 0.5))
    for ax in (glass, ladder, grid):
        ax.axis("off")
    return figure


def graph(ax: Axes, nodes: int, edges: Sequence[tuple[int, int]], sides: int = 0) -> None:
    """Draw a graph. Bit i of `sides` is the side of node i, and the edges between the two sides are the cut."""
    places = _on_a_circle(nodes)
    side = sides >> np.arange(nodes) & 1
    for i, j in edges:
        is_cut = side[i] != side[j]
        ax.plot(*places[[i, j]].T, color=COLOURS[1] if is_cut else "0.6", linewidth=2.5 if is_cut else 1.2)
    nodes_at(ax, places, 0, ["#9ecae9" if bit else "white" for bit in side])
    ax.set(aspect="equal", xlim=(-1.25, 1.25), ylim=(-1.25, 1.25))
    ax.axis("off")


def calibration_loop() -> Figure:
    """The steps of `calibrate`."""
    steps = ["Choose probes\nnear the schedule", "Measure them\non the device", "Fit the errors\nof the model"]
    steps += ["Tune the times\nin that fit", "Judge with\nfresh shots"]
    figure, ax = boxes(steps, orange=(1, 4))
    ax.plot([3, 3, 0], [-0.4, -0.75, -0.75], color="0.2", linewidth=1)
    ax.annotate("", (0, -0.4), (0, -0.77), arrowprops=_ARROW)
    ax.text(1.5, -0.7, "three rounds", ha="center", style="italic")
    ax.set(xlim=(-0.5, 4.5), ylim=(-0.85, 0.5))
    return figure


def boxes(texts: Sequence[str], orange: Sequence[int]) -> tuple[Figure, Axes]:
    """A flow chart with a box for each of the `texts`, at x = 0, 1, …. Those that are not `orange` are blue."""
    figure, ax = plt.subplots(figsize=(8, 1.7))
    for x, text in enumerate(texts):
        colour = "#fbe8c2" if x in orange else "#cfe6f5"
        ax.add_patch(plt.Rectangle((x - 0.43, -0.4), 0.86, 0.8, facecolor=colour, edgecolor="0.3"))
        ax.text(x, 0, text, ha="center", va="center")
        if x:
            ax.annotate("", (x - 0.42, 0), (x - 0.58, 0), arrowprops=_ARROW)
    ax.axis("off")
    return figure, ax


def _on_a_circle(count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.sin(angles), np.cos(angles)])


def nodes_at(ax: Axes, places: Array, first: int, colours: list[str] | str = "white") -> None:
    """Draw a circle at each of the `places`, numbered from `first` on."""
    ax.scatter(places[:, 0], places[:, 1], 300, colours, edgecolors="0.2", zorder=3)
    for number, (x, y) in enumerate(places, first):
        ax.text(x, y, str(number), ha="center", va="center", zorder=4)
