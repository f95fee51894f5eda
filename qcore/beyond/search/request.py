"""The arguments of a search, checked once."""

import math
import os
import time
from dataclasses import dataclass, field, replace

from qcore._support import checks, clocks
from qcore._support.arrays import NOISE
from qcore._support.compiling import compile_seconds
from qcore.beyond.search.drafts import Draft
from qcore.beyond.search.space import Space
from qcore.beyond.search.timing import TIME_NOISE, Timing
from qcore.problem import Problem
from qcore.result import Result, schedule_of
from qcore.schedule import Schedule


@dataclass(frozen=True)
class Deadline:
    """A time of day, which other processes can read too. It recedes while the process that set it compiles."""

    at: float
    _process: int = field(default_factory=os.getpid)
    _compiled: float = field(default_factory=compile_seconds)

    @property
    def seconds_left(self) -> float:
        if self.at == math.inf:
            return math.inf
        return self.at - time.time() + (compile_seconds() - self._compiled) * (os.getpid() == self._process)

    def fixed(self) -> "Deadline":
        """As it stands now, for another process."""
        return Deadline(time.time() + self.seconds_left)


@dataclass(frozen=True)
class Request:
    """What a user asks of a search."""

    space: Space
    seed: int
    initial: Draft | None
    effort: float
    time_limit: float | None
    deadline: Deadline
    chose_budget: bool
    every_tv: bool = False  # whether the best schedule at each TV is wanted
    stops_early: bool = True  # the benchmark turns it off, to measure what stopping early misses

    @classmethod
    def checked(
        cls,
        problem: Problem,
        *,
        max_tv: int | None,
        min_dwell: float,
        clock: float | None,
        stop_at: float | None,
        seed: int,
        initial: Schedule | Result | None,
        time_limit: float | None,
        effort: float,
        may_be_shorter: bool = False,
        free_time: bool = False,
        max_segments: int | None = None,
    ) -> "Request":
        """The arguments are those of `solve`. With `may_be_shorter`, `initial` need not fill the duration."""
        if time_limit is not None:
            time_limit = checks.positive("time_limit", time_limit)
        deadline = Deadline(time.time() + (time_limit or math.inf))
        if stop_at is not None:
            stop_at = checks.not_negative("stop_at", stop_at)
        if max_segments is not None:
            max_segments = checks.whole("max_segments", max_segments, 1)
        free_time = checks.truth("free_time", free_time)
        may_be_shorter = may_be_shorter or free_time
        if may_be_shorter and initial is not None:
            _require_no_longer(schedule_of(initial, "initial"), problem.duration)
        if may_be_shorter and clock is not None:
            clock = clocks.plausible_clock(clock, problem.duration)
            problem = _in_whole_ticks(problem, clock, checks.not_negative("min_dwell", min_dwell))
        timing = replace(Timing.checked(problem, min_dwell, clock), is_free=free_time, segment_limit=max_segments)
        space = Space(problem, timing, 0, stop_at)
        start = None if initial is None else _checked_start(problem, initial, float(min_dwell), may_be_shorter)
        if start is not None and max_segments is not None and len(start.patterns) > max_segments:
            raise ValueError(
                f"initial must obey max_segments={max_segments}, but has {len(start.patterns)} segments. "
                "Raise it, or leave out initial."
            )
        start_tv = 0 if start is None else start.tv
        usual = max(_usual_budget(space, may_be_shorter), start_tv)
        budget = usual if max_tv is None else checks.whole("max_tv", max_tv, 0)
        if start_tv > budget:
            raise ValueError(
                f"initial must obey max_tv={budget}, but has TV {start_tv}. Raise it, or leave out initial."
            )
        return cls(
            space=replace(space, max_tv=budget),
            seed=checks.whole("seed", seed, 0),
            initial=start,
            effort=checks.positive("effort", effort),
            time_limit=time_limit,
            deadline=deadline,
            chose_budget=max_tv is None,
        )

    def options(self) -> dict[str, object]:
        """What a result records of it."""
        space = self.space
        options: dict[str, object] = {"max_tv": space.max_tv, "min_dwell": space.timing.dwell, "seed": self.seed}
        options |= {"time_limit": self.time_limit, "effort": self.effort}
        if space.timing.clock is not None:
            options["clock"] = space.timing.clock
        if space.stop_at is not None:
            options["stop_at"] = space.stop_at
        if space.timing.segment_limit is not None:
            options["max_segments"] = space.timing.segment_limit
        if space.timing.is_free:
            options |= {"free_time": True, "longest": space.timing.duration}
        return options


def _usual_budget(space: Space, may_be_shorter: bool) -> int:
    """The TV if the user names none. One who limits the segments gets all that those can have."""
    if space.timing.segment_limit is None:
        return replace(space, timing=replace(space.timing, is_free=may_be_shorter)).default_tv
    return space.widest_tv


def _in_whole_ticks(problem: Problem, clock: float, dwell: float) -> Problem:
    """The problem with the whole ticks that fit into its duration, which is only a limit."""
    usable = clocks.ticks_within(problem.duration, clock) * clock
    if dwell > usable * (1 + TIME_NOISE):
        raise ValueError(
            f"min_dwell must be at most {usable:g}, which is what whole ticks fill of the duration "
            f"{problem.duration:g}, but is {dwell:g}."
        )
    return problem.with_duration(usable)


def _require_no_longer(initial: Schedule, longest: float) -> None:
    if initial.duration > longest * (1 + NOISE):
        raise ValueError(
            f"initial must last at most the problem's duration {longest:g}, but lasts {initial.duration:g}."
        )


def _checked_start(problem: Problem, initial: Schedule | Result, dwell: float, may_be_shorter: bool) -> Draft:
    schedule = schedule_of(initial, "initial")
    if may_be_shorter:
        problem = problem.with_duration(schedule.duration)
    elif schedule.duration < problem.duration * (1 - NOISE) and "longest" in getattr(initial, "options", {}):
        raise ValueError(
            f"initial must last the problem's duration {problem.duration:g}, but lasts {schedule.duration:g}. "
            "To let the result be shorter too, pass free_time=True."
        )
    schedule = problem.check_binary(schedule, "initial").merged()
    shortest = schedule.durations.min()
    if shortest < dwell * (1 - TIME_NOISE):
        raise ValueError(
            f"initial must obey min_dwell={dwell:g}, but has a segment of {shortest:.12g}. "
            "Lower it, or leave out initial."
        )
    return Draft.of(schedule)
