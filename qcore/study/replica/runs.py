"""The stages of the experiment with the authors' choices. Each function is one call that a notebook caches.

A `seed` varies only what the method leaves open: noise of 1e-6 on the relaxation's start, and the choice among MT's
optimal roundings where the authors' rule for it is unknown. Seed 0 varies nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from time import process_time
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from qcore._stages.arguments import STARTS
from qcore._stages.recorder import Recorder
from qcore._support.arrays import Array
from qcore.baseline import after_rounding, min_up
from qcore.baseline.trust_region import trust_region
from qcore.evolution import Dynamics
from qcore.instances import Instance
from qcore.objectives import Energy
from qcore.pipeline import ROUNDINGS
from qcore.problem import Problem
from qcore.relaxation import Relaxation
from qcore.relaxation import relax as relax_exactly
from qcore.result import Result
from qcore.schedule import Schedule
from qcore.study.replica import ties
from qcore.study.replica.choices import AS_RUN, Choices, choices_for, published_setting
from qcore.study.replica.first_order import FirstOrderDynamics
from qcore.switching import optimize_times

NOISE = 1e-6
_AUTHORS_TOLERANCES = {"ftol": 1e7 * np.finfo(float).eps, "gtol": 1e-6}


class Finished(NamedTuple):
    """A binary control before and after switching-time optimization (STO)."""

    rounded: Result
    optimized: Result


_Runs = dict[tuple[float, str], Finished]  # by weight and rounding


def relax(
    instance: Instance,
    steps: int | None = None,
    *,
    reading: str = AS_RUN,
    seed: int = 0,
    initial: Schedule | None = None,
    max_iterations: int | None = None,
) -> Result:
    """Relax one of the paper's instances.

    Parameters
    ----------
    instance : Instance
        The problem and its settings.
    steps : int, optional
        By default the paper's.
    reading : {"as run", "as written"}
        Whether to follow the authors' runs, or the text.
    seed : int
        Of the noise on the constant start. Seed 0 adds none.
    initial, max_iterations : optional
        Another start, and another limit than the reading's.

    Returns
    -------
    Result
        As from `qcore.relax`. `details["cpu_seconds"]` is its time without any waiting for a core.

    Examples
    --------
    >>> import qcore
    >>> round(relax(qcore.instance("Energy4-1")).objective, 5)
    0.14236
    """
    steps = steps or instance.steps
    choices = choices_for(instance, steps, reading)
    problem = _problem_with(instance, choices)
    limit = max_iterations or choices.max_iterations
    if initial is None:
        values = np.full((steps, len(problem.names)), 0.5)
        if seed != 0:
            values += NOISE * _generator(instance, seed).normal(size=values.shape)
        if problem.exclusive and instance.penalty is None:
            values[:, 1] = 1 - values[:, 0]
        initial = Schedule.uniform(values, problem.duration)

    started = process_time()
    if choices.gradient_factor is None:
        result = relax_exactly(problem, steps, penalty=instance.penalty, initial=initial, max_iterations=limit)
    else:
        result = _relax_raw_energy(problem, initial.resampled(steps), limit)
    return replace(result, details={**result.details, "cpu_seconds": process_time() - started})


def smooth(instance: Instance, relaxed: Result, tv_weight: float | None = None, *, reading: str = AS_RUN) -> Result:
    """TR, the baseline's first stage: trade some of the objective for a lower TV of the relaxed control.

    Parameters
    ----------
    instance : Instance
        The problem and its settings.
    relaxed : Result
        From `relax`.
    tv_weight : float, optional
        By default the authors'.
    reading : {"as run", "as written"}
        As run, the amplitudes of some instances may exceed 1.

    Returns
    -------
    Result

    Examples
    --------
    >>> import qcore
    >>> instance = qcore.instance("Energy2")
    >>> smooth(instance, relax(instance)).status
    'converged'
    """
    tv_weight = instance.tv_weight if tv_weight is None else tv_weight
    choices = choices_for(instance, len(relaxed.schedule.durations), reading)
    problem = _problem_with(instance, choices)
    recorder = Recorder(problem, "trust_region", tv_weight=tv_weight, reading=reading)
    relaxation = Relaxation(problem, relaxed.schedule.durations, instance.penalty)
    descent = trust_region(
        relaxation,
        relaxation.columns(relaxed.schedule.values),
        tv_weight,
        model_share=choices.model_share,
        ceiling=choices.ceiling,
        whole_radii=choices.whole_radii,
    )
    recorder.iterations = descent.iterations
    recorder.evaluations = descent.evaluations
    if descent.hit_limit:
        return recorder.result(relaxation.schedule(descent.point), "limit", "TR stopped at its limit of iterations.")
    return recorder.result(relaxation.schedule(descent.point), "converged", "The linear model sees no further gain.")


def round_and_branch(instance: Instance, smoothed: Result, min_steps: int | None = None, *, seed: int = 0) -> Result:
    """MT and ALB, the rest of the baseline: round with a dwell, and improve the result on its grid.

    Parameters
    ----------
    instance : Instance
        The problem and its settings.
    smoothed : Result
        From `smooth`, whose reading this follows.
    min_steps : int, optional
        The dwell. By default it is the authors'.
    seed : int
        Of the draw among MT's optimal roundings. With seed 0, MT chooses as `qcore.tr_mt_alb` does. Where the authors'
        choice is known, that is made.

    Returns
    -------
    Result
        As from `qcore.tr_mt_alb`. Its time and its counts include TR's.

    Examples
    --------
    >>> import qcore
    >>> instance = qcore.instance("Energy2")
    >>> round(round_and_branch(instance, smooth(instance, relax(instance))).objective, 5)
    0.00293
    """
    min_steps = min_steps or instance.min_steps
    durations = smoothed.schedule.durations
    choices = choices_for(instance, len(durations), smoothed.options["reading"])
    problem = _problem_with(instance, choices)
    recorder = Recorder(problem, "tr_mt_alb", **smoothed.options, min_steps=min_steps, penalty=instance.penalty)
    recorder.iterations = smoothed.iterations
    recorder.evaluations = smoothed.evaluations
    relaxation = Relaxation(problem, durations, instance.penalty)
    columns = relaxation.columns(smoothed.schedule.values)

    is_exclusive = instance.penalty is not None
    if choices.depth_first:
        rounding = min_up.Rounding(ties.depth_first(columns[:, 0], min_steps)[:, None], hit_limit=False)
    elif seed == 0:
        rounding = min_up.round_all(columns, min_steps, is_exclusive)
    else:
        draw = ties.draw_exclusive if is_exclusive else ties.draw_free
        rounding = min_up.Rounding(draw(columns, min_steps, _generator(instance, seed)), hit_limit=False)

    result = after_rounding(recorder, relaxation, columns, smoothed.status == "limit", rounding, min_steps)
    return replace(result, seconds=smoothed.seconds + result.seconds)


def finish_baseline(instance: Instance, smoothed: Result, tolerance: float, *, seed: int = 0) -> Finished:
    """The baseline from TR's result on, and STO, with the authors' settings.

    >>> import qcore
    >>> instance = qcore.instance("NOT2")
    >>> finish_baseline(instance, smooth(instance, relax(instance)), 1e-6).optimized.tv
    1.0
    """
    rounded = round_and_branch(instance, smoothed, seed=seed)
    start = instance.starts["baseline"]
    return Finished(rounded, optimize_times(instance.problem, rounded.schedule, start=start, tolerance=tolerance))


def finish(instance: Instance, relaxed: Result, method: str, tolerance: float) -> Finished:
    """The rounding `method`, "objective" or "deviation", and STO, with the authors' weight and start.

    >>> import qcore
    >>> instance = qcore.instance("CNOT5")
    >>> finish(instance, relax(instance), "objective", 1e-6).optimized.tv
    11.0
    """
    weight, start = published_setting(instance, len(relaxed.schedule.durations), method)
    rounded = ROUNDINGS[method](instance.problem, relaxed.schedule, weight)
    return Finished(rounded, optimize_times(instance.problem, rounded.schedule, start=start, tolerance=tolerance))


def sweep(
    instance: Instance,
    relaxed: Result,
    method: str,
    weights: Sequence[float],
    tolerance: float,
    starts: Sequence[str] = STARTS,
) -> _Runs:
    """The rounding `method` at each weight, and STO from each start. The keys are (weight, start).

    >>> import qcore
    >>> instance = qcore.instance("Energy2")
    >>> sweep(instance, relax(instance), "objective", [0.1, 10], 1e-6)[10, "warm"].optimized.tv
    0.0
    """
    rounded = {weight: ROUNDINGS[method](instance.problem, relaxed.schedule, weight) for weight in sorted(weights)}
    return _optimize_each(instance.problem, rounded, tolerance, starts)


def sweep_baseline(
    instance: Instance, smoothed: Result, dwells: Sequence[int], tolerance: float, *, seed: int = 0
) -> _Runs:
    """The baseline from TR's result on at each dwell, and STO from both starts. The keys are (dwell, start).

    >>> import qcore
    >>> instance = qcore.instance("Energy2")
    >>> sweep_baseline(instance, smooth(instance, relax(instance)), [10, 40], 1e-6)[40, "warm"].optimized.tv
    0.0
    """
    rounded: dict[float, Result] = {dwell: round_and_branch(instance, smoothed, dwell, seed=seed) for dwell in dwells}
    return _optimize_each(instance.problem, rounded, tolerance, STARTS)


def _optimize_each(problem: Problem, rounded: dict[float, Result], tolerance: float, starts: Sequence[str]) -> _Runs:
    """STO after each rounding. Equal roundings share one run."""
    optimized: dict[tuple[bytes, str], Result] = {}
    finished = {}
    for setting, binary in rounded.items():
        for start in starts:
            key = (binary.schedule.values.tobytes(), start)
            if key not in optimized:
                optimized[key] = optimize_times(problem, binary.schedule, start=start, tolerance=tolerance)
            finished[setting, start] = Finished(binary, optimized[key])
    return finished


def _relax_raw_energy(problem: Problem, initial: Schedule, max_iterations: int) -> Result:
    """L-BFGS-B on the energy itself. Its test for stopping is relative, so it would notice a shift to E − E_min."""
    assert isinstance(problem.objective, Energy)
    ground_energy = problem.objective.minimum
    recorder = Recorder(problem, "relax", steps=len(initial.durations), max_iterations=max_iterations, reading=AS_RUN)
    relaxation = Relaxation(problem, initial.durations, penalty=None)

    def energy_and_gradient(amplitudes: Array) -> tuple[float, Array]:
        _, above_ground, slopes = relaxation.derivatives(amplitudes[:, None])
        return ground_energy + above_ground, slopes.ravel()

    options = {"maxiter": max_iterations, **_AUTHORS_TOLERANCES}
    start = initial.values[:, 0]
    outcome = minimize(energy_and_gradient, start, method="L-BFGS-B", jac=True, bounds=Bounds(0, 1), options=options)
    recorder.iterations = outcome.nit
    recorder.evaluations = outcome.nfev
    schedule = relaxation.schedule(outcome.x[:, None])
    if outcome.nit >= max_iterations:
        return recorder.result(schedule, "limit", f"Stopped at the limit of {max_iterations} iterations.")
    return recorder.result(schedule, "converged", "The first-order gradient leads no further down.")


class _FirstOrderProblem(Problem):
    """A problem with the authors' gradient in place of the exact one."""

    _factor: float

    def __init__(self, problem: Problem, factor: float) -> None:
        vars(self).update(vars(problem), _factor=factor)

    def build_dynamics(self) -> Dynamics:
        return FirstOrderDynamics(self, self._factor)


def _problem_with(instance: Instance, choices: Choices) -> Problem:
    if choices.gradient_factor is None:
        return instance.problem
    return _FirstOrderProblem(instance.problem, choices.gradient_factor)


def _generator(instance: Instance, seed: int) -> np.random.Generator:
    """Each instance has a stream of its own, so that the draws of a row are independent."""
    return np.random.default_rng([seed, *instance.name.encode()])
