"""What the strategies of one search share, and the interface that each of them has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from random import Random

import numpy as np

from qcore._support import capacity
from qcore.beyond.search import costs
from qcore.beyond.search.drafts import Candidate, Draft, values_of
from qcore.beyond.search.evidence import Evidence
from qcore.beyond.search.request import Request
from qcore.beyond.search.space import Archive
from qcore.beyond.search.tuner import Account, Tuner
from qcore.beyond.search.workers import Workers
from qcore.evolution.small import small_chains

_SEEDING = 0.06  # of the work, for a relaxation
_SEEDING_PER_SECOND = 0.2e6  # of a time limit
_BLOCKS_PER_SEGMENT = 6  # that a Hessian holds


class SearchState:
    """A search under way.

    Attributes
    ----------
    archive : Archive
        The best schedule at each TV so far.
    starts : list of Draft
        Sequences that are waiting for a walker.
    work : float
        What may be spent in all.
    account : Account
        What has been spent.
    is_quick : bool
        Whether the problem is so small that walkers may end the search sooner than a relaxation would help it.
    is_exhaustive : bool
        Whether every schedule has been tried.
    has_given_up : bool
        Whether so many moves have gained nothing that none seems left to find.
    rough : SearchState or None
        For an ensemble, the search on fewer members whose answer this one confirmed.
    widest_tv : int
        The TV that a search on the ticks may use. With `may_widen`, a budget that the user did not set is no limit.
    remark : str or None
        What the result's message says in place of how many independent starts agree.
    tried : int or None
        The number of schedules that an exhaustive strategy covered.
    """

    def __init__(self, request: Request, workers: Workers, *, may_widen: bool = False) -> None:
        space = request.space
        segments = space.sensible_segments
        each = _BLOCKS_PER_SEGMENT * 16 * math.prod(space.problem.block_shape) + 48 * segments
        capacity.require_memory(f"A search over {segments:,} segments (lower max_tv)", segments * each)
        self.request = request
        self.workers = workers
        self.rng = Random(request.seed)
        self.archive = Archive(space, space.switch_cost * costs.affordable_switches(space))
        self.starts: list[Draft] = []
        self.work = request.effort * costs.usual_work(space)
        self.seeding_work = min(_SEEDING * self.work, _SEEDING_PER_SECOND * (request.time_limit or math.inf))
        self.account = Account()
        self.evidence = Evidence(request.effort if request.stops_early else 1e9)
        self.moves = 0
        self.relaxed_objective: float | None = None
        self.is_quick = small_chains(space.dynamics) is not None and segments <= costs.SHORT + 1
        self.is_exhaustive = False
        self.has_given_up = False
        self.rough: SearchState | None = None
        self.remark: str | None = None
        self.tried: int | None = None
        self.widest_tv = space.max_tv
        if may_widen and request.chose_budget and space.timing.clock is not None:
            self.widest_tv = max(space.max_tv, space.widest_tv)
        self.admit(Draft([1], [space.timing.duration]))

    @property
    def is_over(self) -> bool:
        """Whether there is reason to stop, other than that the work is spent."""
        if self.is_exhaustive or self.has_given_up or self.request.deadline.seconds_left <= 0:
            return True
        return not self.evidence.open_budgets(self.archive, self.request.every_tv)

    def admit(self, draft: Draft) -> None:
        """Keep a schedule as it is, if it obeys the limits."""
        space = self.archive.space
        durations = np.array(draft.durations)
        if space.timing.allows(durations):
            durations = np.maximum(durations, space.timing.dwell)
            objective = space.dynamics.value(values_of(draft.patterns, space.controls), durations)
            self.archive.add(Candidate(Draft(draft.patterns, durations.tolist()), objective, draft.tv))

    def widen(self) -> None:
        """Raise the archive's budget to `widest_tv`."""
        archive = self.archive
        self.archive = Archive(replace(archive.space, max_tv=self.widest_tv), archive.first_tv, archive.by_tv)

    def tuner(self, share: float) -> Tuner:
        """A tuner that breaks off once this share of the work is spent."""
        return Tuner(self.archive, self.account, self.rng, share * self.work, self.request.deadline)


class Strategy(ABC):
    """One way to find sequences. What it finds goes into the state's `archive`, or its `starts`."""

    def __init__(self, state: SearchState) -> None:
        self.state = state

    def is_too_late(self) -> bool:
        """Whether the search has ended, as far as this strategy is concerned."""
        return self.state.is_over

    @abstractmethod
    def applies(self) -> bool:
        """Whether it suits the problem, and what has been found so far."""

    @abstractmethod
    def run(self) -> Iterator[None]:
        """Do the work, and yield now and then so that progress can be shown."""
