"""What a search's result says about itself: why it stopped, in numbers, and only advice that it has evidence for."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from qcore._stages.recorder import Recorder
from qcore._support.interrupts import interruptible
from qcore._support.threads import one_thread
from qcore.beyond.noise.refinement import cross_check
from qcore.beyond.search import costs
from qcore.beyond.search.drafts import Candidate
from qcore.beyond.search.evidence import Agreement
from qcore.beyond.search.state import SearchState
from qcore.beyond.search.strategies import seeds
from qcore.problem import Problem
from qcore.result import Result

CUT_SHORT = {
    "interrupted": "Interrupted; this is the best schedule so far.",
    "time_limit": "The time limit ended the search; this is the best schedule so far.",
}
_NEAR_ZERO = 1e-6  # below this, a relaxation's own tolerance says more than its value
_ADVICE_WORK = 5e4  # for a relaxation that only advises, after a search that was quick
_MOST_OF_THE_TIME = 0.99
_BELOW_ZERO = 1e-9  # more than floating-point error


class Wording:
    """Makes the results of a search that has ended."""

    def __init__(self, state: SearchState, recorder: Recorder, was_interrupted: bool) -> None:
        self._state = state
        self._recorder = recorder
        self._space = state.archive.space
        self._ending = None
        if was_interrupted:
            self._ending = "interrupted"
        elif state.request.deadline.seconds_left <= 0 and state.archive.budget() >= 0 and not state.is_exhaustive:
            self._ending = "time_limit"
        self._is_bounded = self._space.least > self._space.dynamics.floor + 1e-9
        recorder.options.update(state.request.options(), max_tv=self._space.max_tv)
        recorder.iterations = state.moves
        recorder.evaluations = state.account.evaluations

    def result(self, candidate: Candidate) -> Result:
        """The result for one of the archive's candidates."""
        state = self._state
        agreement = self._agreement(candidate)
        status, sentences = self._verdict(candidate, agreement)
        if state.request.chose_budget and self._space.max_tv < self._space.widest_tv:
            sentences.append(f"No max_tv was given; the budget was max_tv={self._space.max_tv}.")
        details: dict[str, object] = {"relaxed_objective": state.relaxed_objective}
        details |= {"starts": agreement.starts, "agreeing_starts": agreement.agreeing}
        if self._is_bounded:
            details["least"] = self._space.least
        schedule = candidate.draft.schedule(self._space.problem)
        if self._space.timing.is_free:
            self._recorder.problem = self._space.problem.with_duration(schedule.duration)
            allowed = "allowed" if self._space.timing.clock is None else "that whole ticks allow"
            sentences.append(f"It lasts {schedule.duration:.6g} of the {self._space.timing.duration:g} {allowed}.")
        result = self._recorder.result(schedule, status, " ".join(sentences), **details)
        return result if self._ending == "interrupted" else cross_checked(result, self._space.problem)

    def _agreement(self, candidate: Candidate) -> Agreement:
        """For an exact schedule, it is that of the starts with fewer switches."""
        judged = self._state.rough or self._state
        budget = judged.archive.budget()
        if judged.request.every_tv:
            budget = min(budget, candidate.tv)
        return judged.evidence.agreement(judged.archive, budget)

    def _verdict(self, candidate: Candidate, agreement: Agreement) -> tuple[str, list[str]]:
        space = self._space
        objective = candidate.objective
        if objective < -_BELOW_ZERO:
            raise ValueError(
                f"The search takes an objective of 0 for the goal, but this one fell to {objective:.3g}. "
                "Add a constant to it, so that it is never negative."
            )
        is_lowest = objective <= space.solved_at
        if space.is_good_enough(objective):
            return "reached", [f"The objective fell to stop_at={space.stop_at:g}."]
        if self._ending is not None:
            return self._ending, [CUT_SHORT[self._ending]]
        if is_lowest and not self._is_bounded:
            return "solved", ["Reached the target to machine precision.", *self._with_fewer(candidate, agreement)]
        bound = f"A quantity is conserved, so the target is out of reach: no schedule gets below {space.least:.6g}."
        if is_lowest:
            return "stalled", [bound, "This one gets there, so it is optimal."]
        if self._state.is_exhaustive:
            tried = self._state.tried or self._state.account.evaluations
            return "optimal", [
                f"Every schedule on the clock was tried, {tried:,} in all, and none within the limits is better."
            ]
        sentences = [
            f"The best objective found is {objective:.4g}.",
            self._evidence(agreement, "at this value", "gain"),
        ]
        if self._is_bounded:
            sentences.append(bound)
        if space.timing.is_free and sum(candidate.draft.durations) < _MOST_OF_THE_TIME * space.timing.duration:
            return "stalled", sentences  # a relaxation over the whole duration says nothing about it
        return "stalled", sentences + self._advice(objective)

    def _with_fewer(self, candidate: Candidate, agreement: Agreement) -> list[str]:
        if candidate.tv == 0:
            return []
        best = self._state.archive.best_within(candidate.tv - 1)
        if self._state.is_exhaustive:
            return [
                f"Every schedule on the clock with fewer switches was tried, and the best has {best.objective:.4g}."
            ]
        found = f"With fewer switches, the best found is {best.objective:.4g}, at TV {best.tv}."
        return [found, self._evidence(agreement, "there", "save switches")]

    def _evidence(self, agreement: Agreement, where: str, hope: str) -> str:
        judged = self._state.rough or self._state
        if judged.remark is not None:
            return judged.remark
        if not agreement.starts:
            return f"No independent start finished in {judged.moves:,} moves, so more effort may {hope}."
        counted = f"{agreement.agreeing} of {agreement.starts} independent starts ended {where}"
        if not agreement.agreeing:
            counted = (
                f"It came from improving other schedules: none of {agreement.starts} independent starts got as low"
            )
        if agreement.agreeing >= judged.evidence.needed:
            return f"{counted}, so the search stopped."
        ended = f"{counted} before the work for this effort was spent."
        if judged.has_given_up:
            ended = f"{counted}, and the search stopped after {judged.moves:,} moves, when they no longer gained."
        if judged.evidence.is_weak(agreement):
            return f"{ended} That is weak evidence, and more effort or another seed may {hope}."
        return ended

    def _advice(self, objective: float) -> list[str]:
        timing = self._space.timing
        halfway = (objective + self._space.least) / 2
        if objective <= self._space.least + _NEAR_ZERO or self._relaxed is None:
            return []
        found = f"A coarse relaxation with unlimited switching gets {self._relaxed:.4g}"
        found += " (a local optimum, not a proven limit)"
        if self._relaxed < halfway:
            ways = ["more switches" if timing.segment_limit is None else "more segments"]
            if timing.dwell:
                ways.append("a shorter dwell")
            if timing.clock:
                ways.append("a finer clock")
            return [f"{found}, so {', '.join(ways)} or more effort may help."]
        if self._relaxed >= objective * (1 + 1e-3):  # it has not converged, and shows nothing
            return []
        if self._at_twice_the_duration is None:
            return [f"{found}."]
        longer = f"{found}, and {self._at_twice_the_duration:.4g} at twice the duration"
        if self._at_twice_the_duration < halfway:
            return [f"{longer}, so the duration may be too short."]
        return [f"{longer}."]

    @cached_property
    def _relaxed(self) -> float | None:
        state = self._state
        if state.relaxed_objective is None and state.is_quick:
            with suppress(ValueError), interruptible(), one_thread():  # advice must not cost the result
                segments = self._space.sensible_segments
                state.relaxed_objective, _ = seeds.coarse_relaxation(self._space, segments, self._work(), state.rng)
        return state.relaxed_objective

    @cached_property
    def _at_twice_the_duration(self) -> float | None:
        with suppress(ValueError), interruptible(), one_thread():
            return seeds.relaxed_at_twice_the_duration(self._space, self._work(), self._state.rng)
        return None

    def _work(self) -> float:
        state = self._state
        work = min(state.seeding_work, costs.WORK_PER_SECOND * state.request.deadline.seconds_left)
        return min(work, _ADVICE_WORK) if state.is_quick else work


def cross_checked(result: Result, problem: Problem) -> Result:
    """The result, with what a finer rule says about it if `problem` is an ensemble that stands for a distribution."""
    check = None
    with interruptible():
        check = cross_check(problem, result.schedule)
    if check is None:
        return result
    result = replace(result, details=result.details | {"finer_objective": check.objective})
    if check.agrees:
        return result
    warnings.warn(check.sentence, stacklevel=4)
    return replace(result, message=f"{result.message} {check.sentence}")
