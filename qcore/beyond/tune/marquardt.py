"""Levenberg-Marquardt on the durations, for long sequences whose goal is a set of equations.

It works in coordinates that may have any values, so that no step meets a bound.
"""

from collections.abc import Callable
from itertools import accumulate, pairwise
from operator import xor

import numpy as np
from scipy.linalg import blas, lapack

from qcore._support.arrays import Array
from qcore.beyond.drafts import Draft, values_of
from qcore.evolution import Chain, Dynamics

SLIVER = 1e-4  # of the mean length

_MAX_ITERATIONS = 400
_SLOW = 0.85  # the share of the value that is left after a window, at which a run above the threshold is given up
_STALLED = 0.999  # and any run
_LEAST_SHIFT = 1e-14  # of the Gram matrix's trace


class Coordinates:
    """The durations of a fixed sequence as they are, with any sign and any sum. That suits periodic pulses."""

    window = 4  # iterations over which progress is judged; a start is so cheap here that another one beats waiting
    first_damping = 0.2

    def __init__(self, chain: Chain, start: Array) -> None:
        self._chain = chain
        self.start = start

    def scaled(self, point: Array) -> Array:
        """The point that stands for `point`, and whose durations have the right sum."""
        return point

    def linearize(self, point: Array) -> tuple[float, Array, Array]:
        """As `Chain.linearize`, but in these coordinates."""
        return self._chain.linearize(point)


class Roots(Coordinates):
    """Each duration is the dwell plus the square of a root, and the squares are scaled to keep their sum."""

    window = 12
    first_damping = 1.0

    def __init__(self, chain: Chain, durations: Array, dwell: float) -> None:
        slack = np.maximum(durations - dwell, 0)
        self._dwell = dwell
        self._spare = slack.sum()
        super().__init__(chain, self.scaled(roots_of(slack)))

    def scaled(self, point: Array) -> Array:
        return point * np.sqrt(self._spare / (point @ point))

    def linearize(self, point: Array) -> tuple[float, Array, Array]:
        value, residual, jacobian = self._chain.linearize(self._dwell + point**2)
        jacobian -= point**2 @ jacobian / self._spare
        jacobian *= 2 * point[:, None]
        return value, residual, jacobian


class Crossing(Roots):
    """Coordinates in which the switches of different free controls may pass each other.

    In a fixed sequence, two switches that want to change places meet and stick, and one duration is lost as a
    parameter. Here the time between two switches of one control is the square of a root, the squares of each control
    are scaled to fill the duration, and the sequence follows from them.
    """

    def __init__(self, dynamics: Dynamics, draft: Draft, controls: int) -> None:
        self._dynamics = dynamics
        self._first = draft.patterns[0]
        self._duration = sum(draft.durations)
        values = values_of(draft.patterns, controls)
        # The switches are listed control by control, and those of one control by time.
        self._switched, boundaries = np.diff(values, axis=0).T.nonzero()
        times = np.cumsum(draft.durations)[boundaries]
        self._counts = np.bincount(self._switched, minlength=controls) + 1  # of stretches
        self._firsts = self._counts.cumsum() - self._counts
        self._before = np.arange(len(times)) + self._switched  # the stretch that each switch ends
        ends = np.full(self._counts.sum(), self._duration)
        ends[self._before] = times
        starts = np.zeros(len(ends))
        starts[self._before + 1] = times
        self.start = self.scaled(roots_of(ends - starts))
        self._order = np.empty(0, np.intp)

    def scaled(self, point: Array) -> Array:
        totals = np.add.reduceat(point**2, self._firsts)
        return point * np.sqrt(self._duration / totals).repeat(self._counts)

    def linearize(self, point: Array) -> tuple[float, Array, Array]:
        order, durations = self._sorted(point)
        if not np.array_equal(order, self._order):
            self._order = order
            self._chain = self._dynamics.chain(values_of(self._patterns(order), len(self._counts)))
        value, residual, by_duration = self._chain.linearize(durations)
        # A longer stretch delays all later switches of its control.
        jacobian = np.zeros((len(point), len(residual)))
        jacobian[self._before[order]] = by_duration[:-1] - by_duration[1:]
        for first, after in pairwise([*self._firsts, len(point)]):
            own = jacobian[first:after]
            np.cumsum(own[::-1], axis=0, out=own[::-1])
            own -= point[first:after] ** 2 @ own / self._duration
        jacobian *= 2 * point[:, None]
        return value, residual, jacobian

    def draft(self, roots: Array) -> Draft:
        """The schedule at these roots. One control switches at a time."""
        order, durations = self._sorted(roots)
        return Draft(self._patterns(order), durations.tolist())

    def _sorted(self, roots: Array) -> tuple[Array, Array]:
        """The switches in the order of their times, and the durations between them."""
        ends = np.cumsum(roots**2)
        times = (ends[self._before] - self._switched * self._duration).clip(0, self._duration)
        order = times.argsort(kind="stable")
        bounds = np.concatenate([[0.0], times[order], [self._duration]])
        return order, bounds[1:] - bounds[:-1]

    def _patterns(self, order: Array) -> list[int]:
        flips = [1 << control for control in self._switched[order].tolist()]
        return list(accumulate(flips, xor, initial=self._first))


def roots_of(lengths: Array) -> Array:
    """Their square roots, but none of 0, which could never move."""
    return np.sqrt(np.maximum(lengths, SLIVER * lengths.mean()))


def marquardt(
    coordinates: Coordinates, goal: float, threshold: float, may_go_on: Callable[[], bool]
) -> tuple[Array, float]:
    """A point with a value of at most `goal`, or where progress ended, and its value.

    A run that crawls above `threshold` is given up early. `may_go_on` is asked before every further evaluation.
    """
    point = coordinates.start
    value, residual, jacobian = coordinates.linearize(point)
    solve = None
    damping = coordinates.first_damping
    history = [value]
    while value > goal and len(history) < _MAX_ITERATIONS and may_go_on():
        solve = solve or _solver(jacobian, residual)
        trial = coordinates.scaled(point + solve(damping * value**0.5))
        found = coordinates.linearize(trial)
        if found[0] < value:
            point = trial
            value, residual, jacobian = found
            solve = None
            damping /= 3
        else:
            damping *= 4
        history.append(value)
        stalled = _SLOW if value > threshold else _STALLED
        if len(history) > coordinates.window and value > stalled * history[-1 - coordinates.window]:
            break
    return point, value


def _solver(jacobian: Array, residual: Array) -> Callable[[float], Array]:
    """The step as a function of the damping, which is relative to the mean curvature."""
    is_wide = jacobian.shape[0] < jacobian.shape[1]  # the smaller of the two Gram matrices will do
    gram = blas.dsyrk(1.0, jacobian.T, trans=is_wide, lower=True)
    right_side = jacobian @ residual if is_wide else residual

    def solve(damping: float) -> Array:
        matrix = gram.copy("F")
        matrix.flat[:: len(gram) + 1] += max(damping / len(gram), _LEAST_SHIFT) * gram.trace()
        _, solution, has_failed = lapack.dposv(matrix, right_side, lower=True, overwrite_a=True)
        if has_failed:
            return np.zeros(len(jacobian))
        return solution if is_wide else jacobian @ solution

    return solve
