"""One move of the iterated local search: change the sequence, prune it, tune the durations, accept or not.

A small problem runs this file as native code, so it keeps to the part of Python that `_support/native` translates.
"""

import math
from functools import cached_property
from typing import NamedTuple

from qcore.beyond.search import costs, guidance
from qcore.beyond.search.drafts import Candidate, Draft
from qcore.beyond.search.guidance import Gain
from qcore.beyond.search.moves import CHANGES, Moves, lowest
from qcore.beyond.search.tuner import Tuner

_GUIDED_CHANGES = 3  # entries beside the other changes
_GUIDED_ANGLE = 0.3  # radians, the mean of a guided pulse
_GRADUAL = 40  # the TV above the budget from which pruning tunes again after each removal
_REMOVALS = 3  # that are compared
_ONE_CHANGE = 0.65  # the chance that a move makes no further change; one change alone seldom leaves a basin
_NEW_RECORD = 1e-4  # the relative gain that renews a walker's patience
_SAME_OPTIMUM = 1e-7  # a relative difference


class Position(NamedTuple):
    """Where a climb stands."""

    current: Candidate
    temperature: float  # the relative loss that is usually accepted
    record: float  # the best objective since the start
    failures: int  # moves since that last fell


class Climb:
    """Moves among the sequences whose TV is at most `budget`."""

    tuner: Tuner
    moves: Moves
    budget: int
    _max_segments: int
    _has_dwell: bool
    _guided_from: Candidate | None
    _gains: list[Gain]

    def __init__(self, tuner: Tuner, moves: Moves, budget: int) -> None:
        self.tuner = tuner
        self.moves = moves
        self.budget = budget
        self._max_segments = tuner.space.max_segments
        self._has_dwell = tuner.space.timing.dwell > 0
        self._guided_from = None
        self._gains = []

    def step(self, position: Position) -> Position:
        """The position after one more move."""
        current, temperature, record, failures = position
        threshold = current.objective * math.exp(temperature * self.moves.exponential())
        candidate = self.settle(self._changed(current), threshold, gradually=self.moves.rng.random() < 0.5)
        if candidate.objective <= threshold:
            current = candidate
        failures += 1
        if candidate.objective < record * (1 - _NEW_RECORD):
            failures = 0
        return Position(current, temperature, min(record, candidate.objective), failures)

    def settle(self, draft: Draft, threshold: float | None, gradually: bool) -> Candidate:
        """Prune `draft` into the budget, `gradually` with the durations tuned on the way, and optimize it."""
        tuner = self.tuner
        while True:
            excess = draft.tv - self.budget
            fits = len(draft.patterns) <= self._max_segments
            if excess <= 0 and fits:
                return self._optimize(draft, threshold)
            if excess > _GRADUAL and tuner.is_late():
                return Candidate(draft, math.inf, draft.tv)
            has_time = tuner.may_go_on()
            if gradually and excess <= _GRADUAL and fits and has_time:
                draft = self._optimize(draft, 0.0).draft
                if draft.tv <= self.budget:
                    continue
            options = self.moves.removals(draft, _REMOVALS if has_time else 1)
            draft = options[0]
            if len(options) > 1:
                draft = options[lowest([tuner.value(option) for option in options], 1)[0]]

    def insertion_gains(self, draft: Draft) -> list[Gain]:
        """What short pulses promise, or nothing if finding that out does not pay."""
        return guidance.insertion_gains(self.tuner, self.moves, draft) if self._is_guidance_cheap else []

    def _changed(self, current: Candidate) -> Draft:
        moves = self.moves
        draft = current.draft
        while True:
            entry = moves.below(_GUIDED_CHANGES + CHANGES) - _GUIDED_CHANGES
            changed = (self._insert_guided(draft, current) if entry < 0 else moves.change(draft, entry)).merged()
            if changed.patterns:  # native code would read past the end of an empty draft
                draft = moves.stretched(changed)
            self.tuner.account.work += costs.CHANGE
            if moves.rng.random() < _ONE_CHANGE:
                return draft

    def _optimize(self, draft: Draft, threshold: float | None) -> Candidate:
        if not self._has_dwell or self.moves.rng.random() < 0.5:
            draft = self.moves.staggered(draft)
        return self.tuner.optimize(draft, threshold)

    def _insert_guided(self, draft: Draft, current: Candidate) -> Draft:
        """Insert a short pulse where the gradient at `current` promises a gain."""
        moves = self.moves
        if self._guided_from is None or not _is_same_optimum(self._guided_from, current):
            self._guided_from = current
            self._gains = [gain for gain in self.insertion_gains(current.draft) if gain.rate > 0]
        if not self._gains:
            return moves.insert_anywhere(draft)
        bids = [-math.sqrt(gain.rate) * moves.rng.random() for gain in self._gains]
        _, time, control = self._gains[lowest(bids, 1)[0]]
        return moves.insert(draft, time, control, _GUIDED_ANGLE * moves.exponential() * moves.radian_times[control])

    @cached_property
    def _is_guidance_cheap(self) -> bool:
        segments = self.tuner.space.segments(self.budget)
        return self.tuner.small is not None or guidance.is_worthwhile(self.tuner, segments)


def _is_same_optimum(one: Candidate, other: Candidate) -> bool:
    if len(one.draft.patterns) != len(other.draft.patterns):
        return False
    changed = sum(int(a != b) for a, b in zip(one.draft.patterns, other.draft.patterns, strict=True))
    return not changed and abs(one.objective - other.objective) <= _SAME_OPTIMUM * abs(one.objective)
