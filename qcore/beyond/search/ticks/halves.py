"""Try every schedule on a clock by meeting in the middle. That proves the best one optimal.

All first halves are evolved forwards and all second halves backwards. Joining two then costs a dot product, so some
billions of schedules can be tried. Halves are grouped by what the limits ask about them, and only groups that fit
together are joined. The limits on each control would split the groups too finely, so they only sieve the schedules that
would be a new record.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from qcore._support.arrays import Array
from qcore._support.interrupts import polled
from qcore.beyond.drafts import values_of
from qcore.beyond.limits import Limits
from qcore.beyond.search.estimates import WORK_PER_SECOND
from qcore.beyond.search.state import Search
from qcore.beyond.search.ticks import ROWS, TickSystem, tick_system

_SHARE = 1 / 4  # of the work
_MOST_PLANNING = 3e5  # work, for finding out what the schedules would cost
_MOST_TICKS = 128
_MOST_ENTRIES = 2**23  # in the halves of one length
_COLUMNS = 512  # of a table of objectives, which then stays in the cache
_GROUP_WORK = 30  # of growing a group by a tick, or of joining two
_ENTRY_WORK = 0.02  # also of sieving one control in one tick


class _Kind(NamedTuple):
    """What the limits ask about a half. It grows from an end of the schedule towards the middle."""

    pattern: int  # at the middle, as an index
    run: int  # the ticks for which that has lasted, counted up to the dwell
    tv: int
    segments: int  # counted only if they are limited


class _Group(NamedTuple):
    """Halves of one kind: a row of ticks for each, from the end inwards, and its state or costate."""

    ticks: Array
    blocks: Array


class _Automaton:
    """Which halves there are, and which of them fit together. It knows the limits on the TV and on the segments."""

    def __init__(self, limits: Limits, system: TickSystem) -> None:
        self._switches = system.switches.tolist()
        self._max_tv = limits.most_tv
        self._dwell = max(1, limits.least_ticks)
        self._counts_segments = int(limits.max_segments is not None)
        self._max_segments = limits.most_segments

    def first(self) -> list[_Kind]:
        """The halves of one tick."""
        return [_Kind(pattern, 1, 0, self._counts_segments) for pattern in range(len(self._switches))]

    def longer(self, kind: _Kind) -> Iterator[_Kind]:
        """What one more tick may make of a half."""
        yield kind._replace(run=min(kind.run + 1, self._dwell))
        segments = kind.segments + self._counts_segments
        if kind.run < self._dwell or segments > self._max_segments:
            return
        for pattern, switches in enumerate(self._switches[kind.pattern]):
            tv = kind.tv + switches
            if kind.tv < tv <= self._max_tv:
                yield _Kind(pattern, 1, tv, segments)

    def fitting(self, lefts: Iterable[_Kind], rights: Iterable[_Kind]) -> list[tuple[int, _Kind, _Kind]]:
        """The pairs that obey the limits, by rising TV, so that `stop_at` is met with few switches."""
        pairs = []
        for left, right in product(lefts, rights):
            tv = left.tv + right.tv + self._switches[left.pattern][right.pattern]
            segments = left.segments + right.segments
            if left.pattern == right.pattern:
                segments -= 1
                shortest = left.run + right.run
            else:
                shortest = min(left.run, right.run)
            if tv <= self._max_tv and segments <= self._max_segments and shortest >= self._dwell:
                pairs.append((tv, left, right))
        return sorted(pairs)


def meet_in_the_middle(search: Search) -> bool:
    """If that is affordable, try every schedule. Returns whether the search is over."""
    limits = search.limits
    system = tick_system(search) if 2 <= limits.ticks <= _MOST_TICKS else None
    if system is None or system.angles is not None or limits.clock is None:
        return False
    automaton = _Automaton(limits, system)
    lengths = range(max(1, limits.least_ticks) if limits.free_time else limits.ticks, limits.ticks + 1)
    allowance = min(_SHARE * search.work, WORK_PER_SECOND * search.time_limit / 2)
    if not _is_affordable(system, automaton, lengths, allowance):
        return False
    archive = search.archive
    archive.widen()
    tuner = search.tuner()
    least: dict[int, float] = {}  # objective at each TV
    tried = 0
    for ticks, objective, count in _best_joins(search, system, automaton, lengths):
        draft = system.draft(ticks, limits.clock)
        if objective < least.get(draft.tv, math.inf):
            least[draft.tv] = objective
            if not search.admit(draft):  # it breaks a limit that the automaton does not know
                return False
        tried += count
        search.account.work += _GROUP_WORK
        search.show(search)
        if limits.each and search.account.work > 2 * allowance:  # hardly any schedule passes the sieve
            return False
        if not tuner.pay(system.pair_work, count) or archive.best.objective <= archive.good_enough:
            return True
    search.tried = tried
    return True


def _is_affordable(system: TickSystem, automaton: _Automaton, lengths: range, allowance: float) -> bool:
    """Go through the steps of `_best_joins` with the sizes of the groups alone."""
    entries = system.probes.size + system.initial.size
    left = right = Counter(automaton.first())
    work = 0.0
    planning = 0
    for length in range(2, lengths.stop):
        if length % 2:
            left = Counter()
            for kind, count in right.items():
                left.update(dict.fromkeys(automaton.longer(kind), count))
        else:
            right = left
        work += _GROUP_WORK * len(left) + _ENTRY_WORK * left.total() * entries
        planning += len(left) * (len(system.patterns) + (length in lengths) * len(right))
        if planning > min(allowance / 4, _MOST_PLANNING) or left.total() * entries > _MOST_ENTRIES:
            return False
        for _, one, other in automaton.fitting(left, right) if length in lengths else []:
            work += _GROUP_WORK + left[one] * right[other] * system.pair_work
        if work > allowance:
            return False
    return True


def _best_joins(
    search: Search, system: TickSystem, automaton: _Automaton, lengths: range
) -> Iterator[tuple[Array, float, int]]:
    """For each batch of schedules of one length and one TV: the best one's ticks, its objective, and their number."""
    left = _first_halves(automaton, system.initial[:, None], system.steps.mT)
    right = _first_halves(automaton, system.probes, system.steps)
    for length in range(1, lengths.stop):
        if length > 2 and length % 2:
            left = _grown(automaton, left, system.steps.mT)
        elif length > 2:
            right = _grown(automaton, right, system.steps)
        if length not in lengths:
            continue
        beginnings = {kind: system.beginnings(group.blocks[:, :, 0]) for kind, group in left.items()}
        if length == 1:  # it has no second half
            for kind, group in left.items():
                table = system.objectives(beginnings[kind], system.endings(system.probes[None]))
                yield *_lowest(search, system, table, group.ticks, group.ticks[:, :0], 0), 1
            continue
        endings = {kind: system.endings(group.blocks) for kind, group in right.items()}
        for tv, one, other in automaton.fitting(left, right):
            for start in range(0, len(right[other].ticks), _COLUMNS):
                some = np.ascontiguousarray(endings[other][..., start : start + _COLUMNS])
                lasts = right[other].ticks[start : start + _COLUMNS, ::-1]
                found = []
                for row in polled(range(0, len(left[one].ticks), ROWS)):
                    table = system.objectives(beginnings[one][:, row : row + ROWS], some)
                    found.append(_lowest(search, system, table, left[one].ticks[row : row + ROWS], lasts, tv))
                yield *min(found, key=lambda each: each[1]), len(left[one].ticks) * len(lasts)


def _first_halves(automaton: _Automaton, block: Array, steps: Array) -> dict[_Kind, _Group]:
    return {
        kind: _Group(np.full((1, 1), kind.pattern, np.uint8), _stepped(block[None], steps[kind.pattern]))
        for kind in automaton.first()
    }


def _grown(automaton: _Automaton, groups: dict[_Kind, _Group], steps: Array) -> dict[_Kind, _Group]:
    """All halves that are one tick longer."""
    sources: dict[_Kind, list[_Group]] = defaultdict(list)
    for kind, group in groups.items():
        for longer in automaton.longer(kind):
            sources[longer].append(group)
    grown = {}
    for kind, parts in polled(sources.items()):
        ticks = np.concatenate([part.ticks for part in parts])
        ticks = np.column_stack([ticks, np.full(len(ticks), kind.pattern, np.uint8)])
        blocks = np.concatenate([part.blocks for part in parts])
        grown[kind] = _Group(ticks, _stepped(blocks, steps[kind.pattern]))
    return grown


def _stepped(blocks: Array, steps: Array) -> Array:
    """Each row of the A × M × R × c × d `blocks`, times its member's matrix."""
    by_member = blocks.swapaxes(0, 1)
    rows = by_member.reshape(len(steps), -1, steps.shape[-1])
    return (rows @ steps).reshape(by_member.shape).swapaxes(0, 1)


def _lowest(
    search: Search, system: TickSystem, table: Array, firsts: Array, lasts: Array, tv: int
) -> tuple[Array, float]:
    """The best ticks in a table of the objectives of first and last halves, and their objective."""
    limits = search.limits
    if limits.each is not None and limits.clock is not None:
        rows, columns = np.nonzero(table < search.archive.best_within(tv).objective)
        objectives = table[rows, columns]
        table = np.full(table.shape, math.inf)
        if len(rows):
            is_on = values_of(system.patterns, limits.controls) > 0
            values = is_on[np.hstack([firsts[rows], lasts[columns]]).T]
            search.account.work += _ENTRY_WORK * values.size
            table[rows, columns] = np.where(limits.each.allow_ticks(values, limits.clock), objectives, math.inf)
    row, column = divmod(int(table.argmin()), table.shape[1])
    return np.concatenate([firsts[row], lasts[column]]), float(table[row, column])
