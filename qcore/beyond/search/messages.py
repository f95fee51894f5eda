"""What a search's result says about itself: why it stopped, in numbers, and only advice that it has evidence for."""

import math
from contextlib import suppress
from functools import cached_property

from qcore._support.interrupts import interruptible, time_limited
from qcore._support.threads import one_thread
from qcore.beyond.endings import Watch
from qcore.beyond.noise.refinement import cross_checked
from qcore.beyond.search import starts
from qcore.beyond.search.archive import SIGNIFICANT, Candidate
from qcore.beyond.search.shortening import Shortening
from qcore.beyond.search.state import Agreement, Search
from qcore.result import Result

_CUT_SHORT = {
    "interrupted": "Interrupted; this is the best schedule so far.",
    "time_limit": "The time limit ended the search; this is the best schedule so far.",
}
_ADVICE_WORK = 5e4  # for a relaxation that only advises, after a search that was quick
_NOISE = 1e-9  # more than the floating-point error of an objective
_NEARLY = 0.99


class Wording:
    """Makes the results of a search that has ended."""

    def __init__(self, search: Search, watch: Watch) -> None:
        self._search = search
        self._judged = search.rough or search  # where the independent starts were made
        self._archive = search.archive
        self._watch = watch
        self._ending = watch.ending
        self._is_bounded = search.archive.least > watch.dynamics.floor + _NOISE
        watch.options["max_tv"] = search.archive.max_tv
        watch.iterations = search.account.moves
        watch.evaluations = search.account.evaluations

    def result(self, candidate: Candidate) -> Result:
        """The result for one of the archive's candidates."""
        archive = self._archive
        limits = archive.limits
        budget = self._judged.archive.budget  # for an exact schedule, that of the starts with fewer switches
        agreement = self._judged.agreement(min(budget, candidate.tv) if self._search.every_tv else budget)
        status, sentences = self._verdict(candidate, agreement)
        if limits.max_tv is None and archive.max_tv < limits.most_tv:
            sentences.append(f"No max_tv was given; the budget was max_tv={archive.max_tv}.")
        if limits.free_time:
            allowed = "allowed" if limits.clock is None else "that whole ticks allow"
            sentences.append(f"It lasts {candidate.draft.duration:.6g} of the {limits.duration:g} {allowed}.")
        details: dict[str, object] = {"relaxed_objective": self._search.relaxed_objective}
        if self._is_bounded:
            details["least"] = archive.least
        return self._recorded(candidate, status, sentences, agreement, details)

    def shortest(self, shortening: Shortening) -> Result:
        """The result of a shortening, whose last search this is."""
        search = self._search
        best = shortening.best
        goal = f"goal {search.stop_at:g}"
        agreement = self._judged.agreement(self._judged.archive.budget)
        self._watch.options["max_tv"] = max(each.archive.max_tv for each in shortening.searches)
        self._watch.iterations = len(shortening.searches)
        self._watch.evaluations = sum(each.account.evaluations for each in shortening.searches)
        if shortening.is_settled and self._ending == "time_limit":
            self._ending = None
        status = self._ending or ("reached" if shortening.is_reached else "stalled")
        if self._ending:
            sentences = [
                _CUT_SHORT[status],
                f"It {'meets' if shortening.is_reached else 'has not reached'} the {goal}.",
            ]
        elif not shortening.is_reached:
            sentences = [f"The {goal} was not reached within the duration {search.limits.duration:g}."]
        elif not shortening.is_settled:
            sentences = [f"Reached the {goal} in {best.draft.duration:.8g}. It still gained when its work was spent."]
        else:
            sentences = [f"Reached the {goal} in {best.draft.duration:.8g}, and found no shorter way."]
        if not self._ending and search.archive.budget >= 0 and search.archive.best.objective < math.inf:
            sentences.append(f"Within {search.limits.duration:.6g}, the best is {search.archive.best.objective:.4g}.")
            sentences.append(self._evidence(agreement))
        return self._recorded(best, status, sentences, agreement, {})

    def _recorded(
        self, candidate: Candidate, status: str, sentences: list[str], agreement: Agreement, details: dict[str, object]
    ) -> Result:
        if candidate.objective == math.inf:
            raise ValueError(
                f"The search found no schedule that obeys the limits ({self._archive.limits.in_words()}). "
                "Loosen them, or give it more effort, more time or an initial schedule."
            )
        if candidate.objective < -_NOISE:
            raise ValueError(
                f"The search takes an objective of 0 for the goal, but this one fell to {candidate.objective:.3g}. "
                "Add a constant to it, so that it is never negative."
            )
        problem = self._search.problem
        details |= {"starts": agreement.starts, "agreeing_starts": agreement.agreeing}
        result = self._watch.result(candidate.draft.schedule(problem), status, " ".join(sentences), **details)
        return cross_checked(result, problem, self._watch.seconds_left)

    def _verdict(self, candidate: Candidate, agreement: Agreement) -> tuple[str, list[str]]:
        archive = self._archive
        objective = candidate.objective
        is_lowest = objective <= archive.solved_at
        if objective <= archive.good_enough:
            return "reached", [f"The objective fell to stop_at={self._search.stop_at:g}."]
        is_complete = self._search.tried or archive.budget < 0
        if self._ending == "interrupted" or (self._ending and not is_complete):
            return self._ending, [_CUT_SHORT[self._ending]]
        if is_lowest and not self._is_bounded:
            return "solved", ["Reached the target to machine precision.", *self._with_fewer(candidate, agreement)]
        bound = f"A quantity is conserved, so the target is out of reach: no schedule gets below {archive.least:.6g}."
        if is_lowest:
            return "stalled", [bound, "This one gets there, so it is optimal."]
        if self._search.tried:
            return "optimal", [self._evidence(agreement)]
        sentences = [f"The best objective found is {objective:.4g}.", self._evidence(agreement)]
        if self._is_bounded:
            sentences.append(bound)
        # A relaxation says nothing about a shorter schedule, or about a control that must always be on.
        has_no_choice = archive.limits.exclusive and archive.limits.controls == 1
        if has_no_choice or candidate.draft.duration < _NEARLY * archive.limits.duration:
            return "stalled", sentences
        return "stalled", sentences + self._advice(objective)

    def _with_fewer(self, candidate: Candidate, agreement: Agreement) -> list[str]:
        if candidate.tv == 0:
            return []
        best = self._archive.best_within(candidate.tv - 1)
        if best.objective == math.inf:
            return ["No schedule with fewer switches was found within the limits."]
        if self._search.tried:
            return [
                f"Every schedule on the clock with fewer switches was tried, and the best has {best.objective:.4g}."
            ]
        found = f"With fewer switches, the best found is {best.objective:.4g}, at TV {best.tv}."
        return [found, self._evidence(agreement, "there", "save switches")]

    def _evidence(self, agreement: Agreement, where: str = "at this value", hope: str = "gain") -> str:
        judged = self._judged
        moves = judged.account.moves
        if tried := self._search.tried:
            return f"Every schedule on the clock was tried, {tried:,} in all, and none within the limits is better."
        if judged.remark is not None:
            return judged.remark
        if not agreement.starts:
            return f"No independent start finished in {moves:,} moves, so more effort may {hope}."
        counted = f"{agreement.agreeing} of {agreement.starts} independent starts ended {where}"
        if not agreement.agreeing:
            counted = f"It came from improving other schedules: {counted}"
        if agreement.agreeing >= judged.needed:
            return f"{counted}, so the search stopped."
        ended = f"{counted} before the work for this effort was spent."
        if judged.has_given_up:
            ended = f"{counted}, and the search stopped after {moves:,} moves, when they no longer gained."
        if judged.is_weak(agreement):
            return f"{ended} That is weak evidence, and more effort or another seed may {hope}."
        return ended

    def _advice(self, objective: float) -> list[str]:
        limits = self._archive.limits
        halfway = (objective + self._archive.least) / 2
        # Nearer to the bound, a relaxation's own tolerance says more than its value.
        if objective <= self._archive.least + SIGNIFICANT or self._relaxed is None:
            return []
        found = f"A coarse relaxation with unlimited switching gets {self._relaxed:.4g}"
        found += " (a local optimum, not a proven limit)"
        if self._relaxed < halfway:
            ways = ["more switches" if limits.max_segments is None else "more segments"]
            if limits.min_dwell:
                ways.append("a shorter dwell")
            if limits.clock:
                ways.append("a finer clock")
            if limits.each:
                ways.append("looser limits on the controls")
            return [f"{found}, so {', '.join(ways)} or more effort may help."]
        if _NEARLY * self._relaxed >= objective:  # it has not converged, and shows nothing
            return []
        if self._at_twice_the_duration is None:
            return [f"{found}."]
        longer = f"{found}, and {self._at_twice_the_duration:.4g} at twice the duration"
        if self._at_twice_the_duration < halfway:
            return [f"{longer}, so the duration may be too short."]
        return [f"{longer}."]

    @cached_property
    def _relaxed(self) -> float | None:
        if self._search.relaxed_objective is None and self._judged.is_quick:
            self._search.relaxed_objective = self._relaxed_over(1)
        return self._search.relaxed_objective

    @cached_property
    def _at_twice_the_duration(self) -> float | None:
        return self._relaxed_over(2)

    def _relaxed_over(self, durations: int) -> float | None:
        """The objective of a relaxation that lasts so many durations. Advice must not cost the result."""
        search = self._judged
        work = min(starts.relaxing_work(search), _ADVICE_WORK if search.is_quick else math.inf)
        with suppress(ValueError), interruptible(), time_limited(self._watch.seconds_left), one_thread():
            problem = search.problem.with_duration(durations * search.archive.estimates.usual_duration)
            relaxed = starts.coarse_relaxation(search, problem, durations * search.archive.sensible_segments, work)
            return None if relaxed is None else relaxed.objective
        return None
