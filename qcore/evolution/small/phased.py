"""Free phases in a compiled chain: each angle is one more segment, whose length is not the search's to choose."""

import numpy as np

from qcore._support.arrays import Array
from qcore.evolution.chains import Chain

_MAX_STEPS = 30
_SETTLED = 1e-8  # the gain of a further step, relative to the objective, below which it is predicted and not taken
_PRECISION = 1e-17


class PhasedChain(Chain):
    """The least value of the `extended` chain over its last segments, which are the angles.

    It starts from the best point of `grid`, and then follows that minimum from call to call. So it serves a descent,
    and its value is never below the true objective.
    """

    def __init__(self, extended: Chain, grid: Array, longest_step: float) -> None:
        self._extended = extended
        self._grid = grid
        self._longest_step = longest_step
        self._angles: Array | None = None
        self._last = (np.empty(0), np.empty((0, 0)))  # the durations, and how the angles respond to them

    def value(self, durations: Array) -> float:
        return self.derivatives(durations)[0]

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        count = len(durations)
        point = np.concatenate([durations, self._first_angles(durations)])
        for _ in range(_MAX_STEPS):
            value, gradient, hessian = self._extended.derivatives(point)
            inverse = _convex_inverse(hessian[count:, count:])
            step = -inverse @ gradient[count:]
            gain = -float(step @ gradient[count:]) / 2
            if gain < _SETTLED * value + _PRECISION:
                break
            point[count:] += step / max(1.0, float(abs(step).max()) / self._longest_step)
        coupling = hessian[count:, :count]
        response = -inverse @ coupling
        self._angles = point[count:]
        self._last = (point[:count], response)
        return value, gradient[:count] + step @ coupling, hessian[:count, :count] + coupling.T @ response

    def _first_angles(self, durations: Array) -> Array:
        if self._angles is not None:
            before, response = self._last
            change = response @ (durations - before)
            if abs(change).max() < 2 * self._longest_step:
                return self._angles + change
        table = np.empty((len(self._grid), len(durations) + self._grid.shape[1]))
        table[:, : len(durations)] = durations
        table[:, len(durations) :] = self._grid
        return self._grid[self._extended.values(table).argmin()]


def _convex_inverse(curvature: Array) -> Array:
    """The inverse of a matrix with the sizes of these curvatures, so that a step always leads down."""
    if len(curvature) == 1:
        return 1 / (abs(curvature) + 1e-9)
    sizes, axes = np.linalg.eigh(curvature)
    return (axes / (abs(sizes) + 1e-9)) @ axes.T
