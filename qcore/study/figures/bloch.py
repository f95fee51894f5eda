"""One qubit on the Bloch sphere. The sphere is a flat projection, which draws fast enough to follow a slider."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from qcore._support.arrays import Array
from qcore.instances.systems import X, Y, Z
from qcore.objectives import StateTransfer
from qcore.plots import states_along
from qcore.problem import Problem
from qcore.schedule import Schedule
from qcore.schedule.lanes import COLOURS

_ON = COLOURS[0]
_OFF = COLOURS[1]
_OFF_TO_ON = LinearSegmentedColormap.from_list("off to on", [_OFF, _ON])
_OPACITY_BEHIND = 0.4
_ELEVATION = np.radians(16)  # of the reader above the equator


def vector(state: Array) -> Array:
    """The point (⟨X⟩, ⟨Y⟩, ⟨Z⟩) of a qubit's `state`.

    >>> vector(np.array([0, 1]))
    array([ 0.,  0., -1.])
    """
    return np.array([np.vdot(state, pauli @ state).real for pauli in (X, Y, Z)])


def path(problem: Problem, schedule: Schedule) -> tuple[Array, Array]:
    """The P + 1 points that a qubit passes, and the value of its one control on each of the P pieces between them."""
    times, states = zip(*states_along(problem, schedule), strict=True)
    middles = np.add(times[:-1], times[1:]) / 2
    segments = schedule.times[1:-1].searchsorted(middles)
    return np.array([vector(state[:, 0]) for state in states]), schedule.values[segments, 0]


def draw_path(ax: Axes, problem: Problem, schedule: Schedule, azimuth: float) -> None:
    """Draw the qubit's path, coloured by the control. A star marks the goal, and a dot the end.

    The sphere is seen from the longitude `azimuth`, in degrees from the x axis.
    """
    angle = np.radians(azimuth)
    to_reader = np.array([np.cos(angle), np.sin(angle), np.tan(_ELEVATION)]) * np.cos(_ELEVATION)
    right = np.array([-np.sin(angle), np.cos(angle), 0])
    projection = np.column_stack([right, np.cross(to_reader, right)])
    _draw_frame(ax, projection)
    points, values = path(problem, schedule)
    _draw_curve(ax, projection, points, _OFF_TO_ON(values), width=2.2)
    if isinstance(problem.objective, StateTransfer):
        goal = vector(problem.objective.target[:, 0])
        ax.plot(*goal @ projection, "*", color=COLOURS[2], markersize=17)
        # A flat picture can put two distant points on top of each other.
        miss = np.degrees(np.arccos(np.clip(goal @ points[-1], -1, 1)))
        ax.text(0, -1.38, f"ends {miss:.0f}° from the goal", ha="center", va="top", fontsize="small")
    ax.plot(*points[-1] @ projection, "o", color="black", markersize=5)


def _draw_frame(ax: Axes, projection: Array) -> None:
    ax.add_patch(Circle((0, 0), 1, facecolor="0.97", edgecolor="0.6", linewidth=0.8))
    angles = np.linspace(0, 2 * np.pi, 80)
    equator = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
    _draw_curve(ax, projection, equator, "0.6", width=0.7)
    x_end, y_end, north = projection
    for end, label in ((x_end, "x"), (y_end, "y")):
        ax.plot([0, end[0]], [0, end[1]], color="0.75", linewidth=0.7)
        ax.annotate(label, end * (1 + 0.22 / np.linalg.norm(end)), color="0.4", ha="center", va="center")
    ax.plot([0, 0], [-north[1], north[1]], color="0.75", linewidth=0.7)
    ax.text(0, 1.05, r"$|0\rangle$", ha="center", va="bottom")
    ax.text(0, -1.1, r"$|1\rangle$", ha="center", va="top")
    ax.set(xlim=(-1.3, 1.3), ylim=(-1.55, 1.2), aspect="equal")
    ax.axis("off")


def _draw_curve(ax: Axes, projection: Array, points: Array, colours: str | Array, width: float) -> None:
    """Draw a curve through P + 1 `points`, in one colour or in P. It is faint on the far side of the sphere."""
    flat = points @ projection
    pieces = LineCollection(list(np.stack([flat[:-1], flat[1:]], axis=1)), colors=colours, linewidths=width)
    is_in_front = points[1:] @ np.cross(*projection.T) >= 0
    pieces.set_alpha(np.where(is_in_front, 1.0, _OPACITY_BEHIND).tolist())
    ax.add_collection(pieces)


def legend_entries(problem: Problem) -> list[Line2D]:
    """What the colours and the marks of `draw_path` mean."""
    off, on = problem.levels[0]
    return [
        Line2D([], [], color=_ON, linewidth=2.2, label=f"amplitude {on:+g}" if off else "drive on"),
        Line2D([], [], color=_OFF, linewidth=2.2, label=f"amplitude {off:+g}" if off else "drive off"),
        Line2D([], [], color="black", marker="o", markersize=5, linestyle="", label="final state"),
        Line2D([], [], color=COLOURS[2], marker="*", markersize=12, linestyle="", label="goal"),
    ]
