"""A binary schedule as the search holds it: two plain lists, since arrays this short cost more than they save."""

from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate
from operator import ne, xor
from typing import NamedTuple

import numpy as np

from qcore._support.arrays import Array
from qcore.problem import Problem
from qcore.schedule import Schedule

#: A run of segments in which one control does not switch: the first, the one after the last, and the control.
Stretch = tuple[int, int, int]


class Draft(NamedTuple):
    """Control j is on in segment s if `patterns[s]` has bit j. Nobody changes the lists of a draft."""

    patterns: list[int]
    durations: list[float]

    @classmethod
    def of(cls, schedule: Schedule) -> "Draft":
        """The draft of a binary schedule."""
        packed = np.packbits(schedule.values > 0.5, axis=1, bitorder="little")
        return cls([int.from_bytes(row, "little") for row in packed], schedule.durations.tolist())

    @property
    def tv(self) -> int:
        """How often a control turns on or off."""
        return sum(map(int.bit_count, map(xor, self.patterns, self.patterns[1:])))

    @property
    def duration(self) -> float:
        return sum(self.durations)

    def merged(self) -> "Draft":
        """The same control without empty segments, and with equal neighbours joined."""
        if min(self.durations) > 0 and all(map(ne, self.patterns, self.patterns[1:])):
            return self
        patterns: list[int] = []
        durations: list[float] = []
        last = -1
        for pattern, duration in zip(self.patterns, self.durations, strict=False):
            if pattern == last:
                durations[-1] += duration
            elif duration > 0:
                patterns.append(pattern)
                durations.append(duration)
                last = pattern
        return Draft(patterns, durations)

    def stretches(self) -> list[Stretch]:
        """Those of all controls that switch, whether they are on or off."""
        patterns = self.patterns
        stretches = []
        firsts: dict[int, int] = {}
        for s in range(1, len(patterns)):
            switched = patterns[s - 1] ^ patterns[s]
            while switched:
                control = switched.bit_length() - 1
                switched ^= 1 << control
                stretches.append((firsts.get(control, 0), s, control))
                firsts[control] = s
        return stretches + [(first, len(patterns), control) for control, first in firsts.items()]

    def without_one(
        self, stretches: list[Stretch], units: list[float], random: Callable[[], float], by_segments: bool
    ) -> "Draft":
        """The draft without one of these stretches, most likely one that is short in its control's unit of time.

        The control is flipped there. Or, `by_segments`, the time of its first segment goes to a neighbour.
        """
        times = [0.0, *accumulate(self.durations)]
        _, first, after, control = min(
            ((times[after] - times[first]) / units[control] * random() ** 2, first, after, control)
            for first, after, control in stretches
        )
        patterns = self.patterns.copy()
        if by_segments:
            joins_the_left = first + 1 == len(patterns) or (first > 0 and random() < 0.5)
            patterns[first] = patterns[first - 1 if joins_the_left else first + 1]
        else:
            patterns[first:after] = [pattern ^ 1 << control for pattern in patterns[first:after]]
        return Draft(patterns, self.durations).merged()

    def schedule(self, problem: Problem) -> Schedule:
        """The schedule, with the names of the problem's controls."""
        return problem.schedule(values_of(self.patterns, len(problem.names)), np.array(self.durations))


def values_of(patterns: list[int], controls: int) -> Array:
    """The S × N zeros and ones of these patterns."""
    return np.frombuffer(b"".join([_row(pattern, controls) for pattern in patterns])).reshape(-1, controls)


@lru_cache(maxsize=4096)
def _row(pattern: int, controls: int) -> bytes:
    return np.array([pattern >> control & 1 for control in range(controls)], float).tobytes()
