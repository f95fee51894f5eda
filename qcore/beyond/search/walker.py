"""One strand of the iterated local search: change the sequence, prune it, tune the durations, accept or not."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from random import Random
from typing import NamedTuple

from qcore.beyond.search import costs, guidance
from qcore.beyond.search.drafts import Candidate, Draft
from qcore.beyond.search.moves import Moves
from qcore.beyond.search.request import Deadline
from qcore.beyond.search.space import Archive
from qcore.beyond.search.tuner import Account, Tuner
from qcore.beyond.search.workers import own_copy

_GUIDED_CHANGES = 3  # entries in the list of changes
_GUIDED_ANGLE = 0.3  # radians, the mean of a guided pulse
_GRADUAL = 40  # the TV above the budget from which pruning tunes again after each removal
_REMOVALS = 3  # that are compared
_ONE_CHANGE = 0.65  # the chance that a move makes no further change; one change alone seldom leaves a basin
_TEMPERATURES = (-2.5, -0.3)  # powers of ten of the relative loss that is accepted; no one value suits all problems
_NEW_RECORD = 1e-4  # the relative gain that renews a walker's patience
_PATIENCE = 10  # failed moves after which a walker starts again, and
_PATIENCE_PER_SEGMENT = 8
_RANDOM_RESTARTS = 0.5  # the others go back to one of the best schedules
_LARGEST_BUDGET = 0.2  # the chance that a late start of a frontier takes it


@dataclass
class Walker:
    """What a strand carries from one round to the next. It depends on no clock and on no other process."""

    rng: Random
    seeds: list[Draft] = field(default_factory=list)
    current: Candidate | None = None
    budget: int = 0
    temperature: float = 0.0
    record: float = math.inf  # the best objective since the last start
    is_independent: bool = False  # whether that start was a random sequence
    failures: int = 0
    account: Account = field(default_factory=Account)


class Round(NamedTuple):
    """How far each walker goes."""

    until: float  # it starts no move once it has done this much work
    allowance: float  # and breaks one off here
    budgets: list[int] | None  # from which a frontier's starts draw theirs


class Report(NamedTuple):
    """What a walker brings back from a round."""

    walker: Walker
    found: list[Candidate]
    ends: list[tuple[int, float]]  # the budget and the best objective of each independent start that it finished
    moves: int
    evaluations: int


def walk(walker: Walker, archive: Archive, plan: Round, deadline: Deadline) -> Report:
    """One round of a walker, on its own copy of the archive."""
    own = own_copy(archive)
    strand = _Strand(walker, Tuner(own, walker.account, walker.rng, plan.allowance, deadline), plan)
    evaluations = walker.account.evaluations
    moves = 0
    while walker.account.work < plan.until and strand.tuner.may_go_on() and own.budget() >= 0:
        strand.step()
        moves += 1
    return Report(walker, own.found_since(archive), strand.ends, moves, walker.account.evaluations - evaluations)


class _Strand:
    def __init__(self, walker: Walker, tuner: Tuner, plan: Round) -> None:
        self.walker = walker
        self.tuner = tuner
        self.ends: list[tuple[int, float]] = []
        self._plan = plan
        self._archive = tuner.archive
        self._space = tuner.space
        self._uniform = walker.rng.random
        self._moves = Moves(tuner.space, walker.rng)
        self._changes = [self._insert_guided] * _GUIDED_CHANGES + self._moves.changes()
        self._guided_from: Candidate | None = None
        self._gains: list[guidance.Gain] = []

    def step(self) -> None:
        walker = self.walker
        current = walker.current
        is_finished = walker.failures > _PATIENCE + _PATIENCE_PER_SEGMENT * self._space.segments(walker.budget)
        if is_finished and walker.is_independent:
            self.ends.append((walker.budget, walker.record))
        if current is None or is_finished or walker.budget > self._archive.budget():
            self._restart()
            return
        threshold = current.objective * math.exp(walker.temperature * self._moves.exponential())
        candidate = self._settle(self._changed(current.draft), threshold, gradually=self._uniform() < 0.5)
        if candidate.objective <= threshold:
            walker.current = candidate
        walker.failures += 1
        if candidate.objective < walker.record * (1 - _NEW_RECORD):
            walker.failures = 0
        walker.record = min(walker.record, candidate.objective)

    def _changed(self, draft: Draft) -> Draft:
        while True:
            change = self._changes[int(self._uniform() * len(self._changes))]
            draft = change(draft).merged()
            self.walker.account.work += costs.CHANGE
            stretch = self._space.timing.duration / sum(draft.durations)
            if stretch < 1 - 1e-12 or (stretch > 1 + 1e-12 and not self._space.timing.is_free):
                draft = Draft(draft.patterns, [duration * stretch for duration in draft.durations])
            if self._uniform() < _ONE_CHANGE:
                return draft

    def _restart(self) -> None:
        walker = self.walker
        walker.budget = self._next_budget()
        walker.is_independent = self._uniform() < _RANDOM_RESTARTS and not walker.seeds
        if walker.seeds:
            draft = walker.seeds.pop()
        elif walker.is_independent:
            draft = self._moves.random(self._space.segments(walker.budget), walker.budget)
        else:
            nearest_first = sorted(self._archive.front(), key=lambda candidate: abs(candidate.tv - walker.budget))
            draft = nearest_first[min(int(2 * self._moves.exponential()), len(nearest_first) - 1)].draft
        walker.current = self._settle(draft.merged(), None, gradually=True)
        walker.temperature = 10 ** walker.rng.uniform(*_TEMPERATURES)
        walker.record = walker.current.objective
        walker.failures = 0

    def _next_budget(self) -> int:
        largest = self._archive.budget()
        budgets = [budget for budget in self._plan.budgets or () if budget <= largest]
        if not budgets or self.walker.seeds:
            return largest
        # Small budgets first: they are cheap, and on a large problem one long sequence takes all remaining work.
        reach = 1.0
        if self.tuner.small is None or self._space.segments(largest) > costs.SHORT + 1:
            reach = min(1.0, (2 * self.walker.account.work / self._plan.allowance) ** 2)
        if self._uniform() < _LARGEST_BUDGET * reach:
            return budgets[-1]
        return budgets[int(self._uniform() * (math.ceil(reach * (len(budgets) - 1)) + 1))]

    def _settle(self, draft: Draft, threshold: float | None, gradually: bool) -> Candidate:
        """Prune `draft` into the budget, `gradually` with the durations tuned on the way, and optimize it."""
        tuner = self.tuner
        while True:
            excess = draft.tv - self.walker.budget
            fits = len(draft.patterns) <= self._space.max_segments
            if excess <= 0 and fits:
                return self._optimize(draft, threshold)
            if excess > _GRADUAL and tuner.deadline.seconds_left <= 0:
                return Candidate(draft, math.inf, draft.tv)
            has_time = tuner.may_go_on()
            if gradually and excess <= _GRADUAL and fits and has_time:
                draft = self._optimize(draft, 0.0).draft
                if draft.tv <= self.walker.budget:
                    continue
            options = self._moves.removals(draft, _REMOVALS if has_time else 1)
            draft = min(options, key=tuner.value) if len(options) > 1 else options[0]

    def _optimize(self, draft: Draft, threshold: float | None) -> Candidate:
        if not self._space.timing.dwell or self._uniform() < 0.5:
            draft = self._moves.staggered(draft)
        return self.tuner.optimize(draft, threshold)

    def _insert_guided(self, draft: Draft) -> Draft:
        """Insert a short pulse where the gradient promises a gain."""
        current = self.walker.current
        if current is None or not self._is_guidance_cheap:
            return self._moves.insert_anywhere(draft)
        if self._guided_from is None or not _is_same_optimum(self._guided_from, current):
            self._guided_from = current
            self._gains = [
                gain for gain in guidance.insertion_gains(self.tuner, self._moves, current.draft) if gain.rate > 0
            ]
        if not self._gains:
            return self._moves.insert_anywhere(draft)
        bids = [gain.rate * self._uniform() ** 2 for gain in self._gains]
        _, time, control = self._gains[bids.index(max(bids))]
        length = _GUIDED_ANGLE * self._moves.exponential() * self._moves.radian_times[control]
        return self._moves.insert(draft, time, control, length)

    @cached_property
    def _is_guidance_cheap(self) -> bool:
        return self.tuner.small is not None or guidance.is_worthwhile(
            self.tuner, self._space.segments(self.walker.budget)
        )


def _is_same_optimum(one: Candidate, other: Candidate) -> bool:
    return one.draft.patterns == other.draft.patterns and math.isclose(one.objective, other.objective, rel_tol=1e-7)
