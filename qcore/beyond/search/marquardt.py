"""Levenberg-Marquardt on the durations, for long sequences whose goal is a set of equations.

Each duration is the dwell plus a square, and the squares are scaled to fill the total time, so no step meets a bound.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from qcore._support.arrays import Array
from qcore.evolution import Chain

SLIVER = 1e-4  # of the mean length

_MAX_ITERATIONS = 400
_WINDOW = 12  # iterations over which progress is judged
_SLOW = 0.85  # the share of the value that is left after them, at which a run above the threshold is given up
_STALLED = 0.999  # and any run
_BRIEF_WINDOW = 4  # without bounds, a start is so cheap that another one beats waiting
_BRISK = 0.8
_FIRST_DAMPING = 0.2
_SINGLE_PRECISION = 1e-7  # of the Gram matrix's trace: with this much damping, it gives as good a step at half the cost


class Coordinates(ABC):
    """A schedule as a function of roots, which may have any values. `start` holds those of the first schedule."""

    start: Array

    @abstractmethod
    def scaled(self, roots: Array) -> Array:
        """The multiple of `roots` whose squares fill the time."""

    @abstractmethod
    def linearize(self, roots: Array) -> tuple[float, Array, Array]:
        """As `Chain.linearize`, but in scaled roots."""


class _InOrder(Coordinates):
    """One root for each segment of a fixed sequence."""

    def __init__(self, chain: Chain, slack: Array, dwell: float) -> None:
        self._chain = chain
        self._dwell = dwell
        self._spare = slack.sum()
        self.start = self.scaled(roots_of(slack))

    def scaled(self, roots: Array) -> Array:
        return roots * np.sqrt(self._spare / (roots @ roots))

    def linearize(self, roots: Array) -> tuple[float, Array, Array]:
        value, residual, jacobian = self._chain.linearize(self._dwell + roots**2)
        jacobian -= roots**2 @ jacobian / self._spare
        jacobian *= 2 * roots[:, None]
        return value, residual, jacobian


def roots_of(lengths: Array) -> Array:
    """Their square roots, but none of 0, which could never move."""
    return np.sqrt(np.maximum(lengths, SLIVER * lengths.mean()))


def marquardt(
    chain: Chain, durations: Array, dwell: float, goal: float, threshold: float, may_go_on: Callable[[], bool]
) -> tuple[Array, float]:
    """`least_squares` on the durations of a fixed sequence, each of which stays at or above `dwell`."""
    slack = np.maximum(durations - dwell, 0)
    if not slack.any():
        return durations, chain.value(durations)
    roots, value = least_squares(_InOrder(chain, slack, dwell), goal, threshold, may_go_on)
    return dwell + roots**2, value


def least_squares(
    coordinates: Coordinates, goal: float, threshold: float, may_go_on: Callable[[], bool]
) -> tuple[Array, float]:
    """Roots with a value of at most `goal`, or where progress ended, and their value.

    A run that crawls above `threshold` is given up early. `may_go_on` is asked before every further evaluation.
    """
    roots = coordinates.start
    value, residual, jacobian = coordinates.linearize(roots)
    solve = None
    damping = 1.0
    history = [value]
    while value > goal and len(history) < _MAX_ITERATIONS and may_go_on():
        solve = solve or _solver(jacobian, residual)
        trial = coordinates.scaled(roots + solve(damping * value**0.5))
        found = coordinates.linearize(trial)
        if found[0] < value:
            roots = trial
            value, residual, jacobian = found
            solve = None
            damping /= 2.5
        else:
            damping *= 4
        history.append(value)
        stalled = _SLOW if value > threshold else _STALLED
        if len(history) > _WINDOW and value > stalled * history[-1 - _WINDOW]:
            break
    return roots, value


def unbounded_marquardt(
    chain: Chain, durations: Array, goal: float, may_go_on: Callable[[], bool]
) -> tuple[Array, float]:
    """As `marquardt`, for periodic pulses, whose durations may have any sign and any sum. It gives up sooner."""
    value, residual, jacobian = chain.linearize(durations)
    gram = jacobian @ jacobian.T
    damping = _FIRST_DAMPING
    history = [value]
    while value > goal and len(history) < _MAX_ITERATIONS and may_go_on():
        shift = max(damping * value**0.5, 1e-13) * gram.trace() / len(gram)
        _, step, has_failed = lapack.dposv(gram + shift * np.eye(len(gram)), jacobian @ residual)
        if has_failed:
            break
        found = chain.linearize(durations + step)
        if found[0] < value:
            durations = durations + step
            value, residual, jacobian = found
            gram = jacobian @ jacobian.T
            damping /= 3
        else:
            damping *= 4
        history.append(value)
        if len(history) > _BRIEF_WINDOW and value > _BRISK * history[-1 - _BRIEF_WINDOW]:
            break
    return durations, value


def _solver(jacobian: Array, residual: Array) -> Callable[[float], Array]:
    """The step in the roots as a function of the damping, which is relative to the mean curvature."""
    is_wide = jacobian.shape[0] < jacobian.shape[1]  # the smaller of the two Gram matrices will do
    unit = np.linalg.norm(jacobian) or 1.0
    jacobian /= unit
    grams: dict[bool, Array] = {}

    def solve(damping: float) -> Array:
        shift = max(damping / min(jacobian.shape), 1e-14)
        is_single = shift > _SINGLE_PRECISION
        kind, syrk, posv = (np.float32, blas.ssyrk, lapack.sposv) if is_single else (float, blas.dsyrk, lapack.dposv)
        if is_single not in grams:
            grams[is_single] = syrk(1.0, jacobian.T.astype(kind, copy=False), trans=is_wide, lower=True)
        matrix = grams[is_single].copy("F")
        matrix[np.diag_indices(len(matrix))] += shift
        right_side = jacobian @ residual if is_wide else residual
        _, solution, has_failed = posv(matrix, right_side, lower=True, overwrite_a=True)
        if has_failed:
            return np.zeros(len(jacobian))
        return (solution if is_wide else jacobian @ solution) / unit

    return solve
