"""Anneal the ticks themselves. On a coarse clock the best schedules switch so often that rounded times miss them.

The error that a heat bath leaves is smaller than that of any one change. So the finish looks for changes whose errors
cancel: the best pairs, the best pairs of those, and so on.
"""

import math
from typing import NamedTuple

import numpy as np

from qcore._support.arrays import Array
from qcore.beyond.search.archive import SIGNIFICANT
from qcore.beyond.search.estimates import LONG, MOVE_WORK
from qcore.beyond.search.state import Search
from qcore.beyond.search.ticks import ROWS, TickSystem, tick_system
from qcore.beyond.search.ticks.heat_bath import HUGE, Bath, window_width

# A clock is coarse up to so many ticks for each switch that the problem needs, and for each that is allowed.
_TICKS_PER_NEEDED_SWITCH = 10
_TICKS_PER_ALLOWED_SWITCH = 4
_FEWEST_TICKS = 8  # so that a window fits at any offset
_MOST_ENTRIES = 2**22  # of the matrices for all ticks, or for all changes

_SHARE = 0.3  # of the work, at most
_PATIENCE = 0.1  # of the work, without a gain; it gets that much whatever the walkers have spent
_GAIN = 1e-3  # relative
_ANNEALS = 8  # in a round, whose best one is finished
_SWEEPS = 300
_SWEEPS_AT_ONCE = 20  # between two looks at the time and at the free phases
_TEMPERATURES = (0.01, 1 / 4)  # at the start; the less one tick does, the colder a schedule takes shape
_COOLING = 20  # the factor by which the temperature falls

_PAIRINGS = 3  # so up to 2³ ticks change at once
_CHANGES = 2048  # that are paired, at most
_WORST_CONDITION = 1e6  # of an evolution with decay, which the finish has to undo

_PRODUCT_WORK = 2e-3  # of a multiplication in a sweep
_ENTRY_WORK = 0.03  # of an entry in a change's matrix


def anneal_first(search: Search) -> None:
    """Where the problem needs more switches than the walkers can handle, anneal, and mostly end the search."""
    # An anneal fills the whole duration, so in free time the walkers must first try shorter ones.
    if search.archive.sensible_segments > LONG and not (search.every_tv or search.limits.free_time):
        anneals = _anneal(search, _ANNEALS * _SWEEPS)
        if len(search.archive.best.draft.patterns) > LONG:
            _conclude(search, anneals)


def anneal_last(search: Search) -> None:
    """Try to improve on the walkers, which are good at all but long sequences."""
    before = search.archive.best.objective
    anneals = 0 if search.remark else _anneal(search, 2 * _SWEEPS_AT_ONCE)
    if search.archive.best.objective < before and not search.every_tv:  # a frontier's message is about the walkers
        _conclude(search, anneals)


def _conclude(search: Search, anneals: int) -> None:
    if anneals:
        search.remark = f"It is the best after {anneals:,} anneals of the ticks, and more effort may gain."
        search.has_given_up = True
        search.account.moves += anneals


def _anneal(search: Search, fewest_sweeps: int) -> int:
    """Anneal if the clock is coarse and so many sweeps are affordable. Returns the number of anneals."""
    limits = search.limits
    max_tv = limits.most_tv
    if limits.most_segments < limits.ticks:  # within this TV, every schedule obeys the limit on its segments too
        max_tv = min(max_tv, (limits.most_segments - 1) * limits.switch_tv)
    coarsest = min(_TICKS_PER_NEEDED_SWITCH * search.archive.estimates.needed_tv, _TICKS_PER_ALLOWED_SWITCH * max_tv)
    is_coarse = _FEWEST_TICKS <= limits.ticks <= coarsest / limits.switch_tv and limits.least_ticks <= 1
    is_coarse = is_coarse and limits.each is None  # the heat bath knows only the TV
    system = tick_system(search) if is_coarse and search.may_go_on() else None
    if system is None or limits.ticks * _entries(system) > _MOST_ENTRIES:
        return 0
    annealer = _Annealer(search, system)
    if annealer.affordable_sweeps >= fewest_sweeps:
        annealer.run(max_tv)
    return annealer.anneals


class _Annealer:
    def __init__(self, search: Search, system: TickSystem) -> None:
        self.anneals = 0
        self._search = search
        self._system = system
        self._account = search.account
        self._clock = search.limits.shortest
        self._rng = np.random.default_rng(search.account.rng.getrandbits(64))
        allowance = np.clip(search.work - search.account.work, _PATIENCE * search.work, _SHARE * search.work)
        self._until = search.account.work + allowance
        self._sweep_work = _sweep_work(system, search.limits.ticks)
        self.affordable_sweeps = int(allowance / 2 / self._sweep_work)  # the finish needs some work too

    def run(self, max_tv: int) -> None:
        """Rounds of anneals, until they no longer gain."""
        search = self._search
        last_gain = self._account.work
        while self._may_go_on() and self._account.work < last_gain + _PATIENCE * search.work:
            record = search.archive.best.objective
            of_a_random_schedule = min(max_tv, search.limits.ticks * self._system.switches.mean())
            self._round(round(of_a_random_schedule * self._rng.uniform(1 / 4, 1)) if search.every_tv else max_tv)
            if search.archive.best.objective < record * (1 - _GAIN):
                last_gain = self._account.work

    def _may_go_on(self) -> bool:
        search = self._search
        return search.may_go_on() and self._account.work < self._until and not search.archive.is_solved

    def _round(self, max_tv: int) -> None:
        """Anneal the best schedule so far and some random ones, and finish the one that ends lowest."""
        search = self._search
        count = search.limits.ticks
        # A start that the user gave may be off the clock, and then it is not in the archive.
        known = search.initial if search.initial and not self.anneals else search.archive.best_within(max_tv).draft
        starts = [self._system.ticks(known, count, self._clock)]
        starts += list(self._rng.integers(len(self._system.patterns), size=(_ANNEALS - 1, count)))
        halfway = (self._account.work + self._until) / 2
        baths = []
        for start in starts:
            baths.append(Bath(self._system, start, max_tv, self._rng))
            self._cool(baths[-1])
            if self._account.work > halfway or not self._may_go_on():
                break
        # The first mostly comes back to where it was, and that has been finished before.
        known_objective = search.archive.best.objective
        fresh = [bath for bath in baths if abs(bath.record - known_objective) > SIGNIFICANT * known_objective]
        lowest = min(baths if self.anneals <= _ANNEALS or not fresh else fresh, key=lambda bath: bath.record)
        if lowest.record < HUGE:
            self._finish(lowest.best, lowest.record, max_tv)

    def _cool(self, bath: Bath) -> None:
        hottest = np.exp(self._rng.uniform(*np.log(_TEMPERATURES)))
        temperatures = np.geomspace(hottest, hottest / _COOLING, min(_SWEEPS, self.affordable_sweeps))
        self.anneals += 1
        for some in np.array_split(temperatures, len(temperatures) // _SWEEPS_AT_ONCE):
            bath.run(some)
            self._account.work += self._sweep_work * len(some)
            self._account.evaluations += bath.evaluations_per_sweep * len(some)
            if not self._may_go_on():
                break
        self._keep(bath.best, bath.record)

    def _finish(self, ticks: Array, objective: float, max_tv: int) -> None:
        """Make the best of the paired changes, as long as that gains."""
        most = min(_CHANGES, 2**_PAIRINGS * len(ticks), _MOST_ENTRIES // _entries(self._system))
        while self._may_go_on():
            system = self._system.with_best_angles(ticks)
            propagators = system.propagators(ticks)
            if not np.linalg.cond(propagators[-1]).max() < _WORST_CONDITION:
                return
            changes = single_changes(system, ticks, propagators, most, self._rng)
            found = ticks
            lowest = objective
            for _ in range(_PAIRINGS):
                count = len(changes.tv)
                work = 2 * MOVE_WORK + count * (4 + _entries(system) * _ENTRY_WORK + count / 2 * system.pair_work)
                if self._account.work + work > self._until or not count or not self._may_go_on():
                    break
                self._account.work += work
                self._account.evaluations += count**2 // 2
                changes, objectives = best_pairs(system, propagators[-1], changes, max_tv - system.tv(ticks), most)
                for index in np.argsort(objectives, kind="stable"):
                    if objectives[index] >= lowest:
                        break
                    changed = changes.applied(index, ticks)
                    if system.tv(changed) <= max_tv:  # the TVs of changes side by side do not add up
                        found = changed
                        lowest = float(objectives[index])
            self._keep(found, lowest)
            if lowest >= objective * (1 - _GAIN):
                return
            ticks = found
            objective = lowest

    def _keep(self, ticks: Array, objective: float) -> None:
        """Evaluate a schedule again for the archive, if it beats all there with no more switches."""
        search = self._search
        archive = search.archive
        tv = self._system.tv(ticks)
        if objective < min(HUGE, archive.best_within(tv).objective * (1 - SIGNIFICANT)):
            if tv > archive.max_tv:
                archive.widen()
            self._account.work += archive.estimates.value_work(tv + 1)
            search.admit(self._system.draft(ticks, self._clock))


def _entries(system: TickSystem) -> int:
    """The numbers in the largest array that a tick or a change needs."""
    return max(system.steps[0].size, system.probes.size)


def _sweep_work(system: TickSystem, count: int) -> float:
    members, sums, columns, size = system.probes.shape
    work = 4.0
    if system.angles is not None:
        sums = 1
        work += (4 * MOVE_WORK + count * _entries(system) * _ENTRY_WORK) / _SWEEPS_AT_ONCE
    products = columns * size * (sums * size + 2 * (size + sums))
    return work + count / window_width(system) * (0.5 + members * products * _PRODUCT_WORK)


class Changes(NamedTuple):
    """K ways to change n ticks each, sorted by their first tick.

    Each acts as one matrix before the whole evolution, so changes that follow each other multiply.
    """

    places: Array  # K × n, rising in each row
    patterns: Array  # K × n
    matrices: Array  # K × M × d × d
    tv: Array  # that each adds

    def chosen(self, indices: Array) -> "Changes":
        return Changes(*(part[indices] for part in self))

    def followed_by(self, later: "Changes") -> "Changes":
        places = np.hstack([self.places, later.places])
        patterns = np.hstack([self.patterns, later.patterns])
        return Changes(places, patterns, later.matrices @ self.matrices, self.tv + later.tv)

    def applied(self, index: int, ticks: Array) -> Array:
        changed = ticks.copy()
        changed[self.places[index]] = self.patterns[index]
        return changed


def single_changes(
    system: TickSystem, ticks: Array, propagators: Array, most: int, rng: np.random.Generator
) -> Changes:
    """All changes of one tick, or `most` of them at random."""
    others = len(system.patterns) - 1
    chosen = np.sort(rng.permutation(len(ticks) * others)[:most])
    places = chosen // others
    patterns = (ticks[places] + 1 + chosen % others) % len(system.patterns)
    matrices = np.linalg.solve(propagators[places + 1], system.steps[patterns] @ propagators[places])
    tv = np.zeros(len(places), int)
    for neighbours in (places - 1, places + 1):
        beside = ticks.take(neighbours, mode="clip")
        added = system.switches[patterns, beside] - system.switches[ticks[places], beside]
        tv += added * (neighbours >= 0) * (neighbours < len(ticks))
    return Changes(places[:, None], patterns[:, None], matrices, tv)


def best_pairs(system: TickSystem, whole: Array, changes: Changes, spare_tv: int, most: int) -> tuple[Changes, Array]:
    """The `most` best pairs in which one change ends before the other begins, and their objectives."""
    by_end = np.argsort(changes.places[:, -1], kind="stable")
    first_follower = np.searchsorted(changes.places[:, 0], changes.places[by_end, -1], side="right")
    beginnings = system.beginnings(system.initial @ changes.matrices[by_end].mT)
    endings = system.endings(system.probes @ (whole @ changes.matrices)[:, :, None])
    objectives = np.empty(0)
    pairs = np.empty((2, 0), int)
    cutoff = math.inf
    for start in range(0, len(by_end), ROWS):
        table = system.objectives(beginnings[:, start : start + ROWS], endings[..., first_follower[start] :])
        if not table.size:
            break
        rows, columns = np.divmod(np.flatnonzero(table < cutoff), table.shape[1])
        earlier = by_end[start + rows]
        later = first_follower[start] + columns
        fit = (later >= first_follower[start + rows]) & (changes.tv[earlier] + changes.tv[later] <= spare_tv)
        objectives = np.concatenate([objectives, table[rows[fit], columns[fit]]])
        pairs = np.concatenate([pairs, [earlier[fit], later[fit]]], axis=1)
        if len(objectives) > most:
            kept = np.argpartition(objectives, most - 1)[:most]
            objectives = objectives[kept]
            pairs = pairs[:, kept]
            cutoff = objectives.max()
    order = np.argsort(pairs[0], kind="stable")
    return changes.chosen(pairs[0, order]).followed_by(changes.chosen(pairs[1, order])), objectives[order]
