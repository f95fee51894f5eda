"""Coordinates in which the switches of different free controls may pass each other.

In a fixed sequence, two switches that want to change places meet and stick, and one duration is lost as a parameter.
Here each control has its own *stretches*, the times between its switches, and the sequence follows from them.
"""

from itertools import accumulate, pairwise
from operator import xor

import numpy as np

from qcore._support.arrays import Array
from qcore.beyond.drafts import Draft, values_of
from qcore.beyond.tune.marquardt import Roots, roots_of
from qcore.evolution import Dynamics


class Crossing(Roots):
    """Each stretch is the square of a root, and the squares of each control are scaled to fill the duration."""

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
