"""A search under way: what is asked of it, what it has found and spent, and who does the work."""

import math
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from random import Random
from typing import NamedTuple, TypeVar
from uuid import UUID

import numpy as np

from qcore._support.cluster import Pool
from qcore._support.compiling import now
from qcore._support.interrupts import poll, seconds_left, time_limited
from qcore.beyond.drafts import Draft, values_of
from qcore.beyond.limits import Limits
from qcore.beyond.search.archive import Archive, Candidate
from qcore.beyond.search.estimates import SHORT, WORK_PER_SECOND
from qcore.beyond.search.tuner import Account, Tuner
from qcore.evolution import dynamics_of
from qcore.evolution.chains import require_hessian_memory
from qcore.evolution.small import small_chains
from qcore.problem import Problem

SAME = 1e-5  # the relative difference up to which two objectives are the same optimum
_AGREEING = 10  # starts that end a search at effort 1
_MOST_CONSTANTS = 256  # patterns that are tried before all else
_BYTES_PER_ENTRY = 96  # of a block, that a Hessian holds for each segment
_STARTING_SECONDS = 2.5  # that local workers need before they are of use
_WORTH_SENDING = 0.15  # seconds; a shorter round is done sooner here
_FIRST_COPY: dict[UUID, Problem] = {}  # in a worker
_Outcome = TypeVar("_Outcome")


class Workers:
    """Runs rounds of calls here or on `pool`. The results are the same either way, so a clock may decide."""

    def __init__(self, pool: Pool | None = None, *, are_ready: bool = False) -> None:
        self._pool = pool
        self._are_ready = are_ready
        self._seconds_here = 0.0
        self._last_round = 0.0

    def run(
        self, calls: Sequence[Callable[[Archive], _Outcome]], archive: Archive, share_done: float
    ) -> Iterator[_Outcome]:
        """The result of each call on a copy of `archive`, in order. The first round runs here, and compiles for all."""
        archive = archive.copy()
        outcomes: dict[int, _Outcome] = {}
        if self._pool is not None and self._are_worthwhile(share_done):
            self._are_ready = True
            deadline = time.time() + seconds_left()
            try:
                outcomes.update(self._pool([partial(_elsewhere, call, archive, deadline) for call in calls]))
            except Exception as error:  # a fault of the calls themselves recurs below
                self._pool = None
                warnings.warn(f"The search goes on in this process, since its workers failed: {error!r}", stacklevel=1)
        started = now()
        for index, call in enumerate(calls):
            yield outcomes[index] if index in outcomes else call(archive.copy())
        if not outcomes:
            self._last_round = now() - started
            self._seconds_here += self._last_round

    def _are_worthwhile(self, share_done: float) -> bool:
        if self._last_round < _WORTH_SENDING:
            return False
        to_go = min(self._seconds_here * (1 / share_done - 1) if share_done else math.inf, seconds_left())
        return self._are_ready or (self._seconds_here > _STARTING_SECONDS / 2 and to_go > 2 * _STARTING_SECONDS)


def _elsewhere(call: Callable[[Archive], _Outcome], archive: Archive, deadline: float) -> _Outcome:
    """A worker keeps its first copy of the problem, whose modes it has diagonalized."""
    if archive.token not in _FIRST_COPY:
        _FIRST_COPY.clear()
    archive = archive.copy()
    archive.problem = _FIRST_COPY.setdefault(archive.token, archive.problem)
    with time_limited(deadline - time.time()):
        return call(archive)


class Agreement(NamedTuple):
    """Of so many independent `starts`, so many ended at the best objective that is known."""

    agreeing: int
    starts: int


@dataclass
class Search:
    """The fields are what is asked, as for `solve`.

    Attributes
    ----------
    starts : list of Draft
        Sequences that are waiting for a walker.
    ends : dict
        By their budget, the objectives at which independent starts ended.
    has_given_up : bool
        Whether so much has been tried without a gain that none seems left to find.
    tried : int or None
        The number of schedules, if all have been tried.
    remark : str or None
        What the result's message says in place of how many independent starts agree.
    rough : Search or None
        For an ensemble, the search on fewer members that is under way, or whose answer this one confirmed.
    """

    problem: Problem
    limits: Limits
    stop_at: float | None = None
    seed: int = 0
    initial: Draft | None = None
    time_limit: float = math.inf
    effort: float = 1.0
    every_tv: bool = False  # whether the best schedule at each TV is wanted
    stops_early: bool = True  # the benchmark turns it off, to measure what stopping early misses
    workers: Workers = field(default_factory=Workers)
    show: Callable[["Search"], None] = lambda search: None

    def __post_init__(self) -> None:
        self.starts = [] if self.initial is None else [self.initial]
        self.archive = Archive(self.problem, self.limits, self.stop_at, sum(start.tv for start in self.starts))
        require_hessian_memory(self.archive.sensible_segments, _BYTES_PER_ENTRY * math.prod(self.problem.block_shape))
        self.account = Account(Random(self.seed))
        self.work = self.effort * self.archive.usual_work
        self.needed = max(4, round(_AGREEING * self.effort)) if self.stops_early else math.inf
        self.ends: dict[int, list[float]] = defaultdict(list)
        self.has_given_up = False
        self.tried: int | None = None
        self.remark: str | None = None
        self.relaxed_objective: float | None = None
        self.rough: Search | None = None
        affordable = min(math.ceil(WORK_PER_SECOND / 2 / self.archive.estimates.pattern_work()), _MOST_CONSTANTS)
        constants = [Draft([pattern], [self.limits.duration]) for pattern in islice(self.limits.patterns(), affordable)]
        if not constants:
            raise ValueError("The limits allow no pattern at all. Loosen them.")
        self.unseen = [*self.starts, *constants, *self.archive.estimates.simplest][::-1]

    @cached_property
    def is_quick(self) -> bool:
        """Whether the problem is so small that walkers may end the search sooner than a relaxation would help it."""
        return self.archive.sensible_segments <= SHORT + 1 and small_chains(dynamics_of(self.problem)) is not None

    def admit(self, draft: Draft) -> bool:
        """Offer a schedule to the archive as it is, if it obeys the limits, and say whether it does."""
        if self.limits.breach(draft):
            return False
        durations = np.maximum(draft.durations, self.limits.min_dwell)
        objective = dynamics_of(self.problem).value(values_of(draft.patterns, self.limits.controls), durations)
        self.archive.add(Candidate(Draft(draft.patterns, durations.tolist()), objective, draft.tv))
        return True

    def admit_unseen(self) -> None:
        """The answer must be no worse than these: the given start, the constant patterns, and what `rough` found."""
        while self.unseen:
            self.admit(self.unseen[-1])
            self.unseen.pop()  # only now, in case that was interrupted

    def tuner(self, share: float = math.inf) -> Tuner:
        """A tuner that breaks off once this share of the work is spent."""
        return Tuner(self.archive, self.account, share * self.work)

    def may_go_on(self, share: float = math.inf) -> bool:
        """Show the progress, and say whether a gain is possible, time is left and `share` of the work is unspent."""
        self.show(self)
        return poll() and self.archive.budget >= 0 and self.account.work < share * self.work

    def is_over(self) -> bool:
        """Whether there is reason to stop, other than that the work is spent."""
        return not self.may_go_on() or self.has_given_up or not self.open_budgets()

    def agreement(self, budget: int) -> Agreement:
        """How many independent starts with this budget agree with the archive's best."""
        ends = self.ends.get(budget, [])
        archive = self.archive
        same = archive.best_within(budget).objective * (1 + SAME) + archive.solved_at - archive.least
        return Agreement(sum(end <= same for end in ends), len(ends))

    def is_weak(self, agreement: Agreement) -> bool:
        """Whether not even half of the starts that are needed agree."""
        return 2 * agreement.agreeing < self.needed

    def open_budgets(self) -> list[int]:
        """The budgets that are wanted, and at which too few starts agree so far."""
        least = self.archive.estimates.least_tv
        largest = self.archive.budget
        budgets = range(least, largest + 1, self.limits.switch_tv) if self.every_tv else [largest]
        return [budget for budget in budgets if self.agreement(budget).agreeing < self.needed]
