"""Random changes to a switching sequence. None enumerates patterns: a free pattern changes one control at a time."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from itertools import accumulate, pairwise

from qcore._support.arrays import bits_of
from qcore.beyond.drafts import Draft, Stretch
from qcore.beyond.search.tuner import Tuner

_SLIVER = 1e-12  # of the duration: what floating-point error leaves of a segment
_BRIEF = 0.01  # of a segment, for one that is slipped in before it
_FEW_TURNS = 8  # radians for each segment, around which most starts in free time end
_REACHES = (14, 5, 1)  # the odds of those, of starts up to the usual duration, and of those up to the limit
_PROBES = 8  # places at which the gain of an inserted pulse is sampled
_GUIDED_ANGLE = 1 / 3  # radians, the mean of a guided pulse


class Moves:
    """Each move returns a new draft, which may need merging and repairing."""

    def __init__(self, tuner: Tuner) -> None:
        archive = tuner.archive
        self._tuner = tuner
        self._limits = tuner.limits
        self._rng = tuner.account.rng
        self._random = self._rng.random
        self._usual_duration = archive.estimates.usual_duration
        self._most_segments = archive.most_segments
        # Where segments are counted and not switches, several free controls may as well switch at once.
        self._counts_segments = self._limits.max_segments is not None and archive.max_tv >= archive.most_segments
        #: The time in which each control turns the state by a radian, if the duration allows that.
        self.radian_times = [1 / max(rate, 4 / self._usual_duration) for rate in tuner.dynamics.rates[1:].tolist()]
        #: What `changed` draws from. A new move goes here.
        self.moves: list[Callable[[Draft], Draft]] = [
            *[self.insert_guided] * 3,
            *[self.insert_anywhere] * 2,
            self.sandwich,
            self.replace,
            self.swap,
            self.jitter,
        ]

    def changed(self, draft: Draft) -> Draft:
        """The draft after one move, or now and then several: one alone seldom leaves a basin."""
        while True:
            draft = self.moves[self._below(len(self.moves))](draft).merged()
            if self._random() < 2 / 3:
                return draft

    def random(self, segments: int, tv: int = 0) -> Draft:
        """A sequence of so many segments. Free controls switch one at a time, unless that leaves `tv` unused."""
        controls = self._limits.controls
        patterns = []
        if self._limits.exclusive:
            control = self._below(controls)
            for _ in range(segments):
                control = (control + 1 + self._below(controls - 1)) % controls
                patterns.append(1 << control)
        else:
            share_on = self._random()
            pattern = sum(1 << control for control in range(controls) if self._random() < share_on)
            for _ in range(segments):
                pattern ^= 1 << self._below(controls)
                if self._counts_segments and tv >= segments:
                    pattern ^= self._rng.getrandbits(controls) & self._rng.getrandbits(controls)
                patterns.append(pattern)
        lengths = [self._rng.expovariate(1) + self._rng.expovariate(1) for _ in range(segments)]
        stretch = self._some_duration(segments) / sum(lengths)
        return Draft(patterns, [length * stretch for length in lengths]).merged()

    def insert(self, draft: Draft, time: float, control: int, angle: float) -> Draft:
        """Switch to `control`, or flip it if it is free, around `time` and for about `angle` radians."""
        ends = list(accumulate(draft.durations))
        total = ends[-1]
        length = min(max(angle * self._rng.expovariate(1) * self.radian_times[control], self._limits.shortest), total)
        start = min(max(time - length / 2, 0.0), total - length)
        stop = start + length
        first = min(bisect_right(ends, start), len(ends) - 1)
        last = min(bisect_left(ends, stop, first), len(ends) - 1)
        cuts = [ends[first] - draft.durations[first], start, *ends[first:last], stop, ends[last]]
        parts = [after - before if after - before > _SLIVER * total else 0.0 for before, after in pairwise(cuts)]
        covered = [self._switched(pattern, control) for pattern in draft.patterns[first : last + 1]]
        patterns = draft.patterns[: first + 1] + covered + draft.patterns[last:]
        return Draft(patterns, draft.durations[:first] + parts + draft.durations[last + 1 :])

    def insert_anywhere(self, draft: Draft) -> Draft:
        """Insert a pulse of a random control."""
        return self.insert(draft, self._some_time(draft), self._below(self._limits.controls), 1)

    def insert_guided(self, draft: Draft) -> Draft:
        """Insert a short pulse at one of some random places, the likelier the faster the objective falls there."""
        places = sorted((self._some_time(draft), self._below(self._limits.controls)) for _ in range(_PROBES))
        bids = [math.sqrt(max(gain, 0.0)) * self._random() for gain in self.gains(draft, places)]
        return self.insert(draft, *places[bids.index(max(bids))], _GUIDED_ANGLE)

    def gains(self, draft: Draft, places: list[tuple[float, int]]) -> list[float]:
        """How fast the objective falls for each radian of a pulse, at each of the rising times and with its control.

        This is the mode-insertion gradient: the slope of a segment, less that of a changed one of no length within it.
        """
        patterns = draft.patterns[:1]
        times = [0.0]
        probes = []
        ends = list(accumulate(draft.durations[:-1]))
        s = 0
        for time, control in [*places, (math.inf, 0)]:
            while s < len(ends) and ends[s] < time:
                times.append(ends[s])
                s += 1
                patterns.append(draft.patterns[s])
            probes.append(len(patterns))
            patterns += [self._switched(patterns[-1], control), patterns[-1]]
            times += [time, time]
        durations = [after - before for before, after in pairwise([*times[:-2], draft.duration])]
        slopes = self._tuner.slopes(Draft(patterns[:-2], durations))
        pairs = zip(probes, places, strict=False)
        return [(slopes[k + 1] - slopes[k]) * self.radian_times[control] for k, (_, control) in pairs]

    def sandwich(self, draft: Draft) -> Draft:
        """Put equal pulses of one control around a segment, which turns it into its conjugate."""
        control = self._below(self._limits.controls)
        s = self._below(len(draft.patterns))
        length = max(self._limits.shortest, math.pi / 2 * self._random() * self.radian_times[control])
        side = self._switched(draft.patterns[s], control)
        patterns = [*draft.patterns[:s], side, draft.patterns[s], side, *draft.patterns[s + 1 :]]
        durations = [*draft.durations[:s], length, draft.durations[s], length, *draft.durations[s + 1 :]]
        # One long segment gives up the time, so that the others keep their effect.
        bids = [duration * self._random() for duration in durations]
        payer = bids.index(max(bids))
        durations[payer] = max(durations[payer] - 2 * length, _BRIEF * durations[payer])
        return Draft(patterns, durations)

    def replace(self, draft: Draft) -> Draft:
        """Change one control in one segment."""
        patterns = draft.patterns.copy()
        s = self._below(len(patterns))
        patterns[s] = self._switched(patterns[s], self._below(self._limits.controls))
        return Draft(patterns, draft.durations)

    def swap(self, draft: Draft) -> Draft:
        """Move a segment to another place, most often past its neighbour."""
        patterns = draft.patterns.copy()
        durations = draft.durations.copy()
        s = self._below(len(patterns))
        place = s + 1 if self._random() < 0.5 else self._below(len(patterns))
        patterns.insert(place, patterns.pop(s))
        durations.insert(place, durations.pop(s))
        return Draft(patterns, durations)

    def jitter(self, draft: Draft) -> Draft:
        """Stretch each segment by a factor of its own."""
        spread = self._rng.uniform(1 / 3, 2)
        return Draft(draft.patterns, [length * math.exp(spread * (self._random() - 0.5)) for length in draft.durations])

    def staggered(self, draft: Draft) -> Draft:
        """Let free controls that switch together switch in turn: more durations to tune, at the same TV."""
        if self._limits.exclusive or not len(draft.patterns) <= draft.tv < self._most_segments:
            return draft
        patterns = draft.patterns[:1]
        durations = draft.durations[:1]
        for pattern, duration in zip(draft.patterns[1:], draft.durations[1:], strict=True):
            while (switched := pattern ^ patterns[-1]).bit_count() > 1:
                patterns.append(patterns[-1] ^ 1 << self._rng.choice(bits_of(switched)))
                durations.append(_BRIEF * duration)
            patterns.append(pattern)
            durations.append(duration)
        return Draft(patterns, durations)

    def pruned(self, draft: Draft) -> Draft:
        """The draft without one pulse, if it has any. Those that turn the state little are the likeliest."""
        if len(draft.patterns) == 1:
            return draft
        by_segments = self._limits.exclusive or (self._counts_segments and len(draft.patterns) > self._most_segments)
        stretches = _segments(draft.patterns) if by_segments else draft.stretches()
        return draft.without_one(stretches, self.radian_times, self._random, by_segments)

    def _some_time(self, draft: Draft) -> float:
        """Half of the times are switching times, where an insertion costs less TV."""
        if self._random() < 0.5:
            return self._random() * draft.duration
        return sum(draft.durations[: self._below(len(draft.durations) + 1)])

    def _some_duration(self, segments: int) -> float:
        """In free time, mostly one in which each segment turns the state a few times, and now and then a long one."""
        longest = self._limits.duration
        if not self._limits.free_time:
            return longest
        brief = min(segments * min(self.radian_times), longest / 2)
        (reach,) = self._rng.choices([min(longest, _FEW_TURNS * brief), self._usual_duration, longest], _REACHES)
        return min(brief * (2 * reach / brief) ** self._random(), longest)

    def _switched(self, pattern: int, control: int) -> int:
        """The pattern with `control` alone on, or with it flipped if the controls are free."""
        return 1 << control if self._limits.exclusive else pattern ^ 1 << control

    def _below(self, count: int) -> int:
        return int(self._random() * count)  # several times as fast as `randrange`


def _segments(patterns: list[int]) -> list[Stretch]:
    return [(s, s + 1, pattern.bit_length() - 1) for s, pattern in enumerate(patterns)]
