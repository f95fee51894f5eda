"""Changes to a switching sequence. None enumerates patterns: a free pattern changes one control at a time.

All but `Moves.random` also run as native code, so they keep to the part of Python that `_support/native` translates.
"""

import math
from bisect import bisect_left, bisect_right
from itertools import accumulate, pairwise
from random import Random
from typing import NamedTuple

from qcore.beyond.search.drafts import Draft
from qcore.beyond.search.space import Space

#: How many entries `Moves.change` has.
CHANGES = 8
_SLIVER = 1e-12  # of the duration: what floating-point error leaves of a segment
_FEW_TURNS = 8  # radians for each segment, around which most starts in free time end
_REACHES = (0.7, 0.25, 0.05)  # the shares of those, of starts up to an ample time, and of those up to the limit


class Pulse(NamedTuple):
    """A stretch in which one control does not switch."""

    first: int  # segment
    after: int  # the segment after its last
    control: int


class Moves:
    """Random changes to drafts of a space. Each returns a new draft, which may need merging and fitting."""

    rng: Random  # in native code a `Draws`, which has only some of the methods
    controls: int
    #: The time in which each control turns the state by a radian, if the duration allows that.
    radian_times: list[float]
    _is_exclusive: bool
    _duration: float
    _is_free: bool
    _counts_segments: bool
    _shortest: float
    _max_segments: int

    def __init__(self, space: Space, rng: Random) -> None:
        self.rng = rng
        self._is_exclusive = space.problem.exclusive
        self.controls = space.controls
        self._duration = space.timing.duration
        self._ample = space.usual_duration
        self._is_free = space.timing.is_free
        # Where segments are counted and not switches, several free controls may as well switch at once.
        self._counts_segments = space.timing.segment_limit is not None and space.max_tv >= space.max_segments
        self._shortest = space.timing.shortest
        self._max_segments = space.max_segments
        self.radian_times = [1 / max(rate, 4 / self._ample) for rate in space.dynamics.rates[1:].tolist()]

    def change(self, draft: Draft, entry: int) -> Draft:
        """The move with this number, of the `CHANGES` from which a walker draws. A new move goes here."""
        if entry <= 1:
            return self.insert_anywhere(draft)
        if entry == 2:
            return self.sandwich(draft)
        if entry == 3:
            return self.delete(draft)
        if entry == 4:
            return self.replace(draft)
        if entry == 5:
            return self.swap(draft)
        if entry == 6:
            return self.jitter(draft)
        return self.transfer(draft)

    def stretched(self, draft: Draft) -> Draft:
        """The draft with the whole duration, or in free time with at most that."""
        stretch = self._duration / sum(draft.durations)
        if stretch < 1 - _SLIVER or (stretch > 1 + _SLIVER and not self._is_free):
            return Draft(draft.patterns, [duration * stretch for duration in draft.durations])
        return draft

    def random(self, segments: int, tv: int = 0) -> Draft:
        """A sequence of so many segments. Free controls switch one at a time, unless that leaves `tv` unused."""
        patterns = []
        if self._is_exclusive:
            control = self.below(self.controls)
            for _ in range(segments):
                control = (control + 1 + self.below(self.controls - 1)) % self.controls
                patterns.append(1 << control)
        else:
            share_on = self.rng.random()
            pattern = sum(1 << control for control in range(self.controls) if self.rng.random() < share_on)
            for _ in range(segments):
                pattern ^= 1 << self.below(self.controls)
                if self._counts_segments and tv >= segments:
                    pattern ^= self.rng.getrandbits(self.controls) & self.rng.getrandbits(self.controls)
                patterns.append(pattern)
        lengths = [self.exponential() + self.exponential() for _ in range(segments)]
        stretch = self._some_duration(segments) / sum(lengths)
        return Draft(patterns, [length * stretch for length in lengths])

    def insert(self, draft: Draft, time: float, control: int, length: float) -> Draft:
        """Switch to `control`, or flip it if it is free, for `length` around `time`."""
        total = self._total(draft)
        length = min(max(length, self._shortest), total)
        start = min(max(time - length / 2, 0.0), total - length)
        stop = start + length
        ends = list(accumulate(draft.durations))
        first = min(bisect_right(ends, start), len(ends) - 1)
        last = min(bisect_left(ends, stop, first), len(ends) - 1)
        covered = draft.patterns[first : last + 1]
        cuts = [ends[first] - draft.durations[first], start, *ends[first:last], stop, ends[last]]
        sliver = _SLIVER * total
        parts = [after - before if after - before > sliver else 0.0 for before, after in pairwise(cuts)]
        changed = [self.changed(pattern, control) for pattern in covered]
        patterns = draft.patterns[: first + 1] + changed + draft.patterns[last:]
        return Draft(patterns, draft.durations[:first] + parts + draft.durations[last + 1 :])

    def insert_anywhere(self, draft: Draft) -> Draft:
        """Insert a pulse of a random control."""
        control = self.below(self.controls)
        return self.insert(draft, self.time(draft), control, self.exponential() * self.radian_times[control])

    def sandwich(self, draft: Draft) -> Draft:
        """Put equal pulses of one control around a segment, which turns it into its conjugate."""
        control = self.below(self.controls)
        s = self.below(len(draft.patterns))
        length = max(self._shortest, min(1.6 * self.rng.random() * self.radian_times[control], self._duration / 8))
        side = self.changed(draft.patterns[s], control)
        patterns = [*draft.patterns[:s], side, draft.patterns[s], side, *draft.patterns[s + 1 :]]
        durations = [*draft.durations[:s], length, draft.durations[s], length, *draft.durations[s + 1 :]]
        # One long segment gives up the time, so that the others keep their effect.
        payer = lowest([-duration * self.rng.random() for duration in durations], 1)[0]
        durations[payer] -= min(2 * length, 0.9 * durations[payer])
        return Draft(patterns, durations)

    def delete(self, draft: Draft) -> Draft:
        """Take out a random pulse."""
        pulses = self._pulses(draft.patterns)
        return self._without(draft, pulses[self.below(len(pulses))]) if pulses else draft

    def replace(self, draft: Draft) -> Draft:
        """Change one control in one segment."""
        patterns = draft.patterns.copy()
        s = self.below(len(patterns))
        patterns[s] = self.changed(patterns[s], self.below(self.controls))
        return Draft(patterns, draft.durations)

    def swap(self, draft: Draft) -> Draft:
        """Move a segment to another place, most often past its neighbour."""
        count = len(draft.patterns)
        s = self.below(count)
        place = s + 1 if self.rng.random() < 0.5 else self.below(count)
        others = [other for other in range(count) if other != s]
        order = [*others[:place], s, *others[place:]]
        return Draft([draft.patterns[k] for k in order], [draft.durations[k] for k in order])

    def jitter(self, draft: Draft) -> Draft:
        """Stretch each segment by a factor of its own."""
        spread = self.rng.uniform(0.1, 0.7)
        return Draft(draft.patterns, [length * math.exp(self.rng.gauss(0.0, spread)) for length in draft.durations])

    def transfer(self, draft: Draft) -> Draft:
        """Give a part of one segment's time to another."""
        durations = draft.durations.copy()
        giver = self.below(len(durations))
        share = self.rng.random() * durations[giver]
        durations[giver] -= share
        durations[self.below(len(durations))] += share
        return Draft(draft.patterns, durations)

    def staggered(self, draft: Draft) -> Draft:
        """Let free controls that switch together switch in turn: more durations to tune, at the same TV."""
        if self._is_exclusive or self.controls == 1 or not len(draft.patterns) <= draft.tv < self._max_segments:
            return draft
        patterns = draft.patterns[:1]
        durations = draft.durations[:1]
        for pattern, duration in zip(draft.patterns[1:], draft.durations[1:], strict=True):
            switched = pattern ^ patterns[-1]
            if switched.bit_count() == 1:
                patterns.append(pattern)
                durations.append(duration)
                continue
            controls = [control for control in range(switched.bit_length()) if switched >> control & 1]
            self.rng.shuffle(controls)
            for control in controls:
                patterns.append(patterns[-1] ^ 1 << control)
                durations.append(duration if control == controls[-1] else 0.01 * duration)
        return Draft(patterns, durations)

    def removals(self, draft: Draft, most: int) -> list[Draft]:
        """The draft without one pulse each, for `most` pulses. Those that turn the state little are the likeliest."""
        if self._counts_segments and len(draft.patterns) > self._max_segments and not self._is_exclusive:
            return self._without_a_segment(draft, most)
        times = [0.0, *accumulate(draft.durations)]
        pulses = self._pulses(draft.patterns)
        angles = [(times[after] - times[first]) / self.radian_times[control] for first, after, control in pulses]
        bids = [math.sqrt(angle) * self.rng.random() for angle in angles]
        return [self._without(draft, pulses[k]).merged() for k in lowest(bids, most)]

    def time(self, draft: Draft) -> float:
        """A random time; half are switching times, where an insertion costs less TV."""
        if self.rng.random() < 0.5:
            return self.rng.random() * self._total(draft)
        return sum(draft.durations[: self.below(len(draft.durations) + 1)])

    def changed(self, pattern: int, control: int) -> int:
        """The pattern with `control` alone on, or with it flipped if the controls are free."""
        return 1 << control if self._is_exclusive else pattern ^ 1 << control

    def exponential(self) -> float:
        """A draw with the mean 1."""
        return -math.log(1 - self.rng.random())

    def _total(self, draft: Draft) -> float:
        return sum(draft.durations) if self._is_free else self._duration

    def _some_duration(self, segments: int) -> float:
        """In free time, mostly one in which each segment turns the state a few times, and now and then a long one."""
        if not self._is_free:
            return self._duration
        brief = min(segments * min(self.radian_times), self._duration / 2)
        (reach,) = self.rng.choices([min(self._duration, _FEW_TURNS * brief), self._ample, self._duration], _REACHES)
        return min(brief * (2 * reach / brief) ** self.rng.random(), self._duration)

    def _without_a_segment(self, draft: Draft, most: int) -> list[Draft]:
        """The draft with one segment's time given to a neighbour, for `most` segments. Short ones are likeliest."""
        count = len(draft.patterns)
        options: list[Draft] = []
        for s in lowest([math.sqrt(duration) * self.rng.random() for duration in draft.durations], most):
            patterns = draft.patterns.copy()
            joins_the_left = s == count - 1 or (s > 0 and self.rng.random() < 0.5)
            patterns[s] = patterns[s - 1 if joins_the_left else s + 1]
            options.append(Draft(patterns, draft.durations).merged())
        return options

    def _pulses(self, patterns: list[int]) -> list[Pulse]:
        """For a free control, each stretch in which it does not switch counts, whether it is on or off."""
        pulses: list[Pulse] = []
        if len(patterns) == 1:
            return pulses
        if self._is_exclusive:
            return [Pulse(s, s + 1, pattern.bit_length() - 1) for s, pattern in enumerate(patterns)]
        firsts = [0 for _ in range(self.controls)]
        for s in range(1, len(patterns)):
            switched = patterns[s - 1] ^ patterns[s]
            while switched:
                control = switched.bit_length() - 1
                switched ^= 1 << control
                pulses.append(Pulse(firsts[control], s, control))
                firsts[control] = s
        return pulses + [Pulse(firsts[each.control], len(patterns), each.control) for each in pulses if not each.first]

    def _without(self, draft: Draft, pulse: Pulse) -> Draft:
        first, after, control = pulse
        patterns = draft.patterns.copy()
        if self._is_exclusive:
            joins_the_left = after == len(patterns) or (first > 0 and self.rng.random() < 0.5)
            patterns[first] = patterns[first - 1 if joins_the_left else after]
        else:
            for s in range(first, after):
                patterns[s] ^= 1 << control
        return Draft(patterns, draft.durations)

    def below(self, count: int) -> int:
        """A draw from range(count)."""
        return int(self.rng.random() * count)  # several times as fast as `randrange`


def lowest(bids: list[float], most: int) -> list[int]:
    """The places of the `most` lowest bids, by rising bid."""
    left = bids.copy()
    places: list[int] = []
    for _ in range(min(most, len(left))):
        best = 0
        for place, bid in enumerate(left):
            if bid < left[best]:
                best = place
        places.append(best)
        left[best] = math.inf
    return places
