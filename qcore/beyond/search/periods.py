"""What can be said of a sequence of pulses without evolving it: which pulses commute, and when each comes full circle.

A pulse is a segment in which one control alone is on.
"""

import math
from dataclasses import dataclass
from itertools import chain, combinations, cycle, islice
from random import Random

import numpy as np

from qcore._support.arrays import Array
from qcore.beyond.drafts import Draft
from qcore.evolution import Dynamics
from qcore.evolution.closed import ClosedDynamics
from qcore.objectives.angles import common_period

_EXACT = 1e-10  # relative: what counts as 0 in a commutator or in a gap between energies
_LARGEST = 256  # dimension
_MOST_TURNS = 12  # of a pulse's fastest phase in one period
_VANISHED = 1e-7  # of a period: a pulse this near to a whole number of them does nothing
_WIDEST_STRETCH = 6  # pulses that a shake replaces
_ADDED = (3, 8)  # the fewest and the most pulses that it adds
_ANYWAY = 0.01  # the chance of adding a pulse that joins another, so that a shake ends even where all commute


@dataclass(frozen=True)
class Periods:
    """`periods` has the time after which each pattern has done nothing, and `commuting` the pairs that may swap."""

    periods: dict[int, float]
    commuting: frozenset[tuple[int, int]]

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Periods | None":
        """None unless the system is closed and not large, and every control that does anything is periodic."""
        if not (isinstance(dynamics, ClosedDynamics) and dynamics.is_dense and dynamics.sizes.dimension <= _LARGEST):
            return None
        if not (dynamics.objective.is_distance or dynamics.objective.reading().exists):
            return None  # a period changes the global phase, which a goal of the user's may read
        periods = {}
        units = {}
        for control, row in enumerate(np.eye(len(dynamics.rates) - 1)):
            hamiltonian = np.asarray(dynamics.hamiltonian(row))
            energies = np.linalg.eigvalsh(hamiltonian)
            width = np.ptp(energies)
            if width <= _EXACT * dynamics.rates.max():
                continue
            turns = common_period((energies - energies[0]) / width, _MOST_TURNS, _EXACT)
            if turns is None:
                return None
            periods[1 << control] = 2 * math.pi * turns / float(width)
            units[1 << control] = hamiltonian / width
        pairs = [(a, b) for a, b in combinations(units, 2) if _commute(units[a], units[b])]
        return cls(periods, frozenset(pairs + [(b, a) for a, b in pairs]))

    def layered(self, count: int, rng: Random) -> Draft:
        """So many pulses of random lengths, in layers. Those of a layer commute, and all controls take turns."""
        waiting = list(self.periods)
        rng.shuffle(waiting)
        patterns = list(islice(cycle(chain(*self._layers(waiting))), count))
        return Draft(patterns, [rng.random() * self.periods[pattern] for pattern in patterns])

    def simplified(self, draft: Draft) -> Draft:
        """The same evolution with each pulse shorter than its period, and equal pulses joined where they can meet."""
        patterns: list[int] = []
        durations: list[float] = []
        for pattern, duration in zip(draft.patterns, draft.durations, strict=True):
            place = self._partner(patterns, pattern)
            if place is None:
                place = len(patterns)
            else:
                del patterns[place]
                duration += durations.pop(place)
            turns = duration / self.periods[pattern] % 1
            if _VANISHED < turns < 1 - _VANISHED:
                patterns.insert(place, pattern)
                durations.insert(place, turns * self.periods[pattern])
        return Draft(patterns, durations)

    def without(self, draft: Draft, place: int) -> Draft:
        """The sequence with one pulse left out."""
        patterns = draft.patterns[:place] + draft.patterns[place + 1 :]
        durations = draft.durations[:place] + draft.durations[place + 1 :]
        return self.simplified(Draft(patterns, durations))

    def shaken(self, draft: Draft, rng: Random) -> Draft:
        """A longer sequence, changed so much that tuning does not lead back to `draft`."""
        patterns = draft.patterns.copy()
        durations = draft.durations.copy()
        if rng.random() < 0.5:  # a stretch gives way to fresh layers
            width = min(rng.randint(0, _WIDEST_STRETCH), len(patterns))
            first = rng.randint(0, len(patterns) - width)
            layers = self.layered(width + rng.randint(*_ADDED), rng)
            patterns[first : first + width], durations[first : first + width] = layers
            return self.simplified(Draft(patterns, durations))
        for _ in range(min(rng.randint(1, 2), len(patterns))):
            place = rng.randrange(len(patterns))
            del patterns[place], durations[place]
        wanted = len(patterns) + rng.randint(*_ADDED)
        while len(patterns) < wanted:
            place = rng.randint(0, len(patterns))
            pattern = rng.choice(list(self.periods))
            neighbours = (patterns[:place], patterns[place:][::-1])
            if all(self._partner(side, pattern) is None for side in neighbours) or rng.random() < _ANYWAY:
                patterns.insert(place, pattern)
                durations.insert(place, rng.random() * self.periods[pattern])
        return self.simplified(Draft(patterns, durations))

    def at_least(self, draft: Draft, dwell: float) -> Draft:
        """The same evolution, with whole periods added to the pulses that are shorter than `dwell`."""
        durations = []
        for pattern, duration in zip(draft.patterns, draft.durations, strict=True):
            period = self.periods[pattern]
            durations.append(duration + period * max(0, math.ceil((dwell - duration) / period - _VANISHED)))
        return Draft(draft.patterns, durations)

    def shortened(self, draft: Draft, dwell: float) -> Draft:
        """The same evolution, with each pulse as short as `dwell` allows. Other segments stay as they are."""
        durations = []
        for pattern, duration in zip(*draft, strict=True):
            period = self.periods.get(pattern, math.inf)
            spare = math.floor((duration - dwell) / period - _VANISHED)
            durations.append(duration - spare * period if spare > 0 else duration)
        return Draft(draft.patterns, durations)

    def weights(self, draft: Draft) -> list[float]:
        """How far each pulse is from doing nothing, between 0 and 1/2."""
        turns = [duration / self.periods[pattern] for pattern, duration in zip(*draft, strict=True)]
        return [abs(turn - round(turn)) for turn in turns]

    def _partner(self, earlier: list[int], pattern: int) -> int | None:
        """The place in `earlier` of an equal pulse that `pattern` reaches by passing those that it commutes with."""
        for place in reversed(range(len(earlier))):
            if earlier[place] == pattern:
                return place
            if (earlier[place], pattern) not in self.commuting:
                break
        return None

    def _layers(self, waiting: list[int]) -> list[list[int]]:
        """Colour the controls greedily, each time the one that clashes with most of the layers so far."""
        layers: list[list[int]] = []

        def fitting(pattern: int) -> list[list[int]]:
            return [layer for layer in layers if all((pattern, other) in self.commuting for other in layer)]

        while waiting:
            pattern = min(waiting, key=lambda each: len(fitting(each)))
            waiting.remove(pattern)
            if not fitting(pattern):
                layers.append([])
            fitting(pattern)[0].append(pattern)
        return layers


def _commute(first: Array, second: Array) -> bool:
    return bool(np.abs(first @ second - second @ first).max() < _EXACT)
