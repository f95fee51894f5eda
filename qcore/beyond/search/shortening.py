"""The shortest duration in which a goal is met.

What can be reached at one time may be out of reach a little later, so bisection misses the answer. Instead, this is
`solve` in free time, again and again. Each schedule that meets the goal is squeezed until it just does, and the next
search must be shorter still. So it ends when a whole search has failed to beat the record.
"""

import math
from dataclasses import replace

from qcore._support.interrupts import poll
from qcore.beyond.drafts import Draft
from qcore.beyond.limits.counting import fewest_switches
from qcore.beyond.search import engine
from qcore.beyond.search.archive import Candidate
from qcore.beyond.search.state import Search
from qcore.beyond.search.tuner import Tuner

_UNDERCUT = 2e-3  # the share by which a search must beat the record; smaller gains come from squeezing its near misses
_PRECISION = 1e-7  # relative, of a duration
_TIE = 1e-6  # of the duration: what a switch must save
_MOST_SEARCHES = 4  # whose work may be spent in all


class Shortening:
    """`search` is in free time, and its `stop_at` is the goal. It is replaced by each further search.

    Attributes
    ----------
    best : Candidate
        The shortest that meets the goal, or else the one with the least objective.
    searches : list of Search
        All so far.
    is_settled : bool
        Whether the last search ran to its end without meeting the goal, or no shorter schedule can be played.
    """

    def __init__(self, search: Search) -> None:
        self.search = search
        self.best = search.archive.best
        self.is_settled = False
        self.searches = [search]
        self._limits = search.limits
        self._goal = search.archive.good_enough

    @property
    def is_reached(self) -> bool:
        return self.best.objective <= self._goal

    def run(self) -> None:
        """Search until none gains, or the work is spent."""
        work = _MOST_SEARCHES * self.search.work
        while True:
            search = self.search
            engine.run(search)
            self.wind_up()
            for candidate in search.archive.front[-3:]:
                self._squeeze(candidate.draft)
            if not poll():
                return
            limit = self._playable(self.best.draft.duration * (1 - _UNDERCUT))
            has_gained = self.is_reached and self.best.draft.duration <= search.limits.duration * (1 + _TIE)
            self.is_settled = not has_gained or limit < max(
                self._limits.shortest, _PRECISION**2 * self._limits.duration
            )
            self.is_settled = self.is_settled or fewest_switches(self._limits.lasting(limit))[0] == math.inf
            work -= sum(each.account.work for each in (search, search.rough) if each)
            if self.is_settled or work < 0:
                return
            seed = search.account.rng.getrandbits(64)
            self.search = replace(search, limits=self._limits.lasting(limit), seed=seed, initial=self.best.draft)
            self.searches.append(self.search)

    def wind_up(self) -> None:
        """Take the best of the last search, however early it was stopped."""
        engine.wind_up(self.search)
        self.best = min(self.best, *self.search.archive.front, key=self._rank)

    def _squeeze(self, draft: Draft) -> None:
        """Follow a sequence from the record's duration down to where it just meets the goal, in growing strides."""
        tuner = Tuner(self.search.archive.copy(), self.search.account)
        time = self.best.draft.duration * (1 + _TIE * self.best.tv) if self.is_reached else self._limits.duration
        too_short = 0.0
        good = None
        stride = _UNDERCUT
        while too_short < (time := self._playable(time)) and tuner.may_go_on():
            tuner.limits = self._limits.lasting(time)
            found = tuner.tune(draft, self._goal) if len(draft.patterns) <= tuner.limits.most_segments else None
            if found is not None and found.objective <= self._goal:
                good = found
                draft = found.draft
                stride *= 2
                self.best = min(self.best, found, key=self._rank)
            else:
                too_short = time
            if good is None or draft.duration - too_short < _PRECISION * draft.duration or stride > 1 / _PRECISION:
                return
            time = max(draft.duration * (1 - stride), (too_short + draft.duration) / 2)

    def _playable(self, duration: float) -> float:
        """The longest duration up to this one that the limits allow."""
        clock = self._limits.clock
        duration = min(duration, self._limits.duration)
        return duration if clock is None else math.floor(duration / clock + _PRECISION) * clock

    def _rank(self, candidate: Candidate) -> tuple[bool, float]:
        """Of schedules that are about equally short, the one with fewer switches comes first."""
        if candidate.objective > self._goal:
            return True, candidate.objective
        return False, candidate.draft.duration * (1 + _TIE * candidate.tv)
