"""How a search learns whether the members of an ensemble were enough.

An optimizer finds any gap between the points of a rule, and hides its errors there. So a search starts on a `rough`
rule, and then has its answer `cross_checked`. Both take any problem.
"""

import math
import warnings
from contextlib import suppress
from dataclasses import replace

from qcore._support.arrays import NOISE
from qcore._support.interrupts import interruptible, time_limited
from qcore.beyond.noise.assessment import assess
from qcore.beyond.noise.ensemble import Ensemble, sampled
from qcore.beyond.noise.rules import ROUGH
from qcore.beyond.noise.spectra import StrongNoiseWarning
from qcore.evolution import dynamics_of
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

_RELATIVE_TOLERANCE = 0.1
_LARGEST_TOLERANCE = 0.02
_FLOATING_POINT_ERROR = 1e-12
_SIGNIFICANT = 4  # standard errors
_SIMULATING = 30  # seconds, at most
_NO_TIME_FOR_A_RULE = "There was no time to check it against a finer rule of the ensemble. Judge it with assess."
_NO_TIME_FOR_SIGNALS = "There was no time or memory to check it against simulated signals. Judge it with assess."


def rough(problem: Problem) -> Problem:
    """An ensemble of few members for the same errors, or `problem` itself if there is no smaller one.

    Examples
    --------
    >>> import qcore
    >>> noisy = qcore.uncertain(qcore.instance("NOT6").problem, amplitude=0.01)
    >>> len(noisy.members), len(rough(noisy).members)
    (25, 9)
    """
    if not isinstance(problem, Ensemble) or problem.uncertainty is None or problem.sampling is None:
        return problem
    if problem.sampling.samples is not None:
        return problem
    smaller = sampled(problem.uncertainty, replace(problem.sampling, fineness=ROUGH), problem.risk, problem.tail)
    return smaller if len(smaller.members) < len(problem.members) else problem


def cross_checked(result: Result, problem: Problem, seconds: float = math.inf) -> Result:
    """The result, with what a finer rule says about it if `problem` is an ensemble that stands for a distribution.

    It says so if Ctrl-C, or the lapse of so many `seconds`, kept it from finding that out.

    Examples
    --------
    >>> import qcore
    >>> noisy = qcore.uncertain(qcore.instance("NOT6").problem, amplitude=0.01)
    >>> result = qcore.optimize_times(noisy, Schedule([[1, 0]], [6]))
    >>> agree(result.objective, cross_checked(result, noisy).details["finer_objective"])
    True
    """
    if not isinstance(problem, Ensemble) or problem.sampling is None:
        return result
    if problem.members[0].spectra:
        return _simulated(result, problem, min(seconds, _SIMULATING))
    check = None
    with interruptible(), time_limited(max(0, seconds)):
        check = None if result.interrupted else _by_finer_rule(problem, result.schedule)
    if check is None:
        return _noting(result, _NO_TIME_FOR_A_RULE)
    objective, doubt = check
    result = replace(result, details=result.details | {"finer_objective": objective})
    if not doubt:
        return result
    warnings.warn(doubt, stacklevel=5)
    return _noting(result, doubt)


def _by_finer_rule(problem: Ensemble, schedule: Schedule) -> tuple[float, str]:
    """The objective by the next finer rule if that fits into memory, and what to tell the user unless both agree."""
    assert problem.uncertainty and problem.sampling
    given = _objective(problem, schedule)
    sampling = replace(problem.sampling, fineness=problem.sampling.fineness + 1)
    try:
        finer = sampled(problem.uncertainty, sampling, problem.risk, problem.tail)
        objective = _objective(finer, schedule)
    except ValueError as error:  # a refusal of memory must not lose the search's answer
        return given, f"It was not checked against a finer rule. {error}"
    if agree(given, objective):
        return objective, ""
    return objective, (
        f"The ensemble's {len(problem.members):,} members are too few for this schedule: they give {given:.3g}, but a "
        f"finer rule of {len(finer.members):,} gives {objective:.3g}. Judge it with assess, or give more samples."
    )


def _simulated(result: Result, problem: Ensemble, seconds: float) -> Result:
    """Fresh draws check both the second order in the spectra and the members for the other errors."""
    found = None
    with suppress(ValueError), interruptible(), time_limited(max(0, seconds)):  # a refusal must not lose the answer
        found = None if result.interrupted else assess(problem, result, jobs=1)
    if found is None:
        return _noting(result, _NO_TIME_FOR_SIGNALS)
    details = {"simulated_objective": found.mean, "simulated_standard_error": found.standard_error}
    result = replace(result, details=result.details | details)
    if agree(found.mean, result.objective) or abs(found.mean - result.objective) < _SIGNIFICANT * found.standard_error:
        return result
    sentence = (
        f"Simulated signals give {found.mean:.3g} ± {found.standard_error:.1g}, and not {result.objective:.3g}. "
        "The objective needs weak noise, a nearly exact schedule and enough members, and it takes a running cost on "
        "the path without noise. So trust the simulation."
    )
    warnings.warn(sentence, StrongNoiseWarning, stacklevel=6)
    return _noting(result, sentence)


def _noting(result: Result, sentence: str) -> Result:
    return replace(result, message=f"{result.message} {sentence}")


def agree(one: float, other: float) -> bool:
    """Whether the objectives by two rules are within 10%, and within 0.02."""
    return abs(one - other) <= min(_RELATIVE_TOLERANCE * max(one, other), _LARGEST_TOLERANCE) + _FLOATING_POINT_ERROR


def _objective(ensemble: Ensemble, schedule: Schedule) -> float:
    if schedule.duration < ensemble.duration * (1 - NOISE):
        ensemble = ensemble.with_duration(schedule.duration)
    return dynamics_of(ensemble).value(schedule.values, schedule.durations)
