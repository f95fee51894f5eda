"""One qubit on the Bloch sphere. The sphere is a flat projection, which draws fast enough to follow a slider."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from scipy.linalg import expm

from qcore._support.arrays import Array
from qcore.instances.systems import X, Y, Z
from qcore.objectives import StateTransfer
from qcore.operators import dense
from qcore.problem import Problem
from qcore.schedule import Schedule
from qcore.schedule.lanes import COLOURS

_ON = COLOURS[0]
_OFF = COLOURS[1]
_OFF_TO_ON = LinearSegmentedColormap.from_list("off to on", [_OFF, _ON])
_POINTS = 240  # along a path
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
    all_off, addition = (dense(operator) for operator in problem.generators)
    state = problem.objective.initial[:, 0]
    points = [vector(state)]
    values = []
    for (value,), length in zip(schedule.values, schedule.durations, strict=True):
        parts = int(_POINTS * length / schedule.duration) + 1
        propagator = expm(-1j * (all_off + value * addition) * length / parts)
        for _ in range(parts):
            state = propagator @ state
            points.append(vector(state))
            values.append(value)
    return np.array(points), np.array(values)


class Sphere:
    """The Bloch sphere on the axes `ax`, seen from the longitude `azimuth`, in degrees from the x axis."""

    def __init__(self, ax: Axes, azimuth: float) -> None:
        angle = np.radians(azimuth)
        self._ax = ax
        self._to_reader = np.array([np.cos(angle), np.sin(angle), np.tan(_ELEVATION)]) * np.cos(_ELEVATION)
        right = np.array([-np.sin(angle), np.cos(angle), 0])
        up = np.cross(self._to_reader, right)
        self._projection = np.column_stack([right, up])
        self._draw_frame()

    def draw_path(self, problem: Problem, schedule: Schedule) -> None:
        """Draw the qubit's path, coloured by the control. A star marks the goal, and a dot the end."""
        points, values = path(problem, schedule)
        self._draw_curve(points, _OFF_TO_ON(values), width=2.2)
        if isinstance(problem.objective, StateTransfer):
            goal = vector(problem.objective.target[:, 0])
            self._ax.plot(*goal @ self._projection, "*", color=COLOURS[2], markersize=17)
            # A flat picture can put two distant points on top of each other.
            miss = np.degrees(np.arccos(np.clip(goal @ points[-1], -1, 1)))
            self._ax.text(0, -1.38, f"ends {miss:.0f}° from the goal", ha="center", va="top", fontsize="small")
        self._ax.plot(*points[-1] @ self._projection, "o", color="black", markersize=5)

    def _draw_frame(self) -> None:
        ax = self._ax
        ax.add_patch(Circle((0, 0), 1, facecolor="0.97", edgecolor="0.6", linewidth=0.8))
        angles = np.linspace(0, 2 * np.pi, 80)
        equator = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
        self._draw_curve(equator, "0.6", width=0.7)
        x_end, y_end, north = self._projection
        for end, label in ((x_end, "x"), (y_end, "y")):
            ax.plot([0, end[0]], [0, end[1]], color="0.75", linewidth=0.7)
            ax.annotate(label, end * (1 + 0.22 / np.linalg.norm(end)), color="0.4", ha="center", va="center")
        ax.plot([0, 0], [-north[1], north[1]], color="0.75", linewidth=0.7)
        ax.text(0, 1.05, r"$|0\rangle$", ha="center", va="bottom")
        ax.text(0, -1.1, r"$|1\rangle$", ha="center", va="top")
        ax.set(xlim=(-1.3, 1.3), ylim=(-1.55, 1.2), aspect="equal")
        ax.axis("off")

    def _draw_curve(self, points: Array, colours: str | Array, width: float) -> None:
        """Draw a curve through P + 1 `points`, in one colour or in P. It is faint on the far side of the sphere."""
        flat = points @ self._projection
        pieces = LineCollection(list(np.stack([flat[:-1], flat[1:]], axis=1)), colors=colours, linewidths=width)
        is_in_front = points[1:] @ self._to_reader >= 0
        pieces.set_alpha(np.where(is_in_front, 1.0, _OPACITY_BEHIND).tolist())
        self._ax.add_collection(pieces)


def legend_entries(off: str = "off", on: str = "on") -> list[Line2D]:
    """What the colours and the marks of `Sphere.draw_path` mean."""
    return [
        Line2D([], [], color=_ON, linewidth=2.2, label=on),
        Line2D([], [], color=_OFF, linewidth=2.2, label=off),
        Line2D([], [], color="black", marker="o", markersize=5, linestyle="", label="final state"),
        Line2D([], [], color=COLOURS[2], marker="*", markersize=12, linestyle="", label="goal"),
    ]
