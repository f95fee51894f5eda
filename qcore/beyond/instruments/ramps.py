"""Switches that take time: each becomes a linear ramp, and the switching times are tuned again.

`staircases` turns switching times into piecewise-constant values. GRAPE's gradient in those values and the chain rule
give the gradient in the times, so this works for every kind of problem.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from qcore._support import capacity, checks
from qcore._support.arrays import Array
from qcore._support.interrupts import OutOfTime, poll, time_limited
from qcore.beyond import clocks
from qcore.beyond.endings import MACHINE_PRECISION, Watch, precision_after
from qcore.beyond.instruments.staircases import Staircase, Switches
from qcore.beyond.limits import Limits
from qcore.beyond.noise.ensemble import Ensemble
from qcore.beyond.noise.refinement import cross_checked
from qcore.beyond.polytope import Polytope
from qcore.beyond.retuning import kept_limits, note_on_ignored
from qcore.evolution import dynamics_of
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

_SHORTEST_RISE = 1e-8  # as a share of the duration; less is a mistake of units
_STEPS_PER_RAMP = (16, 64, 256, 1024)  # without a clock, they are tried in turn
_FINER = 8  # the staircase that stands for linear ramps has so many times the steps, and 1/64 of the error
_ABSOLUTE_AGREEMENT = 1e-10
_RELATIVE_AGREEMENT = 1e-3
_SLSQP_TOLERANCE = 1e-16
_MAX_ITERATIONS = 1000  # on each grid
_PATIENCE = 40  # the tuning ends when so many evaluations together gain less than `_SLIGHT_GAIN`
_SLIGHT_GAIN = 1e-5  # as a share of the objective
_SEGMENTS_AT_ONCE = 256  # between two looks at the time limit
_BYTES_AT_ONCE = 2**26
_TYPICAL_EVALUATIONS = 60  # the progress bar is half full after these
_BYTES_PER_PAIR_OF_SWITCHES = 150  # SLSQP keeps several dense matrices
_BYTES_PER_VALUE = 64
_MESSAGES = {
    "solved": "Reached the target to machine precision.",
    "converged": "Moving the switching times gains no more. A schedule with more switches may do better.",
    "limit": f"Stopped at the limit of {_MAX_ITERATIONS} iterations.",
    "time_limit": "The time limit ended the tuning; these are the best switching times so far.",
    "interrupted": "Interrupted; these are the best switching times so far.",
}


def add_ramps(
    problem: Problem,
    schedule: Schedule | Result,
    rise_time: float,
    *,
    clock: float | None = None,
    edges: bool = False,
    limits: Limits | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Result:
    """Make each switch of a binary schedule a linear ramp, and tune the switching times again.

    The new control is the moving average of a binary control b, whose switching times are the variables:

        minimize F(u)  where  u(t) = mean of b over [t − rise_time / 2, t + rise_time / 2].

    So ramps may overlap, and exclusive controls fade into each other with their sum at 1, except in the edges. No
    switch is added. Without limits a pulse may shrink, and one shorter than `rise_time` does not reach its full height.

    Parameters
    ----------
    problem : Problem
        Any problem, or an ensemble.
    schedule : Schedule or Result
        A binary schedule, which need not be on the clock. A Result that is shorter than the problem, as from
        `shortest`, keeps its own duration. With `clock`, that is rounded up to whole ticks if the problem has the time.
    rise_time : float
        How long a control takes from off to on, or from on to off, in the problem's unit of time.
    clock : float, optional
        With it, each tick of this length holds the mean of u over that tick. It must divide the problem's duration.
        Without it, each ramp is a staircase, which is refined until its objective is that of linear ramps within
        0.1% or 1e-10.
    edges : bool
        Whether the controls also rise from off at the start, and fall to off by the end. Those edges may move inwards,
        unless `limits` count the switches. Without it, a ramp that is centred within half a rise time of an end is cut
        off there.
    limits : Limits, optional
        What b obeys, so that a pulse's length counts between the centres of its ramps. By default, those of a Result
        that was found with `limits`, with its dwell. Their clock is the default for `clock`, and b need not be on it.
        Pass `Limits()` to drop them.
    time_limit : float, optional
        The most seconds, without compiling. The evaluation under way and that of the result come on top.
    progress : bool, optional
        Whether to show a progress bar. By default it shows in terminals and notebooks.

    Returns
    -------
    Result
        Its schedule is piecewise constant in [0, 1]. Its status is "solved", "converged", "limit", "time_limit" or,
        after Ctrl-C, "interrupted". `details` has the `switching_times` of b as a list for each control, the
        `binary_objective` without ramps, and the `untuned_objective` with ramps at the given times. Without a clock it
        has the `steps_per_ramp`, and the `linear_objective` of a staircase that is 8 times finer. For an ensemble from
        `uncertain` it has the `finer_objective` of a finer rule. A run that is cut short leaves out these two checks.

    Examples
    --------
    >>> import qcore
    >>> problem = qcore.instance("Energy2").problem
    >>> ramped = add_ramps(problem, qcore.solve(problem, max_tv=4), 0.2, clock=0.05)
    >>> ramped.status, ramped.details["untuned_objective"] > 1e-6, ramped.objective < 1e-12
    ('solved', True, True)
    >>> qcore.waveform(problem, ramped, 0.05).shape
    (40, 2)
    """
    if progress is not None:
        progress = checks.truth("progress", progress)
    watch = Watch(problem, "add_ramps", time_limit, progress)
    binary = watch.go_on_from(schedule).check_binary(schedule, "schedule").merged()
    limits = kept_limits(limits, schedule)
    if clock is None and limits is not None:
        clock = limits.clock
    if clock is not None:
        clock = _fit_to_clock(watch, clock)
    stretch = watch.problem.duration / binary.duration
    stretched = watch.problem.schedule(binary.values, stretch * binary.durations)
    edges = checks.truth("edges", edges)
    rise_time = _checked_rise_time(rise_time, watch.problem.duration, edges)
    watch.options.update(rise_time=rise_time, clock=clock, edges=edges)

    switches = Switches.of(stretched, rise_time, problem.exclusive, edges)
    polytope = None
    if limits is not None:
        watch.options.update(limits=limits.plain(), min_dwell=limits.min_dwell)
        limits.require_obeyed(problem, binary, "schedule")
        limits = replace(limits, free_time=True).on(problem).lasting(watch.problem.duration)
        polytope = switches.polytope(limits, rise_time, edges)
        switches = replace(switches, times=_inside(polytope, switches.times))
    tuner = _Tuner(watch, switches, polytope, rise_time, clock)
    with watch.running(), time_limited(watch.seconds_left):
        tuner.run()
    result = _result(watch, tuner, binary)
    return result if limits else replace(result, message=result.message + note_on_ignored(schedule, clock=clock))


def _inside(polytope: Polytope, times: Array) -> Array:
    """The nearest switching times that obey the limits."""
    found = polytope.nearest(times, np.ones(len(times))) if len(times) else times
    if found is None or polytope.excess(found):
        raise ValueError(
            "With these ramps, no times of this sequence obey the limits. Its ramps need room at the start and the "
            "end, so try a shorter rise_time, looser limits, or the other value of edges."
        )
    return found


def _fit_to_clock(watch: Watch, clock: float) -> float:
    """The checked clock. Where the duration is only an upper limit, the watch's problem gets whole ticks."""
    duration = watch.problem.duration
    longest = watch.options.get("longest")
    if not isinstance(longest, float):
        return clocks.checked_clock(clock, duration)
    clock = clocks.plausible_clock(clock, longest)
    ticks = min(clocks.ticks_covering(duration, clock), clocks.ticks_within(longest, clock))
    watch.problem = watch.problem.with_duration(ticks * clock)
    watch.dynamics = dynamics_of(watch.problem)
    return clock


def _checked_rise_time(rise_time: float, duration: float, edges: bool) -> float:
    rise_time = checks.positive("rise_time", rise_time)
    advice = "Are both in the same unit of time?"
    if not _SHORTEST_RISE * duration <= rise_time <= duration:
        raise ValueError(
            f"rise_time must be at most the duration {duration:.10g} and at least {_SHORTEST_RISE:g} of it, "
            f"but is {rise_time:.10g}. {advice}"
        )
    if edges and rise_time > duration / 2:
        raise ValueError(
            f"With edges, rise_time must be at most half of the duration {duration:.10g}, so that a control can rise "
            f"and fall, but is {rise_time:.10g}. {advice}"
        )
    return rise_time


class _Settled(Exception):
    """More steps of the optimizer would gain nothing that matters."""


@dataclass(frozen=True)
class _Best:
    """The best staircase on the latest grid. It is replaced as a whole, so Ctrl-C cannot leave it half updated."""

    stairs: Staircase
    objective: float = math.inf
    untuned_objective: float | None = None
    linear_objective: float | None = None


class _Tuner:
    """SLSQP on the switching times: on the clock, or else on finer and finer grids."""

    def __init__(
        self, watch: Watch, switches: Switches, polytope: Polytope | None, rise_time: float, clock: float | None
    ) -> None:
        self._polytope = polytope
        self.switches = switches
        self.clock = clock
        self.can_move = (switches.earliest < switches.latest).any()
        self.status = "converged"
        self._watch = watch
        self._rise_time = rise_time
        self._duration = watch.problem.duration
        self._grids = self._affordable_grids()
        self._given_times = switches.allowed(switches.times)
        self.best = _Best(self._staircase(self._given_times, self._grids[0]))

    @property
    def steps_per_ramp(self) -> int:
        return round(self.best.stairs.ticks * self._rise_time / self._duration)

    @property
    def is_like_linear_ramps(self) -> bool:
        if self.best.linear_objective is None:
            return False
        error = abs(self.best.linear_objective - self.best.objective)
        return error <= max(_ABSOLUTE_AGREEMENT, _RELATIVE_AGREEMENT * abs(self.best.objective))

    def run(self) -> None:
        """Improve `best`."""
        self._tune(self._grids[0])
        for ticks in self._grids[1:]:
            if self.is_like_linear_ramps:
                return
            coarser = self.best
            try:
                self._tune(ticks)
            except ValueError:  # a refusal of memory must not lose the answer
                self.best = coarser
                return

    def _tune(self, ticks: int) -> None:
        self._move_to_grid(ticks)
        if self.can_move:
            self._descend()
        if self.clock is None:  # on a clock, the staircase is what the instrument plays, and no approximation
            finer = self._staircase(self.best.stairs.times, _FINER * ticks)
            self.best = replace(self.best, linear_objective=self._value(finer))

    def _affordable_grids(self) -> list[int]:
        """The number of ticks of each grid to tune on. If not even the first fits into memory, it is refused."""
        count = len(self.switches.times)
        capacity.require_memory(f"Tuning {count:,} switches", _BYTES_PER_PAIR_OF_SWITCHES * count**2)
        if self.clock is None:
            grids = [math.ceil(steps * self._duration / self._rise_time) for steps in _STEPS_PER_RAMP]
        else:
            grids = [round(self._duration / self.clock)]
        segments = self._most_segments(grids[0])
        needed_bytes = _BYTES_PER_VALUE * segments * len(self.switches.before)
        what = f"The number of steps in {count:,} ramps, which rise_time and clock set,"
        capacity.require_at_most(what, segments, capacity.MAX_STEPS, needed_bytes)
        capacity.require_memory(f"{count:,} ramps with {segments:,} steps", needed_bytes)
        finer_grids = [ticks for ticks in grids[1:] if self._most_segments(_FINER * ticks) <= capacity.MAX_STEPS]
        return [grids[0], *finer_grids]

    def _most_segments(self, ticks: int) -> int:
        per_ramp = math.ceil(ticks * self._rise_time / self._duration) + 2
        return min(ticks, per_ramp * len(self.switches.times) + 1)

    def _move_to_grid(self, ticks: int) -> None:
        """Start from the better of the given times and the best ones so far."""
        starts = [self._staircase(self._given_times, ticks)]
        if ticks != self._grids[0]:
            starts.append(self._staircase(self.best.stairs.times, ticks))
        objectives = [self._value(stairs) for stairs in starts]
        self.best = _Best(starts[np.argmin(objectives)], min(objectives), untuned_objective=objectives[0])

    def _descend(self) -> None:
        watch = self._watch
        ticks = self.best.stairs.ticks
        # SLSQP is not scale-free. In this unit, the fastest control turns a state by about one radian.
        unit = 1 / max(watch.dynamics.rates[1:].max(), 1 / self._duration)
        history: list[float] = []

        def value_and_gradient(scaled_times: Array) -> tuple[float, Array]:
            is_at_goal = abs(self.best.objective) <= watch.dynamics.floor + MACHINE_PRECISION
            if is_at_goal or _has_levelled_off(history):
                raise _Settled
            _stop_if_asked()
            stairs = self._staircase(self.switches.allowed(unit * scaled_times), ticks)
            objective, slopes = watch.dynamics.value_and_gradient(stairs.values, stairs.durations)
            watch.evaluations += 1
            is_outside = self._polytope is not None and self._polytope.excess(stairs.times)
            if objective < self.best.objective and not is_outside:
                self.best = replace(self.best, stairs=stairs, objective=objective)
            history.append(self.best.objective)
            share = watch.evaluations / (watch.evaluations + _TYPICAL_EVALUATIONS)
            watch.show(share, f"objective {self.best.objective:.3g}")
            return objective, unit * stairs.time_gradient(slopes)

        def count_iteration(scaled_times: Array) -> None:
            watch.iterations += 1

        self.status = "converged"
        gaps = self.switches.gaps()
        constraints = [LinearConstraint(gaps, lb=0)] if len(gaps) else []
        bounds = Bounds(self.switches.earliest / unit, self.switches.latest / unit)
        if self._polytope is not None:
            constraints = self._polytope.constraints(unit)
            bounds = None
        with suppress(_Settled):
            outcome = minimize(
                value_and_gradient,
                self.best.stairs.times / unit,
                method="SLSQP",
                jac=True,
                bounds=bounds,
                constraints=constraints,
                callback=count_iteration,
                options={"ftol": _SLSQP_TOLERANCE, "maxiter": _MAX_ITERATIONS},
            )
            if outcome.nit >= _MAX_ITERATIONS:
                self.status = "limit"

    def _staircase(self, times: Array, ticks: int) -> Staircase:
        return Staircase(self.switches, times, self._rise_time, self._duration, ticks)

    def _value(self, stairs: Staircase) -> float:
        """The objective. It goes in pieces, so that a long staircase keeps the time limit and fits into memory."""
        dynamics = self._watch.dynamics
        state = dynamics.initial
        at_once = max(1, min(_SEGMENTS_AT_ONCE, _BYTES_AT_ONCE // dynamics.mode_bytes))
        for start in range(0, len(stairs.durations), at_once):
            _stop_if_asked()
            piece = slice(start, start + at_once)
            state = dynamics.propagate(stairs.values[piece], stairs.durations[piece], state)
        self._watch.evaluations += 1
        return float(dynamics.value_of(state))


def _stop_if_asked() -> None:
    """The tuning has nothing to wind up, so it takes no grace."""
    if not poll():
        raise OutOfTime


def _has_levelled_off(history: list[float]) -> bool:
    if len(history) <= _PATIENCE:
        return False
    return history[-1 - _PATIENCE] - history[-1] <= _SLIGHT_GAIN * abs(history[-1])


def _result(watch: Watch, tuner: _Tuner, binary: Schedule) -> Result:
    problem = watch.problem
    best = tuner.best
    is_solved = abs(best.objective) <= watch.dynamics.floor + precision_after(len(best.stairs.durations))
    status = watch.ending or ("solved" if is_solved else tuner.status)
    schedule = problem.schedule(best.stairs.values, best.stairs.durations).merged()
    result = watch.result(schedule, status, "", switching_times=tuner.switches.by_control(best.stairs.times))

    # A run that ended before its first evaluation returns the untuned ramps.
    untuned_objective = result.objective if best.untuned_objective is None else best.untuned_objective
    binary_objective = float(watch.dynamics.value(binary.values, binary.durations))
    details = result.details | {"binary_objective": binary_objective, "untuned_objective": untuned_objective}
    is_stuck = status == "converged" and not tuner.can_move
    sentences = [
        "The schedule has no switch that could be moved." if is_stuck else _MESSAGES[status],
        f"The objective was {binary_objective:.3g} without ramps, and {untuned_objective:.3g} with untuned ones.",
    ]
    if status == "converged" and "longest" in watch.options:
        sentences.append("The duration was not tuned, and a pulse with ramps may need a longer one.")
    if tuner.clock is None and len(tuner.switches.times):
        details["steps_per_ramp"] = tuner.steps_per_ramp
        sentences.append(_how_near_to_linear(tuner))
    if best.linear_objective is not None:
        details["linear_objective"] = best.linear_objective
    if watch.ending and isinstance(problem, Ensemble) and problem.uncertainty is not None:
        sentences.append("The ensemble was not checked against a finer rule. Judge the result with assess.")

    result = replace(result, message=" ".join(sentences), details=details)
    if not watch.ending:
        result = cross_checked(result, problem)
    return replace(result, seconds=watch.seconds)


def _how_near_to_linear(tuner: _Tuner) -> str:
    steps = f"Each ramp is a staircase of {tuner.steps_per_ramp} steps"
    linear_objective = tuner.best.linear_objective
    if linear_objective is None:
        return f"{steps}, which was not checked against linear ramps."
    if tuner.is_like_linear_ramps:
        return f"{steps}; linear ramps give {linear_objective:.3g}."
    return f"{steps}, which is too coarse to stand for linear ramps: finer steps give {linear_objective:.3g}."
