"""The palette, and controls drawn as lanes. It takes arrays, so that a schedule can draw itself."""

from collections.abc import Sequence
from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from qcore._support.arrays import Array

#: The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#999999")
#: Objectives below this are at machine precision, and a log axis draws them here.
FLOOR = 1e-15
_LANE_COLOURS = COLOURS[:6]  # black and grey are for what is drawn over the lanes
_HEIGHT = 0.8  # of a lane; the rest up to 1 is the gap to the next
_FLAT = 1e-6  # a curve whose size times the duration is below this is drawn as flat


def new_axes(height: float = 3.2) -> Axes:
    """The axes of a new figure that is `height` inches high."""
    _, ax = plt.subplots(figsize=(7, height), layout="constrained")
    ax.set_prop_cycle(color=COLOURS)
    return ax


def draw_lanes(values: Array, times: Array, names: Sequence[str], levels: ArrayLike | None, ax: Axes | None) -> Axes:
    """One lane per control, the first on top. A full lane is on, and `levels` are written at its edges."""
    count = len(names)
    if ax is None:
        inches_per_lane = 0.3 if levels is None else 0.6
        ax = new_axes(1.2 + inches_per_lane * count)

    is_binary = np.isin(values, (0, 1)).all()
    bases = _bases(count)
    for base, column, colour in zip(bases, values.T, cycle(_LANE_COLOURS)):
        tops = base + _HEIGHT * column
        ax.axhspan(base, base + _HEIGHT, color="0.94", linewidth=0, zorder=0)
        ax.stairs(tops, times, baseline=base, fill=True, color=colour)
        if is_binary:  # the outline keeps the shortest pulse visible
            ax.stairs(tops, times, baseline=base, color=colour, linewidth=0.5)

    ax.set_yticks(bases + _HEIGHT / 2, names, parse_math=False, usetex=False)
    ax.set(xlim=(0, times[-1]), ylim=(-0.1, count - 0.1), xlabel="time", ylabel="control")
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "right", "top"]].set_visible(False)
    if levels is not None:
        amplitudes = [f"{level:.4g}" for level in np.broadcast_to(levels, (count, 2)).ravel()]
        edges = bases[:, None] + [0, _HEIGHT]
        ax.secondary_yaxis("right", ylabel="amplitude").set_yticks(edges.ravel(), amplitudes)
    return ax


def draw_over_lanes(ax: Axes, times: Array, curves: Array, label: str) -> None:
    """Draw a column of `curves` in each lane, with 0 in the lane's middle and one scale for all."""
    largest = float(np.abs(curves).max())
    # Stretching what is only floating-point error would show a structure that is not there.
    scale = _HEIGHT / 2 / max(largest, _FLAT / times[-1])
    for patch in ax.patches:
        patch.set_alpha(0.45)
    middles = _bases(curves.shape[1]) + _HEIGHT / 2
    for middle, curve in zip(middles, curves.T, strict=True):
        ax.axhline(middle, color="0.3", linewidth=0.6, linestyle=":")
        (line,) = ax.plot(times, middle + scale * curve, color="black", linewidth=1.4)
    line.set_label(f"{label} (dotted: 0; largest size: {largest:.2g})")
    ax.legend(
        handles=[line], loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0, fontsize="small"
    )


def _bases(count: int) -> Array:
    """The height of each lane's lower edge."""
    return np.arange(count)[::-1]
