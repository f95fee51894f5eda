"""The checks of the stages' arguments, so that the paper's four files can read like its pseudocode."""

from typing import NamedTuple

from qcore._stages.patterns import all_patterns
from qcore._support import capacity, checks
from qcore._support.arrays import Array
from qcore.evolution import dynamics_of
from qcore.problem import Problem
from qcore.schedule import Schedule

STARTS = ("warm", "even")
MAX_FREE_CONTROLS = 12
_DEFAULT_PENALTY = 0.1
_BYTES_PER_AMPLITUDE = 400  # L-BFGS-B keeps ten pairs of vectors
_BYTES_PER_PAIR_OF_SEGMENTS = 100  # SLSQP keeps several dense matrices


class RelaxOptions(NamedTuple):
    steps: int
    penalty: float | None
    multilevel: bool
    stop_at: float | None
    max_iterations: int


class TimesOptions(NamedTuple):
    start: str
    tolerance: float
    max_iterations: int
    route: str


def relax_options(
    problem: Problem, steps: int, penalty: float | None, multilevel: bool, stop_at: float | None, max_iterations: int
) -> RelaxOptions:
    """The arguments of `relax`, checked, and with the default penalty filled in."""
    sizes = dynamics_of(problem).sizes
    steps = checks.whole("steps", steps, 1)
    optimizer_bytes = _BYTES_PER_AMPLITUDE * steps * len(problem.names)
    state_bytes = 32 * steps * sizes.dimension * sizes.columns
    capacity.require_at_most("steps", steps, capacity.MAX_STEPS, optimizer_bytes + state_bytes)
    capacity.require_memory(f"A relaxation with {steps:,} steps", optimizer_bytes)
    if stop_at is not None:
        stop_at = checks.not_negative("stop_at", stop_at)
    max_iterations = checks.whole("max_iterations", max_iterations, 1)
    return RelaxOptions(steps, checked_penalty(problem, penalty), bool(multilevel), stop_at, max_iterations)


def checked_penalty(problem: Problem, penalty: float | None) -> float | None:
    """The factor ρ of the penalty, or None where no penalty is needed."""
    if penalty is not None:
        penalty = checks.not_negative("penalty", penalty)
    if not problem.exclusive:
        if penalty:
            raise ValueError(
                f"penalty has no effect unless the problem is exclusive, but is {penalty:g}. Leave it out."
            )
        return None
    if len(problem.names) == 2:
        return penalty or None
    return _DEFAULT_PENALTY if penalty is None else penalty


def times_options(start: str, tolerance: float, max_iterations: int = 1, route: str = "auto") -> TimesOptions:
    """The options of `optimize_times`, checked."""
    return TimesOptions(
        start=checks.one_of("start", start, STARTS),
        tolerance=checks.positive("tolerance", tolerance),
        max_iterations=checks.whole("max_iterations", max_iterations, 1),
        route=checks.one_of("route", route, ("auto", "expm")),
    )


def require_memory_for_slsqp(schedule: Schedule) -> None:
    segments = len(schedule.durations)
    capacity.require_memory(f"SLSQP on {segments:,} segments", _BYTES_PER_PAIR_OF_SEGMENTS * segments**2)


def patterns_to_try(problem: Problem) -> Array:
    """All patterns of `problem`, if they are few enough to try each in every step."""
    count = len(problem.names)
    if count > MAX_FREE_CONTROLS and not problem.exclusive:
        raise ValueError(
            f"round_by_objective tries all 2^N patterns, so problem must have at most {MAX_FREE_CONTROLS} free "
            f"controls, but has {count}. Use round_by_deviation or solve."
        )
    patterns = all_patterns(count, problem.exclusive)
    capacity.require_memory(f"Trying {len(patterns):,} patterns", len(patterns) * dynamics_of(problem).mode_bytes)
    return patterns


def require_no_limits(given: object) -> None:
    """The paper's method knows no limits, so it would break those that a result was found with."""
    if "limits" in getattr(given, "options", {}):
        raise ValueError(
            "schedule was found with limits, which optimize_times cannot keep. Go on with solve(initial=…, limits=…), "
            "or pass result.schedule to drop them."
        )
