"""Step 2 of the paper's Algorithm 1: turn relaxed amplitudes into zeros and ones, with few switches.

The paper's two roundings walk through the steps once. In each they pick a pattern, which says which controls are on.
They keep the pattern of the step before unless that costs more than a weight times the total variation (TV) so far
[Eq. (6)]. They differ in how they measure that cost.
"""

from functools import lru_cache

import numpy as np

from qcore._stages import arguments
from qcore._stages.recorder import Recorder
from qcore._support import checks
from qcore._support.arrays import Array
from qcore.evolution.modes import Propagator
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

# Differences below these are floating-point error, and must decide nothing.
_TIED_OBJECTIVES = 1e-14
_TIED_DEVIATIONS = 1e-12  # of a step's length


def round_by_objective(problem: Problem, relaxed: Schedule | Result, alpha: float) -> Result:
    """Round each step to the pattern that gives the best objective: the paper's Obj (Algorithm 3).

    A pattern û for step k is judged with the earlier steps binary and the later ones still relaxed [Eq. (10)]:

        F(û) = F(μ_{k+1} exp(−i H(û) Δt) x_{k−1}),

    where μ_{k+1} is the evolution under the later steps. The pattern of the step before is kept if its F is at most
    α · TV, where the TV counts the switches so far and those that the best pattern would add. (The printed algorithm
    also counts the relaxed steps to come, but the published numbers do not; see docs/paper.md.)

    Parameters
    ----------
    problem : Problem
        The system, with N controls. It tries N patterns if they are exclusive, and else 2^N, for N up to 12.
    relaxed : Schedule, shape (T, N)
        Amplitudes between 0 and 1, as `relax` finds them.
    alpha : float
        The weight α ≥ 0, in objective per switch. A larger one gives fewer switches.

    Returns
    -------
    Result
        A binary schedule on the same T steps.

    Examples
    --------
    >>> import qcore
    >>> problem = qcore.instance("Energy2").problem
    >>> round_by_objective(problem, qcore.relax(problem, 40).schedule, alpha=0.1).tv
    4.0
    """
    alpha = checks.not_negative("alpha", alpha)
    recorder = Recorder(problem, "round_by_objective", alpha=alpha)
    relaxed = problem.check_relaxed(relaxed, "relaxed")
    patterns = arguments.patterns_to_try(problem)

    # Computed once: the back propagators μ_k [Eq. (8)], and exp(−i H(û) Δt) for each pattern.
    dynamics = recorder.dynamics
    objectives_after = dynamics.lookahead(relaxed.values, relaxed.durations)

    @lru_cache(maxsize=1)
    def propagators(duration: float) -> list[Propagator]:
        return [dynamics.propagator(pattern, duration) for pattern in patterns]

    state = dynamics.initial
    chosen: list[int] = []
    tv = 0.0
    for step, duration in enumerate(relaxed.durations):
        candidates = [propagate(state) for propagate in propagators(duration)]  # Eq. (9)
        objectives = objectives_after(step, candidates)  # Eq. (10)
        best = int(objectives.argmin())
        if step > 0:
            previous = chosen[-1]
            switches = np.abs(patterns - patterns[previous]).sum(axis=1)
            best = _best_with_fewest_switches(objectives, switches)
            if objectives[previous] <= alpha * (tv + switches[best]):
                best = previous
            tv += switches[best]
        chosen.append(best)
        state = candidates[best]

    recorder.evaluations = len(chosen) * len(patterns)
    return _rounded(recorder, patterns[chosen], relaxed)


def round_by_deviation(problem: Problem, relaxed: Schedule | Result, beta: float) -> Result:
    """Round so that each control is on for as long as its amplitudes add up to: the paper's Cdiff (Algorithm 4).

    It needs no time evolution. A pattern û for step k is judged by the largest deviation that it leaves [Eq. (29)]:

        Diff(û) = max_j | Σ_{l ≤ k} u_lj Δt − Σ_{l < k} b_lj Δt − û_j Δt |,

    where u is relaxed and b is binary. The pattern of the step before is kept if its Diff is at most β · TV, where
    the TV counts the switches so far and those that the best pattern would add, as in `round_by_objective`. With
    β = 0 this is sum-up rounding.

    Parameters
    ----------
    problem : Problem
        The system, with N controls.
    relaxed : Schedule, shape (T, N)
        Amplitudes between 0 and 1, as `relax` finds them.
    beta : float
        The weight β ≥ 0, in the problem's unit of time per switch. A larger one gives fewer switches.

    Returns
    -------
    Result
        A binary schedule on the same T steps.

    Examples
    --------
    >>> import qcore
    >>> half = qcore.Schedule.uniform(np.full((4, 2), 0.5), 2.0)
    >>> round_by_deviation(qcore.instance("Energy2").problem, half, beta=0).schedule.values[:, 0]
    array([1., 0., 1., 0.])
    """
    beta = checks.not_negative("beta", beta)
    recorder = Recorder(problem, "round_by_deviation", beta=beta)
    relaxed = problem.check_relaxed(relaxed, "relaxed")

    binary = np.zeros(relaxed.values.shape)
    deviations = np.zeros(len(problem.names))  # the time for which each control is yet to be on
    tv = 0.0
    for step, duration in enumerate(relaxed.durations):
        deviations += relaxed.values[step] * duration  # Eq. (30)
        best = _pattern_of_least_deviation(deviations, duration, problem.exclusive)
        if step > 0:
            previous = binary[step - 1]
            switches = np.abs(best - previous).sum()
            deviation_if_kept = np.abs(deviations - previous * duration).max()  # Eq. (32)
            if deviation_if_kept <= beta * (tv + switches) + _TIED_DEVIATIONS * duration:
                best = previous
            else:
                tv += switches
        binary[step] = best
        deviations -= best * duration

    return _rounded(recorder, binary, relaxed)


def _best_with_fewest_switches(objectives: Array, switches: Array) -> int:
    is_best = objectives <= objectives.min() + _TIED_OBJECTIVES
    return int(np.where(is_best, switches, np.inf).argmin())


def _pattern_of_least_deviation(deviations: Array, duration: float, exclusive: bool) -> Array:
    """The paper's Remark 1: the control that lags most if they are exclusive, and else all that lag by half a step."""
    tie = _TIED_DEVIATIONS * duration
    if not exclusive:
        return (deviations >= duration / 2 - tie).astype(float)
    lags_most = deviations >= deviations.max() - tie
    pattern = np.zeros(len(deviations))
    pattern[lags_most.argmax()] = 1
    return pattern


def _rounded(recorder: Recorder, binary: Array, relaxed: Schedule) -> Result:
    recorder.iterations = len(binary)
    schedule = recorder.problem.schedule(binary, relaxed.durations)
    return recorder.result(schedule, "done", "Every step is rounded.")
