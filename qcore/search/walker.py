"""One strand of the iterated local search: change the sequence, prune it, re-optimize the durations, accept or not."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..evolution import dynamics_of
from ..schedule import merge, total_variation
from .moves import Moves
from .newton import newton
from .space import Archive, Candidate, Draft

_MOVE_WORK = 150  # the bookkeeping of one move
_PROBES = 32  # times at which the insertion gradient is sampled


@dataclass
class Walker:
    """What a strand carries from one round to the next. It depends on no clock and on no other process."""

    rng: np.random.Generator
    seeds: list[Draft] = field(default_factory=list)
    current: Candidate | None = None
    budget: int = 0
    temperature: float = 0.0
    record: float = np.inf  # the best objective since the last restart
    failures: int = 0
    work: float = 0.0
    moves: int = 0
    evaluations: int = 0


@dataclass(frozen=True)
class Orders:
    until: float  # start no move once the walker has done this much work
    allowance: float  # and break one off here
    deadline: float
    every_tv: bool


def walk(walker: Walker, archive: Archive, orders: Orders) -> tuple[Walker, Archive]:
    """One round of a walker. It adds what it finds to its own copy of the archive."""
    strand = _Strand(walker, Archive(archive.space, dict(archive.by_tv)), orders)
    while walker.work < orders.until and strand.may_go_on() and strand.archive.budget() >= 0:
        strand.step()
    return walker, strand.archive


class _Strand:
    def __init__(self, walker: Walker, archive: Archive, orders: Orders) -> None:
        self.walker, self.archive, self.orders = walker, archive, orders
        self.space, self.rng = archive.space, walker.rng
        self.dynamics, self.moves = dynamics_of(self.space.problem), Moves(self.space, walker.rng)
        self._gains: tuple[Draft, Array, Array] | None = None
        moves = self.moves
        self._changes = [self._insert_guided] * 3 + [moves.insert_anywhere] * 2
        self._changes += [moves.sandwich, moves.delete, moves.replace, moves.swap, moves.jitter, moves.transfer]

    def may_go_on(self) -> bool:
        return self.walker.work < self.orders.allowance and time.time() < self.orders.deadline

    def step(self) -> None:
        walker = self.walker
        walker.moves += 1
        current, patience = walker.current, 10 + 8 * self.space.segments(walker.budget)
        if current is None or walker.failures > patience or walker.budget > self.archive.budget():
            self._restart()
            return
        draft = current.draft
        for _ in range(self.rng.geometric(0.65)):
            draft = Draft(*merge(*self._changes[self.rng.integers(len(self._changes))](draft)))
            draft = Draft(draft.values, draft.durations * (self.space.problem.duration / draft.durations.sum()))
            walker.work += _MOVE_WORK / 3
        bar = current.objective * np.exp(walker.temperature * self.rng.exponential())
        candidate = self._settle(draft, bar, gradually=self.rng.random() < 0.5)
        if candidate.objective <= bar:
            walker.current = candidate
        walker.failures = 0 if candidate.objective < walker.record * (1 - 1e-4) else walker.failures + 1
        walker.record = min(walker.record, candidate.objective)

    def _restart(self) -> None:
        walker, cost = self.walker, self.space.switch_cost
        walker.budget = self.archive.budget()
        if self.orders.every_tv and not walker.seeds:
            # Small budgets first: they are cheap, and on a large problem one long sequence takes all remaining work.
            reach = min(1.0, (2 * walker.work / self.orders.allowance) ** 2)
            if self.rng.random() > 0.2 * reach:
                walker.budget = cost * int(self.rng.integers(math.ceil(reach * (walker.budget // cost)) + 1))
        if walker.seeds:
            draft = walker.seeds.pop()
        elif self.rng.random() < 0.5:
            draft = self.moves.random(self.space.segments(walker.budget))
        else:
            front = sorted(self.archive.front(), key=lambda candidate: abs(candidate.tv - walker.budget))
            draft = front[min(self.rng.geometric(0.4), len(front)) - 1].draft
        walker.current = self._settle(draft, 0.0, gradually=True)
        walker.temperature = 10 ** self.rng.uniform(-2.5, -0.3)
        walker.record, walker.failures = walker.current.objective, 0

    def _settle(self, draft: Draft, bar: float, gradually: bool) -> Candidate:
        """Prune `draft` into the budget, `gradually` with the durations re-optimized on the way, and optimize it."""
        draft = Draft(*merge(*draft))
        room = self.space.segments(10**9)
        while total_variation(draft.values) > self.walker.budget or len(draft.durations) > room:
            if gradually and len(draft.durations) <= room and self.may_go_on():
                candidate = self._optimize(draft, 0.0)
                if candidate.tv <= self.walker.budget:
                    draft = candidate.draft
                    break
                draft = candidate.draft
            draft = min((Draft(*merge(*option)) for option in self.moves.removals(draft, 3)), key=self._value)
        return self._optimize(draft, bar)

    def _optimize(self, draft: Draft, bar: float) -> Candidate:
        staggered = self.moves.staggered(draft)
        if len(staggered.durations) <= self.space.segments(10**9) and (not self.space.dwell or self.rng.random() < 0.5):
            draft = staggered
        work = self.dynamics.chain_work(len(draft.durations), hessian=True)

        def pay() -> bool:
            self.walker.work += work
            self.walker.evaluations += 1
            return self.may_go_on()

        pay()
        self.walker.work += _MOVE_WORK
        chain = self.dynamics.chain(draft.values)
        # Whatever could enter the archive is worth finishing.
        known = self.archive.by_tv.get(int(total_variation(draft.values)))
        if known is not None:
            bar = max(bar, known.objective)
        durations, objective = newton(chain, self.space.fitted(draft.durations), self.space.dwell, bar, pay)
        draft = Draft(*merge(draft.values, durations))
        candidate = Candidate(draft, objective, int(total_variation(draft.values)))
        self.archive.add(candidate)
        return candidate

    def _value(self, draft: Draft) -> float:
        self.walker.work += _MOVE_WORK / 3 + self.dynamics.chain_work(len(draft.durations), hessian=False)
        self.walker.evaluations += 1
        return self.dynamics.chain(draft.values).value(draft.durations)

    def _insert_guided(self, draft: Draft) -> Draft:
        """Insert a short pulse where the mode-insertion gradient promises a gain."""
        assert self.walker.current is not None
        current = self.walker.current.draft
        if self._gains is None or self._gains[0] is not current:
            self._gains = current, *self._insertion_gains(current)
        _, times, gains = self._gains
        probe, control = np.unravel_index((gains * self.rng.random(gains.shape) ** 2).argmax(), gains.shape)
        return self.moves.insert(
            draft, times[probe], int(control), self.rng.exponential(0.3 * self.moves.paces[control])
        )

    def _insertion_gains(self, draft: Draft) -> tuple[Array, Array]:
        """Sampled times, and how fast the objective falls per radian of each control inserted there.

        That is the gradient in the amplitudes of instants that are slipped into the schedule.
        """
        horizon, ends = self.space.problem.duration, draft.durations.cumsum()
        times = np.sort(np.concatenate([[0.0], ends, self.rng.random(_PROBES) * horizon]))
        rows = draft.values[np.minimum(ends.searchsorted(times, "right"), len(ends) - 1)]
        values, durations = rows.repeat(2, axis=0)[:-1], np.full(2 * len(times) - 1, 1e-12 * horizon)
        durations[1::2] = np.diff(times)
        self.walker.work += self.dynamics.gradient_work(values, durations)
        self.walker.evaluations += 1
        slopes = self.dynamics.value_and_gradient(values, durations)[1][::2] / durations[0]
        if self.space.problem.exclusive:
            return times, ((slopes * rows).sum(axis=1, keepdims=True) - slopes) * self.moves.paces
        return times, slopes * (2 * rows - 1) * self.moves.paces
