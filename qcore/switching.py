"""Steps 3 and 4 of the paper's Algorithm 1: merge equal steps into segments, then move the switching times.

Once the sequence of Hamiltonians H_1, …, H_S is fixed, the final state depends only on the segments' durations:

    x_S(τ) = exp(−i H_S τ_S) ⋯ exp(−i H_1 τ_1) x_0.  [Eq. (34)]

A longer segment s evolves the state x_s at its end a little further under H_s [Eq. (36)]. So with GRAPE's costate λ_s
(see `relaxation`), the derivative is exact and needs no grid:

    ∂F/∂τ_s = Re ⟨λ_s, −i H_s x_s⟩.  [Eqs. (37) and (39)]

Our λ_s includes the derivative of F in the final state, where the paper keeps that factor, and its sign, outside.
`evolution/chains.py` computes it. Each H_s is diagonalized once, so a new τ costs no matrix exponential [Eq. (41)].
"""

from time import perf_counter

import numpy as np
from scipy.optimize import Bounds, minimize

from qcore._stages import arguments
from qcore._stages.recorder import Recorder
from qcore._stages.saddles import leave_saddle
from qcore._support.arrays import Array
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

_SLIVER = 1e-4  # a segment is dropped below this share of both the longest one and `_Solver.unit`
_SLSQP_CONVERGED = 0
_SLSQP_ITERATION_LIMIT = 9


def optimize_times(
    problem: Problem,
    schedule: Schedule | Result,
    *,
    start: str = "warm",
    tolerance: float = 1e-6,
    max_iterations: int = 100,
    route: str = "auto",
) -> Result:
    """Keep the order of a binary schedule's patterns, and optimize how long each lasts.

    It solves the paper's model (STO), Eq. (35), by sequential quadratic programming (SLSQP):

        minimize F(τ)  over  τ_s ≥ 0  with  Σ_s τ_s = duration.

    Segments that shrink to nothing are dropped, so the TV may fall, and never rises.

    Parameters
    ----------
    problem : Problem
        The system and the objective F.
    schedule : Schedule
        A binary schedule, as a rounding gives it.
    start : {"warm", "even"}
        Whether to start from the schedule's own durations, or from equal ones.
    tolerance : float
        SLSQP stops when F changes by less, with the scale of `relax`. The default is the paper's; lower it for the
        last digits.
    max_iterations : int
        The most iterations of SLSQP.
    route : {"auto", "expm"}
        "expm" takes a matrix exponential for each segment in each evaluation. It is the slow route of the paper's
        Table 5, and is there to be measured against.

    Returns
    -------
    Result
        A binary schedule that is on no grid. `details["evolution_seconds"]` is the time spent on time evolution.

    Examples
    --------
    >>> import qcore
    >>> rough = qcore.Schedule.uniform([[1, 0], [0, 1], [1, 0]], 2.0)
    >>> optimize_times(qcore.instance("Energy2").problem, rough, tolerance=1e-12).objective < 1e-10
    True
    """
    arguments.require_no_limits(schedule)
    options = arguments.times_options(start, tolerance, max_iterations, route)
    recorder = Recorder(problem, "optimize_times", **options._asdict())
    problem = recorder.go_on_from(schedule)
    schedule = problem.check_binary(schedule, "schedule").merged()  # Algorithm 2
    arguments.require_memory_for_slsqp(schedule)
    if options.start == "even":
        schedule = Schedule.uniform(schedule.values, problem.duration)

    solver = _Solver(recorder, options)
    while True:
        durations, objective = solver.minimize(schedule)
        is_sliver = durations <= _SLIVER * min(solver.unit, durations.max())
        durations = np.where(is_sliver, 0.0, durations)
        durations *= problem.duration / durations.sum()
        schedule = problem.schedule(schedule.values, durations).merged()
        # If dropping the slivers cost something, another run lets the remaining segments win it back.
        if not is_sliver.any():
            break
        if recorder.dynamics.value(schedule.values, schedule.durations) <= objective + options.tolerance:
            break

    status, message = solver.ending()
    return recorder.result(schedule, status, message, evolution_seconds=solver.evolution_seconds)


class _Solver:
    """SLSQP on the durations of a sequence."""

    def __init__(self, recorder: Recorder, options: arguments.TimesOptions) -> None:
        self._recorder = recorder
        self._options = options
        self._exit_code = _SLSQP_CONVERGED
        self.evolution_seconds = 0.0
        # SLSQP is not scale-free. In this unit of time it takes the same path whatever unit the problem is stated in.
        self.unit = min(recorder.dynamics.time_unit, 10 * recorder.problem.duration)

    def minimize(self, schedule: Schedule) -> tuple[Array, float]:
        """The best durations near those of `schedule`, and their objective."""
        dynamics = self._recorder.dynamics
        chain = dynamics.chain(schedule.values, by_expm=self._options.route == "expm")
        total = self._recorder.problem.duration / self.unit
        start = leave_saddle(chain, schedule.durations, self.unit) / self.unit
        objectives: list[float] = []

        def value_and_gradient(lengths: Array) -> tuple[float, Array]:
            before = perf_counter()
            objective, slopes = chain.value_and_gradient(lengths * self.unit)  # Eqs. (34), (37) and (39)
            self.evolution_seconds += perf_counter() - before
            objectives.append(objective)
            return dynamics.scale * objective, dynamics.scale * self.unit * slopes

        outcome = minimize(
            value_and_gradient,
            start,
            method="SLSQP",
            jac=True,
            bounds=Bounds(0, total),
            constraints={"type": "eq", "fun": lambda lengths: lengths.sum() - total, "jac": np.ones_like},
            options={"ftol": self._options.tolerance, "maxiter": self._options.max_iterations},
        )
        self._recorder.iterations += outcome.nit
        self._recorder.evaluations += len(objectives)
        self._exit_code = outcome.status

        # SLSQP can end above its start, or with the wrong total time if a subproblem fails.
        objective = outcome.fun / dynamics.scale
        if objective <= objectives[0] and abs(outcome.x.sum() / total - 1) < 1e-6:
            return outcome.x * self.unit, objective
        return start.clip(0, total) * self.unit, objectives[0]

    def ending(self) -> tuple[str, str]:
        """The status and the message of the last run."""
        if self._exit_code == _SLSQP_CONVERGED:
            return "converged", (
                f"Moving the switching times gains less than {self._options.tolerance:g} now. "
                "Another sequence or start may lead to another local optimum."
            )
        if self._exit_code == _SLSQP_ITERATION_LIMIT:
            return "limit", f"Stopped at the limit of {self._options.max_iterations} iterations."
        return "stalled", f"SLSQP found no further step (its code {self._exit_code}). These are the best times it had."
