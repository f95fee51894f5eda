"""Iterated local search. Walkers work in rounds, and share what they found between rounds."""

from collections.abc import Iterator
from functools import partial
from random import Random

import numpy as np

from qcore.beyond.search import costs
from qcore.beyond.search.space import SIGNIFICANT
from qcore.beyond.search.state import SearchState, Strategy
from qcore.beyond.search.walker import Round, Walker, walk

_FIRST_ROUND = 1e5  # work
_GROWTH = 0.35  # of the work so far: a round's size, and so about what a search may overshoot its evidence by
_LONGEST_ROUND = 3e6  # a few seconds between two exchanges, and two updates of the progress bar
_LEAST_SHARE = 0.3  # of the work, whatever other strategies have spent
_PATIENCE = 30  # moves without a gain, for each control and each pair of segments
_IN_DOUBT = 8000  # moves without a gain, at least, while hardly any starts agree
_BELOW_THE_COUNT = 0.1  # of that patience, once an exact schedule has no switch to spare: a shorter one takes luck


class Walkers(Strategy):
    """`run` goes on where it left off, so a short walk may come before a dearer strategy and the rest after it."""

    def __init__(self, state: SearchState, count: int) -> None:
        super().__init__(state)
        self._walkers = [Walker(Random(state.rng.getrandbits(64))) for _ in range(count)]
        self._spent = 0.0
        self._score = np.inf
        self._last_gain = 0

    def applies(self) -> bool:
        return True

    def run(self, share: float = 1.0) -> Iterator[None]:
        """Walk until there is reason to stop, or until the walkers have spent `share` of their work."""
        state = self.state
        for index, draft in enumerate(state.starts):
            self._walkers[index % len(self._walkers)].seeds.append(draft)
        state.starts = []
        work = max(state.work - state.account.work + self._spent, _LEAST_SHARE * state.work)
        while self._spent < share * work and not state.is_over:
            step = min(max(_GROWTH * self._spent, _FIRST_ROUND), _LONGEST_ROUND, work - self._spent)
            self._round(self._spent + step, work)
            state.account.work += step
            self._spent += step * (1 + 1e-12)
            score = self._score_now()
            if score < self._score - 10 * SIGNIFICANT:
                self._score = score
                self._last_gain = state.moves
            state.has_given_up = state.request.stops_early and state.moves - self._last_gain > self._patience()
            yield

    def _round(self, until: float, allowance: float) -> None:
        state = self.state
        count = len(self._walkers)
        budgets = state.evidence.open_budgets(state.archive, every_tv=True) if state.request.every_tv else None
        plan = Round(until / count, allowance / count, budgets)
        calls = [partial(walk, walker, state.archive, plan) for walker in self._walkers]
        reports = state.workers.run(calls, state.request.deadline, self._spent / allowance)
        self._walkers = [report.walker for report in reports]
        for report in reports:
            state.moves += report.moves
            state.account.evaluations += report.evaluations
            for candidate in report.found:
                state.archive.add(candidate)
            for budget, objective in report.ends:
                state.evidence.add(budget, objective)

    def _score_now(self) -> float:
        """A number that falls whenever the answer improves."""
        archive = self.state.archive
        front = archive.front()
        logs = np.log([max(candidate.objective, archive.space.solved_at) for candidate in front])
        if self.state.request.every_tv:
            return float(logs @ np.diff([*(candidate.tv for candidate in front), archive.space.max_tv + 1]))
        return float(logs[-1] + archive.budget())

    def _patience(self) -> float:
        """The moves without a gain after which nothing seems left to gain, even if the starts do not agree."""
        request = self.state.request
        archive = self.state.archive
        segments = archive.space.segments(archive.budget())
        moves = request.effort * _PATIENCE * max(2, archive.space.controls) * min(segments, 2 * costs.SHORT) ** 2
        if request.every_tv:
            return moves
        if archive.is_solved:
            return _BELOW_THE_COUNT * moves if segments == archive.space.parameters else moves
        evidence = self.state.evidence
        is_in_doubt = evidence.is_weak(evidence.agreement(archive, archive.budget()))
        return max(moves, request.effort * _IN_DOUBT) if is_in_doubt else moves


class ShortWalk(Strategy):
    """The first part of the walk, for a problem that it may well settle."""

    SHARE = 0.6

    def __init__(self, walkers: Walkers) -> None:
        super().__init__(walkers.state)
        self._walkers = walkers

    def applies(self) -> bool:
        return self.state.is_quick

    def run(self) -> Iterator[None]:
        return self._walkers.run(self.SHARE)
