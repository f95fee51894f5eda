"""One strand of the iterated local search: it starts somewhere, climbs until nothing is gained, and starts again."""

import math
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

from qcore.beyond.search import costs
from qcore.beyond.search.climb import Climb, Position
from qcore.beyond.search.drafts import Candidate, Draft
from qcore.beyond.search.moves import Moves
from qcore.beyond.search.native_climb import climb_natively
from qcore.beyond.search.native_tuner import atlas_for
from qcore.beyond.search.request import Deadline
from qcore.beyond.search.space import Archive
from qcore.beyond.search.tuner import Account, Tuner
from qcore.beyond.search.workers import own_copy

_TEMPERATURES = (-2.5, -0.3)  # powers of ten of the relative loss that is accepted; no one value suits all problems
_PATIENCE = 10  # failed moves after which a walker starts again, and
_PATIENCE_PER_SEGMENT = 8
_RANDOM_RESTARTS = 0.5  # the others go back to one of the best schedules
_LARGEST_BUDGET = 0.2  # the chance that a late start of a frontier takes it


@dataclass
class Walker:
    """What a strand carries from one round to the next. It depends on no clock and on no other process."""

    rng: Random
    seeds: list[Draft] = field(default_factory=list)
    position: Position | None = None
    budget: int = 0
    is_independent: bool = False  # whether the last start was a random sequence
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
        moves += strand.advance()
    return Report(walker, own.found_since(archive), strand.ends, moves, walker.account.evaluations - evaluations)


class _Strand:
    def __init__(self, walker: Walker, tuner: Tuner, plan: Round) -> None:
        self.walker = walker
        self.tuner = tuner
        self.ends: list[tuple[int, float]] = []
        self._plan = plan
        self._archive = tuner.archive
        self._space = tuner.space
        self._moves = Moves(tuner.space, walker.rng)
        self._climb = Climb(tuner, self._moves, walker.budget)

    def advance(self) -> int:
        """Make one move, or several in native code, and return their number."""
        walker = self.walker
        position = walker.position
        patience = _PATIENCE + _PATIENCE_PER_SEGMENT * self._space.segments(walker.budget)
        is_finished = position is not None and position.failures > patience
        if position is not None and is_finished and walker.is_independent:
            self.ends.append((walker.budget, position.record))
        if position is None or is_finished or walker.budget > self._archive.budget():
            self._restart()
            return 1
        atlas = atlas_for(self._space, walker.budget)
        if atlas is not None:
            walker.position, moves = climb_natively(self._climb, atlas, position, patience, self._plan.until)
            return moves
        walker.position = self._climb.step(position)
        return 1

    def _restart(self) -> None:
        walker = self.walker
        walker.budget = self._next_budget()
        walker.is_independent = walker.rng.random() < _RANDOM_RESTARTS and not walker.seeds
        if walker.seeds:
            draft = walker.seeds.pop()
        elif walker.is_independent:
            draft = self._moves.random(self._space.segments(walker.budget), walker.budget)
        else:
            nearest_first = sorted(self._archive.front(), key=lambda candidate: abs(candidate.tv - walker.budget))
            draft = nearest_first[min(int(2 * self._moves.exponential()), len(nearest_first) - 1)].draft
        self._climb = Climb(self.tuner, self._moves, walker.budget)
        start = self._climb.settle(draft.merged(), None, gradually=True)
        walker.position = Position(start, 10 ** walker.rng.uniform(*_TEMPERATURES), start.objective, 0)

    def _next_budget(self) -> int:
        largest = self._archive.budget()
        budgets = [budget for budget in self._plan.budgets or () if budget <= largest]
        if not budgets or self.walker.seeds:
            return largest
        # Small budgets first: they are cheap, and on a large problem one long sequence takes all remaining work.
        reach = 1.0
        if self.tuner.small is None or self._space.segments(largest) > costs.SHORT + 1:
            reach = min(1.0, (2 * self.walker.account.work / self._plan.allowance) ** 2)
        if self.walker.rng.random() < _LARGEST_BUDGET * reach:
            return budgets[-1]
        return budgets[int(self.walker.rng.random() * (math.ceil(reach * (len(budgets) - 1)) + 1))]
