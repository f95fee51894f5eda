"""The search: walkers that work in rounds, and share what they found between rounds."""

import time
from contextlib import ExitStack

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import threadpool_limits

from .. import checks, limits
from ..problem import Problem
from ..progress import progress_bar
from ..result import Result
from ..schedule import Schedule
from ..stage import Stage
from . import seeds
from .space import SIGNIFICANT, Archive, Candidate, Draft, Space, sensible_budget
from .walker import Orders, Walker, walk

_WALKERS = 8  # fixed, so that the result does not depend on the number of workers
_WORK = 24e6
_ROUND_WORK = 3e6
_NEAR_ZERO = 1e-6


class Search:
    """Checks the arguments of `solve` and `frontier`, runs the search and words its results."""

    def __init__(
        self,
        problem: Problem,
        method: str,
        max_tv: int | None,
        min_dwell: float,
        seed: int,
        initial: Schedule | Result | None,
        time_limit: float | None,
        effort: float,
    ) -> None:
        self.stage = Stage(problem, method)
        dwell, self.seed = checks.not_negative("min_dwell", min_dwell), checks.whole("seed", seed, 0)
        if dwell > problem.duration:
            raise ValueError(f"min_dwell must be at most the duration {problem.duration:g}, but is {dwell:g}.")
        time_limit = None if time_limit is None else checks.positive("time_limit", time_limit)
        self.deadline = time.time() + (time_limit or np.inf)
        if isinstance(initial, Result):
            initial = initial.schedule
        self.initial = None if initial is None else problem.check_binary(initial, "initial").merged()
        self.chose_budget = max_tv is None
        if max_tv is None:
            max_tv = max(sensible_budget(problem), int(self.initial.tv) if self.initial else 0)
        self.space = Space(problem, checks.whole("max_tv", max_tv, 0), dwell)
        if self.initial is not None:
            _check_within(self.initial, self.space)
        segments = self.space.segments(min(self.space.max_tv, sensible_budget(problem)))
        limits.require_memory(f"A search over {segments} segments", 8 * segments * problem.objective.initial.nbytes)
        # Large problems get more work, though not in proportion.
        self._step = self.stage.dynamics.chain_work(segments, hessian=True)
        self.work = checks.positive("effort", effort) * max(_WORK, min(3e5 * self._step, 2 * _WORK), 400 * self._step)
        self._seeding_work = min(0.06 * self.work, 0.2e6 * (time_limit or np.inf))
        self.stage.options.update(
            max_tv=self.space.max_tv, min_dwell=dwell, seed=self.seed, time_limit=time_limit, effort=float(effort)
        )
        self.archive, self.ending = Archive(self.space), "effort"
        self.relaxed_objective: float | None = None

    def run(self, every_tv: bool, jobs: int | None, progress: bool | None) -> None:
        jobs = min(_WALKERS, effective_n_jobs(-1 if jobs is None else checks.whole("jobs", jobs, 1)))
        problem = self.space.problem
        self._admit(self.initial or Schedule(np.eye(1, len(problem.controls)), [problem.duration]))
        with ExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            self._bar = stack.enter_context(progress_bar(self.stage.method, 100, progress))
            try:
                self._rounds(self._seeded_walkers(), every_tv, stack.enter_context(Parallel(jobs, max_nbytes=None)))
                self._bar.update(100 - self._bar.n)  # a notebook leaves an unfilled bar standing, in red
            except KeyboardInterrupt:
                self.ending = "interrupted"

    def result(self, candidate: Candidate) -> Result:
        """A candidate as a Result, whose message says what is known about it."""
        schedule = self.space.problem.schedule(*candidate.draft)
        is_solved = candidate.objective <= self.space.solved_at
        status = self.ending if self.ending in ("interrupted", "time_limit") else "solved" if is_solved else "stalled"
        sentences = {
            "interrupted": ["Interrupted; this is the best schedule so far."],
            "time_limit": ["The time limit ended the search; this is the best schedule so far."],
            "solved": ["Reached rounding error, and found no way to do so with fewer switches."],
            "stalled": [f"The search stalled at {candidate.objective:.4g} without reaching the target."],
        }[status]
        if status == "stalled" and candidate.objective > _NEAR_ZERO and self.relaxed_objective is not None:
            if self.relaxed_objective < candidate.objective / 2:
                advice = "so more switches, a shorter dwell or more effort may help"
            else:
                advice = "so the duration may be too short, or the target out of reach of these controls"
            sentences.append(
                f"A coarse relaxation with unlimited switching gets {self.relaxed_objective:.4g} "
                f"(a local optimum, not a proven limit), {advice}."
            )
        if self.chose_budget:
            sentences.append(f"No max_tv was given; the budget was max_tv={self.space.max_tv}.")
        return self.stage.result(schedule, status, " ".join(sentences), relaxed_objective=self.relaxed_objective)

    def _admit(self, schedule: Schedule) -> None:
        objective = self.stage.dynamics.value(schedule.values, schedule.durations)
        self.archive.add(Candidate(Draft(schedule.values, schedule.durations), objective, int(schedule.tv)))

    def _seeded_walkers(self) -> list[Walker]:
        rng = np.random.default_rng(self.seed)
        walkers = [Walker(child) for child in rng.spawn(_WALKERS)]
        self.relaxed_objective, schedules = seeds.from_pipeline(
            self.space, self.archive.budget(), self._seeding_work, rng
        )
        for walker, schedule in zip(walkers, schedules, strict=False):
            walker.seeds.append(Draft(schedule.values, schedule.durations))
            if schedule.durations.min() >= self.space.dwell:
                self._admit(schedule)
        if self.initial is not None:
            walkers[0].seeds.append(Draft(self.initial.values, self.initial.durations))
        return walkers

    def _rounds(self, walkers: list[Walker], every_tv: bool, parallel: Parallel) -> None:
        spent, last_gain, standing = 0.0, 0, self._standing(every_tv)
        while spent < self.work and time.time() < self.deadline:
            # Rounds start short and in this process, so that an easy problem never waits for workers.
            is_early = spent + 100 * _WALKERS * self._step < _ROUND_WORK / 3
            spent = min(self.work, spent + min(max(spent, 1e5), _ROUND_WORK))
            orders = Orders(spent / _WALKERS, self.work / _WALKERS, self.deadline, every_tv)
            if is_early:
                outcomes = (walk(walker, self.archive, orders) for walker in walkers)
            else:
                outcomes = parallel(delayed(_walk_in_worker)(walker, self.archive, orders) for walker in walkers)
            for index, (walker, found) in enumerate(outcomes):
                walkers[index] = walker
                for candidate in found.by_tv.values():
                    self.archive.add(candidate)
            self.stage.iterations = sum(walker.moves for walker in walkers)
            self.stage.evaluations = sum(walker.evaluations for walker in walkers)
            best = self.archive.front()[-1]
            self._bar.set_postfix_str(f"best {best.objective:.4g} at TV {best.tv}", refresh=False)
            self._bar.update(int(100 * spent / self.work) - self._bar.n)
            if (now := self._standing(every_tv)) < standing - 10 * SIGNIFICANT:
                standing, last_gain = now, self.stage.iterations
            if self.archive.budget() < 0 or self.stage.iterations - last_gain > self._patience():
                return
        if time.time() >= self.deadline:
            self.ending = "time_limit"

    def _standing(self, every_tv: bool) -> float:
        """A number that falls whenever the answer improves."""
        front = self.archive.front()
        logs = np.log([max(candidate.objective, self.space.solved_at) for candidate in front])
        if every_tv:
            return float(logs @ np.diff([*(candidate.tv for candidate in front), self.space.max_tv + 1]))
        return float(logs[-1] + self.archive.budget())

    def _patience(self) -> float:
        """The moves without a gain after which nothing seems left to gain."""
        segments = self.space.segments(self.archive.budget())
        return self.stage.options["effort"] * 30 * max(2, len(self.space.problem.controls)) * segments**2


def _walk_in_worker(walker: Walker, archive: Archive, orders: Orders) -> tuple[Walker, Archive]:
    with threadpool_limits(1):
        return walk(walker, archive, orders)


def _check_within(initial: Schedule, space: Space) -> None:
    if initial.tv > space.max_tv:
        raise ValueError(
            f"initial must obey max_tv={space.max_tv}, but has TV {initial.tv:g}. Raise it, or leave out initial."
        )
    if (shortest := initial.durations.min()) < space.dwell:
        raise ValueError(
            f"initial must obey min_dwell={space.dwell:g}, but has a segment of {shortest:.17g}. "
            "Lower it, or leave out initial."
        )
