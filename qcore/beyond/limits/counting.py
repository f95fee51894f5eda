"""Whether the limits on the controls leave any schedule, by counting pulses.

A small integer program chooses each control's number of pulses and its time on. Every schedule gives a solution, so
limits without one contradict each other. A solution in turn mostly gives a schedule, of evenly spread pulses.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from qcore._support.arrays import Array
from qcore.beyond.drafts import Draft
from qcore.beyond.limits.controls import ControlLimits

_MOST_WHOLE_TICKS = 1e5  # a finer clock counts as none
_INFEASIBLE = 2  # the status of `milp`
_NODES = 2000  # of its search, which bound its time


class Frame(NamedTuple):
    """The limits that all controls share, as `Limits` names them."""

    duration: float
    free_time: bool
    clock: float | None
    shortest: float
    exclusive: bool
    most_tv: float
    most_segments: float


class Counts(NamedTuple):
    """For each control its pulses, whether it is on at the start and at the end, and its time on."""

    pulses: Array
    starts_on: Array
    ends_on: Array
    on_time: Array
    duration: float

    @property
    def tv(self) -> int:
        return int((2 * self.pulses - self.starts_on - self.ends_on).sum())


class NoSchedule(Exception):
    """The limits contradict each other."""


def fewest_pulses(each: ControlLimits, frame: Frame) -> Counts | None:
    """The solution with the least TV, or None if that is too hard to find. Raises `NoSchedule` if there is none."""
    count = len(each.names)
    is_whole = frame.clock is not None and frame.duration < _MOST_WHOLE_TICKS * frame.clock
    unit = frame.clock if frame.clock and is_whole else frame.duration / _MOST_WHOLE_TICKS**0.5
    longest = frame.duration / unit
    # Each name holds the rows that pick its unknowns out of all.
    pulses, starts_on, ends_on, on_time, total = np.split(np.eye(4 * count + 1), count * np.arange(1, 5))
    one = np.ones(count)
    min_on, min_off = np.maximum([each.min_on, each.min_off], frame.shortest)[..., None] / unit
    max_on = np.minimum(each.max_on, frame.duration)[:, None] / unit
    switches = 2 * pulses - starts_on - ends_on
    pauses = pulses - starts_on - ends_on  # one less than the stretches in which the control is off
    rows = [
        (pulses - starts_on, 0, math.inf),
        (pulses - ends_on, 0, math.inf),
        (switches, 0, np.minimum(each.max_switches, frame.most_segments - 1)),
        (one @ switches, 0, frame.most_tv),
        (on_time - min_on * pulses, 0, math.inf),
        (on_time - max_on * pulses, -math.inf, 0),
        (total - on_time, 0, math.inf),
        (total - on_time - min_off * pulses, -min_off[:, 0], math.inf),
        (total - on_time - longest * pauses, -math.inf, longest),
        (each.weights @ on_time, each.lower / unit, each.upper / unit),
        (total, frame.shortest / unit if frame.free_time else longest, longest),
    ]
    if frame.exclusive:
        rows += [(one @ starts_on, 1, 1), (one @ ends_on, 1, 1), (one @ on_time - total, 0, 0)]
        rows += [(one @ pulses, 1, frame.most_segments), (one @ pulses - pulses - pauses, 1, math.inf)]
    if (each.lower > each.upper).any():  # no whole number of ticks lies between them
        raise NoSchedule
    found = milp(
        one @ switches - total[0] / longest / 2,  # of equal TVs, the longest leaves the most room
        integrality=np.repeat([True, is_whole], [3 * count, count + 1]),
        bounds=Bounds(0, np.repeat([math.inf, 1, math.inf], [count, 2 * count, count + 1])),
        constraints=[LinearConstraint(*row) for row in rows if len(row[0])],
        options={"node_limit": _NODES, "mip_rel_gap": 0},
    )
    if found.status == _INFEASIBLE:
        raise NoSchedule
    if not found.success:
        return None
    wholes = [(part @ found.x).round().astype(int) for part in (pulses, starts_on, ends_on)]
    return Counts(wholes[0], wholes[1], wholes[2], unit * on_time @ found.x, unit * found.x[-1])


def spread_out(counts: Counts, each: ControlLimits, exclusive: bool) -> Draft:
    """A draft with these counts. Its durations may need fitting."""
    lengths = counts.on_time / np.maximum(counts.pulses, 1)
    if exclusive:
        order = _in_turns(counts)
        return Draft([1 << control for control in order], lengths[order].tolist())
    switches = [(counts.duration, 0)]
    for control, pulses in enumerate(counts.pulses):
        pauses = np.full(pulses + 1, each.min_off[control], float)
        pauses[[0, -1]] = 0
        may_pause = np.ones(pulses + 1)
        may_pause[[0, -1]] = 1 - counts.starts_on[control], 1 - counts.ends_on[control]
        pauses += may_pause / max(1, may_pause.sum()) * (counts.duration - counts.on_time[control] - pauses.sum())
        ends = np.cumsum(pauses[:-1] + lengths[control])
        starts = ends - lengths[control]
        times = [*starts[counts.starts_on[control] :], *ends[: pulses - counts.ends_on[control]]]
        switches += [(min(time, counts.duration), 1 << control) for time in times]
    switches.sort(key=lambda switch: (switch[0], not switch[1]))
    patterns = [sum(1 << control for control in np.flatnonzero(counts.starts_on).tolist())]
    for _, flipped in switches[:-1]:
        patterns.append(patterns[-1] ^ flipped)
    return Draft(patterns, np.diff([0, *(time for time, _ in switches)]).clip(0).tolist())


def _in_turns(counts: Counts) -> list[int]:
    """Exclusive pulses in an order without equal neighbours: next comes the control with the most pulses left."""
    order = [int(counts.starts_on.argmax())]
    left = counts.pulses - counts.starts_on - counts.ends_on / 2  # the last pulse waits
    for _ in range(counts.pulses.sum() - 1):
        bids = left + counts.ends_on * (left > 1)
        bids[order[-1]] = -math.inf
        order.append(int(bids.argmax()))
        left[order[-1]] -= 1
    return order
