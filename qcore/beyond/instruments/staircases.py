"""A binary control with ramps, as a staircase that is a smooth function of the switching times.

The ramps are the binary control's moving average over one rise time r. So each switch k adds a ramp of its own, and
ramps that overlap need no special care:

    u(t) = u(before the first switch) + Σ_k jump_k · clip((t − t_k) / r + 1/2, 0, 1).

The staircase takes the mean of u over each tick of a grid. The grid stands still while the times t_k move.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from qcore._support.arrays import Array
from qcore.beyond.drafts import Draft
from qcore.beyond.limits import Limits
from qcore.beyond.polytope import ROUNDING, Polytope
from qcore.schedule import Schedule


@dataclass(frozen=True)
class Switches:
    """The K switches of a binary schedule with N controls, and where they may move.

    A lane holds switches that must keep their order, so that the controls stay in [0, 1]. Each free control has a lane
    of its own. Exclusive controls share one, in which a switch turns one control off and the next one on.
    """

    before: Array  # N values, until the first switch
    jumps: Array  # K × N, each −1, 0 or 1
    lanes: Array  # K, rising
    times: Array  # K, as given
    earliest: Array  # K
    latest: Array  # K

    @classmethod
    def of(cls, schedule: Schedule, rise_time: float, exclusive: bool, edges: bool) -> "Switches":
        """With `edges`, the schedule is off before and after, and no ramp reaches beyond its ends."""
        values = schedule.values
        times = schedule.times[1:-1]
        margin = 0.0
        if edges:
            values = np.pad(values, ((1, 1), (0, 0)))
            times = schedule.times
            margin = rise_time / 2

        jumps = np.diff(values, axis=0)
        if exclusive:
            lanes = np.zeros(len(times), int)
        else:
            lanes, rows = jumps.T.nonzero()
            times = times[rows]
            jumps = jumps[rows] * np.eye(values.shape[1])[lanes]

        earliest = np.full(len(times), margin)
        latest = np.full(len(times), schedule.duration - margin)
        if edges and exclusive:  # an edge that moved inwards would leave a time in which no control is on
            latest[0] = earliest[0]
            earliest[-1] = latest[-1]
        return cls(values[0], jumps, lanes, times, earliest, latest)

    def gaps(self) -> Array:
        """The matrix that turns times into the gaps between neighbours in a lane. No gap may be negative."""
        differences = np.diff(np.eye(len(self.times)), axis=0)
        return differences[np.diff(self.lanes) == 0]

    def polytope(self, limits: Limits, rise_time: float, edges: bool) -> Polytope:
        """The times at which the binary control obeys `limits`. The switches of all lanes keep their order."""
        count = len(self.times)
        order = self.times.argsort(kind="stable")
        values = self.before + np.pad(self.jumps[order], ((1, 0), (0, 0))).cumsum(axis=0)
        # The durations between the switches are `differences @ times + last`.
        differences = np.diff(np.eye(count)[order], axis=0, prepend=0, append=0)
        last = limits.duration * np.eye(count + 1)[-1]
        is_empty = differences @ self.times + last < ROUNDING * limits.duration
        least = np.where(is_empty, 0.0, limits.min_dwell)
        most = np.where(is_empty & (limits.min_dwell > 0), 0.0, np.inf)  # with a dwell, they must stay together
        if edges:
            most[[0, -1]] = np.inf
        rows = [LinearConstraint(np.eye(count + 1), least, most)]
        rows += limits.rows(Draft.of(Schedule.uniform(values, 1)).patterns)
        # A ramp that is cut off at an end would change a time on.
        margin = rise_time / 2 * (limits.on_time is not None)
        earliest = self.earliest.clip(margin)
        latest = self.latest.clip(0, limits.duration - margin)
        if limits.max_switches is not None or limits.max_tv is not None:  # an edge that moved would be one more switch
            is_edge = np.minimum(self.times, limits.duration - self.times) < ROUNDING * limits.duration
            earliest, latest = np.where(is_edge, self.times.clip(earliest, latest), [earliest, latest])
        return Polytope(
            np.concatenate([np.eye(count), *(row.A @ differences for row in rows)]),
            np.concatenate([earliest, *(row.lb - row.A @ last for row in rows)]),
            np.concatenate([latest, *(row.ub - row.A @ last for row in rows)]),
            limits.duration,
        )

    def allowed(self, times: Array) -> Array:
        """A copy of `times` that is within the bounds and in order."""
        times = times.clip(self.earliest, self.latest)
        for lane in np.unique(self.lanes):
            is_in_lane = self.lanes == lane
            times[is_in_lane] = np.maximum.accumulate(times[is_in_lane])
        return times

    def by_control(self, times: Array) -> list[list[float]]:
        """For each control, those of `times` at which it switches."""
        return [times[column != 0].tolist() for column in self.jumps.T]


class _Ramp(NamedTuple):
    """One switch's share of a staircase."""

    rows: slice  # the segments that it touches, each one tick long
    heights: Array  # its mean over each of them, between 0 and 1
    slopes: Array  # the derivatives of the heights in the switching time


class Staircase:
    """The ramped control for these switching `times`, on a grid of `ticks` equal steps that fill `duration`.

    Ticks that no ramp touches are joined, so the cost does not grow with the time between the ramps.

    Examples
    --------
    >>> switches = Switches.of(Schedule([0, 1], [3.0, 3.0]), 2.0, exclusive=False, edges=False)
    >>> stairs = Staircase(switches, switches.times, 2.0, 6.0, 6)
    >>> stairs.values.ravel().tolist(), stairs.durations.tolist()
    ([0.0, 0.25, 0.75, 1.0], [2.0, 1.0, 1.0, 2.0])
    """

    def __init__(self, switches: Switches, times: Array, rise_time: float, duration: float, ticks: int) -> None:
        self.times = times
        self.ticks = ticks
        self._jumps = switches.jumps
        self._tick = duration / ticks
        self._width = rise_time / self._tick  # from here on, lengths are in ticks
        starts = times / self._tick - self._width / 2
        spans = [self._span(start) for start in starts]
        self._boundaries = np.unique(np.concatenate([[0, ticks], *spans]))
        self._ramps = [self._ramp(start, span) for start, span in zip(starts, spans, strict=True)]
        self.durations = np.diff(self._boundaries) * self._tick
        self.values = self._values(switches.before)

    def time_gradient(self, slopes: Array) -> Array:
        """The chain rule: the objective's derivative in the switching times, from its `slopes` in the values."""
        pairs = zip(self._ramps, self._jumps, strict=True)
        return np.array([ramp.slopes @ slopes[ramp.rows] @ jump for ramp, jump in pairs])

    def _span(self, start: float) -> Array:
        """The boundaries of the ticks that the ramp from `start` touches."""
        first = max(math.floor(start), 0)
        last = min(math.ceil(start + self._width), self.ticks)
        return np.arange(first, last + 1)

    def _ramp(self, start: float, span: Array) -> _Ramp:
        first_row = int(self._boundaries.searchsorted(span[0]))
        elapsed = span - start
        risen = elapsed.clip(0, self._width) / self._width  # the ramp's height at each boundary
        rising_share = np.diff(risen) * self._width  # of each tick
        finished_share = (elapsed[1:] - self._width).clip(0, 1)
        heights = rising_share * (risen[:-1] + risen[1:]) / 2 + finished_share
        return _Ramp(slice(first_row, first_row + len(heights)), heights, -np.diff(risen) / self._tick)

    def _values(self, before: Array) -> Array:
        # Finished ramps are summed apart from the others, so that the flat parts are exactly 0 or 1.
        finishing = np.zeros((len(self._boundaries), len(before)))
        rising = np.zeros((len(self.durations), len(before)))
        for ramp, jump in zip(self._ramps, self._jumps, strict=True):
            rising[ramp.rows] += np.outer(ramp.heights, jump)
            finishing[ramp.rows.stop] += jump
        values = before + finishing[:-1].cumsum(axis=0) + rising
        return values.clip(0, 1)
