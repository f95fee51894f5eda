"""Try every schedule on a clock, where they are few. That proves the best one optimal."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from qcore._support.arrays import Array
from qcore.beyond.drafts import Draft
from qcore.beyond.limits import Limits
from qcore.beyond.search.archive import Candidate
from qcore.beyond.search.estimates import WORK_PER_SECOND
from qcore.beyond.search.state import Search

_MOST_PATTERNS = 64
_SHARE = 0.5  # of the work
_BOOKKEEPING = 8  # work for each schedule


def enumerate_all(search: Search) -> bool:
    """If that is affordable, try them one by one. Returns whether the search is over."""
    limits = search.limits
    archive = search.archive
    patterns = list(islice(limits.patterns(), _MOST_PATTERNS + 1))
    if limits.clock is None or len(patterns) > _MOST_PATTERNS or not _is_affordable(search, patterns):
        return False
    tuner = search.tuner()
    # A proof needs the very best free phases each time.
    chain_of = tuner.general_chain if tuner.dynamics.sizes.has_free_phases else tuner.chain
    max_tv = archive.max_tv
    tried = 0
    for segments in range(1, archive.segments(max_tv) + 1):
        if not any(_sequences(patterns, [], segments, max_tv, limits.switch_tv)):
            break
        work = _work_of(search, segments)
        for ticks in _tick_tables(limits, segments, math.ceil(WORK_PER_SECOND / 4 / work)):
            table = ticks * limits.clock
            for sequence in _sequences(patterns, [], segments, max_tv, limits.switch_tv):
                objectives = chain_of(sequence).values(table)
                for row in np.argsort(objectives, kind="stable"):
                    draft = Draft(sequence, table[row].tolist())
                    if objectives[row] > archive.best_within(draft.tv).objective + archive.solved_at:
                        break
                    if not limits.breach(draft):
                        archive.add(Candidate(draft, float(objectives[row]), draft.tv))
                        break
                tried += len(table)
                if not tuner.pay(work, len(table)) or archive.best.objective <= archive.good_enough:
                    return True
            search.show(search)
    search.tried = tried
    return True


def _is_affordable(search: Search, patterns: list[int]) -> bool:
    limits = search.limits
    max_tv = search.archive.max_tv
    # From each pattern, at most so many others are at each distance.
    distances = np.array([[(one ^ other).bit_count() for other in patterns] for one in patterns])
    neighbours = [0, *((distances == tv).sum(axis=1).max() for tv in range(1, limits.controls + 2))]
    sequences_by_tv = np.array([float(len(patterns))])
    work = 0.0
    for segments in range(1, search.archive.segments(max_tv) + 1):
        dividers = segments - 1 + limits.free_time
        count = sequences_by_tv.sum() * math.comb(_spare_ticks(limits, segments) + dividers, dividers)
        work += count * _work_of(search, segments)
        if work > _SHARE * search.work:
            return False
        sequences_by_tv = np.convolve(sequences_by_tv, neighbours)[: max_tv + 1]
    return True


def _work_of(search: Search, segments: int) -> float:
    """A further segment adds next to nothing to a small chain."""
    return _BOOKKEEPING + search.archive.estimates.value_work(1 if search.is_quick else segments)


def _spare_ticks(limits: Limits, segments: int) -> int:
    """How many are left when each segment has its fewest."""
    return limits.ticks - segments * max(1, limits.least_ticks)


def _sequences(patterns: list[int], begun: list[int], segments: int, tv_left: int, least: int) -> Iterator[list[int]]:
    """All ways to go on from `begun` to so many segments, if a switch adds at least the TV `least`."""
    if len(begun) == segments:
        yield begun
        return
    for pattern in patterns:
        tv = (begun[-1] ^ pattern).bit_count() if begun else 0
        if (tv or not begun) and tv + least * (segments - len(begun) - 1) <= tv_left:
            yield from _sequences(patterns, [*begun, pattern], segments, tv_left - tv, least)


def _tick_tables(limits: Limits, segments: int, rows: int) -> Iterator[Array]:
    """All ways to share the ticks among so many segments, in tables of `rows` rows."""
    least = max(1, limits.least_ticks)
    spare = _spare_ticks(limits, segments)
    shares = segments + limits.free_time  # in free time, the last share stays unused
    if shares == 1:
        yield np.array([[least + spare]])
        return
    dividers = combinations(range(spare + shares - 1), shares - 1)
    while len(places := np.fromiter(islice(dividers, rows), (int, (shares - 1,)))):
        yield least - 1 + np.diff(places, axis=1, prepend=-1, append=spare + shares - 1)[:, :segments]
