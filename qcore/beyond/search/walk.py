"""Iterated local search. Walkers work in rounds, and share what they found between rounds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from random import Random
from typing import TypeVar

from qcore._support.interrupts import OutOfTime
from qcore.beyond.drafts import Draft
from qcore.beyond.search.archive import Archive, Candidate
from qcore.beyond.search.estimates import SHORT
from qcore.beyond.search.moves import Moves
from qcore.beyond.search.state import Search
from qcore.beyond.search.tuner import Account, Tuner

WALKERS = 8  # fixed, so that the result does not depend on the number of workers
_ROUNDS = (1e5, 3e6)  # the work of the first round, and of the longest: a few seconds
_GROWTH = 1 / 6  # of the work so far: a round's size, and so about what a search may overshoot its evidence by
_LEAST_SHARE = 1 / 3  # of the work, whatever the starts have spent

# The whole walk gives up after so many moves without a gain.
_PATIENCE = 28  # for each control and each pair of segments
_IN_DOUBT = 16000  # at least, while hardly any starts agree
_FOR_A_FRONTIER = 2000  # at least
_BELOW_THE_COUNT = 0.1  # of that patience, once an exact schedule has no switch to spare: a shorter one takes luck

_TEMPERATURE = 0.04  # the relative loss that is usually accepted
_FAILURES = 6  # for each segment: the moves without a new record after which a walker starts again
_RANDOM_STARTS = 2 / 3  # the other starts go back to one of the best schedules
_NEW_RECORD = 1e-4  # a relative gain
_GRADUAL = 40  # the TV above the budget from which pruning may tune again after each removal


class Walker(ABC):
    """One independent part of a search. It depends on no clock and on no other process."""

    def __init__(self, search: Search) -> None:
        self.account = Account(Random(search.account.rng.getrandbits(64)))

    @abstractmethod
    def steps(self, tuner: Tuner) -> Iterator[None]:
        """Go on from where the last round ended, and yield after each move."""


_Walker = TypeVar("_Walker", bound=Walker)


def rounds(search: Search, walkers: list[_Walker], work: float) -> Iterator[float]:
    """Let the walkers spend `work` in all. After each round, update the list and yield the share that is spent."""
    first, longest = _ROUNDS
    spent = 0.0
    while spent < work and not search.is_over():
        step = min(max(_GROWTH * spent, first), longest)
        calls = [partial(_round, walker, (spent + step) / len(walkers), work / len(walkers)) for walker in walkers]
        for index, (walker, found) in enumerate(search.workers.run(calls, search.archive, spent / work)):
            walkers[index] = walker
            search.account.moves += walker.account.moves
            search.account.evaluations += walker.account.evaluations
            for candidate in found:
                search.archive.add(candidate)
        search.account.work += step
        spent += step
        yield spent / work


def _round(walker: _Walker, until: float, allowance: float, archive: Archive) -> tuple[_Walker, list[Candidate]]:
    """The walker starts no move after the work `until`, and breaks one off at `allowance`."""
    known = dict(archive.by_tv)
    account = walker.account
    account.moves = account.evaluations = 0
    with suppress(OutOfTime):
        tuner = Tuner(archive, account, allowance)
        steps = walker.steps(tuner)
        while account.work < until and tuner.may_go_on() and archive.budget >= 0:
            next(steps)
            account.moves += 1
    return walker, [candidate for tv, candidate in archive.by_tv.items() if candidate is not known.get(tv)]


def walk(search: Search, climbers: "list[Climber]") -> Iterator[float]:
    """Walk until there is reason to stop, and yield the share of the work spent. Starts may be added meanwhile."""
    answer = None
    last_gain = 0
    _brief(search, climbers)
    for share in rounds(search, climbers, max(search.work - search.account.work, _LEAST_SHARE * search.work)):
        for climber in climbers:
            for budget, objective in climber.ends:
                search.ends[budget].append(objective)
        if answer != (answer := _answer(search)):
            last_gain = search.account.moves
        search.has_given_up = search.stops_early and search.account.moves - last_gain > _patience(search)
        yield share
        _brief(search, climbers)


def _brief(search: Search, climbers: "list[Climber]") -> None:
    """Prepare the walkers for a round."""
    budgets = search.open_budgets() if search.every_tv else []
    for index, climber in enumerate(climbers):
        climber.starts += search.starts[index :: len(climbers)]
        climber.budgets = budgets
        climber.ends = []
    search.starts = []


def _answer(search: Search) -> list[tuple[int, str]]:
    """What the search would return now, without the digits in which a gain does not count."""
    archive = search.archive
    wanted = archive.front if search.every_tv else [archive.best]
    return [(each.tv, f"{max(each.objective, archive.solved_at):.5g}") for each in wanted]


def _patience(search: Search) -> float:
    """The moves without a gain after which nothing seems left to gain, even if the starts do not agree."""
    archive = search.archive
    segments = max(2, archive.segments(archive.budget))
    moves = search.effort * _PATIENCE * max(2, search.limits.controls) * math.perm(min(segments, 2 * SHORT), 2)
    if search.every_tv:
        return max(moves, search.effort * _FOR_A_FRONTIER)
    if archive.is_solved:
        return _BELOW_THE_COUNT * moves if segments == archive.estimates.parameters else moves
    return max(moves, search.effort * _IN_DOUBT * search.is_weak(search.agreement(archive.budget)))


class Climber(Walker):
    """It starts somewhere, and then changes the sequence, prunes it into its budget, tunes it, and accepts it or not.

    Attributes
    ----------
    starts : list of Draft
        What it is to start from, before it starts from random sequences and from the archive's.
    budgets : list of int
        For a frontier, those from which each start draws its own.
    ends : list
        The budget and the best objective of each start from a random sequence that it finished in this round.
    """

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.starts: list[Draft] = []
        self.budgets: list[int] = []
        self.ends: list[tuple[int, float]] = []
        self._current = search.archive.best
        self._budget = 0
        self._is_independent = False
        self._record = math.inf
        self._patience = 0  # the moves that are left for beating that record

    def steps(self, tuner: Tuner) -> Iterator[None]:
        moves = Moves(tuner)
        rng = self.account.rng
        while True:
            if self._patience and self._budget <= tuner.archive.budget:
                self._patience -= 1
                threshold = self._current.objective * math.exp(_TEMPERATURE * rng.expovariate(1))
                found = self._settled(tuner, moves, moves.changed(self._current.draft), threshold, rng.random() < 0.5)
                if found.objective <= threshold:
                    self._current = found
            else:
                found = self._current = self._settled(tuner, moves, self._start(tuner, moves), None, True)
            if found.objective < self._record * (1 - _NEW_RECORD):
                self._patience = _FAILURES * (tuner.archive.segments(self._budget) + 1)
            self._record = min(self._record, found.objective)
            if not self._patience and self._is_independent and self._record < math.inf:
                self.ends.append((self._budget, self._record))
            yield

    def _start(self, tuner: Tuner, moves: Moves) -> Draft:
        """Forget the last climb, and choose where the next begins."""
        rng = self.account.rng
        self._record = math.inf
        self._patience = 0
        self._budget = self._next_budget(tuner)
        self._is_independent = rng.random() < _RANDOM_STARTS and not self.starts
        if self.starts:
            return self.starts.pop().merged()
        if self._is_independent:
            return moves.random(tuner.archive.segments(self._budget), self._budget)
        nearest_first = sorted(tuner.archive.front, key=lambda candidate: abs(candidate.tv - self._budget))
        return nearest_first[min(int(rng.expovariate(0.5)), len(nearest_first) - 1)].draft

    def _next_budget(self, tuner: Tuner) -> int:
        largest = tuner.archive.budget
        budgets = [budget for budget in self.budgets if budget <= largest]
        if not budgets or self.starts:
            return largest
        # Small budgets first: they are cheap, and on a large problem one long sequence takes all remaining work.
        reach = 1.0
        if tuner.small is None or tuner.archive.segments(largest) > SHORT + 1:
            reach = min(1.0, (2 * self.account.work / tuner.allowance) ** 2)
        if self.account.rng.random() < reach / 4:
            return budgets[-1]
        return self.account.rng.choice(budgets[: math.ceil(reach * (len(budgets) - 1)) + 1])

    def _settled(self, tuner: Tuner, moves: Moves, draft: Draft, threshold: float | None, gradually: bool) -> Candidate:
        """Prune `draft` into the budget, `gradually` with the durations tuned on the way, and tune it."""
        while True:
            excess = draft.tv - self._budget
            fits = len(draft.patterns) <= tuner.archive.most_segments
            if excess <= 0 and fits:
                return tuner.tune(self._staggered(tuner, moves, draft), threshold)
            if tuner.may_go_on() and gradually and excess <= _GRADUAL and fits:
                draft = tuner.tune(self._staggered(tuner, moves, draft), 0.0).draft
                if draft.tv <= self._budget:
                    continue
            draft = moves.pruned(draft)

    def _staggered(self, tuner: Tuner, moves: Moves, draft: Draft) -> Draft:
        """With a dwell, the best schedule may need controls that switch together."""
        return draft if tuner.limits.min_dwell and self.account.rng.random() < 0.5 else moves.staggered(draft)
