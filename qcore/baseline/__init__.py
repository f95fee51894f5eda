"""The baseline TR+MT+ALB of Fei et al., Quantum 7, 892 (2023), with HiGHS and dynamic programming."""

from qcore._stages.arguments import checked_penalty
from qcore._stages.recorder import Recorder
from qcore._support import checks
from qcore._support.arrays import Array
from qcore.baseline import min_up
from qcore.baseline.branching import exclusive_model, free_model
from qcore.baseline.descent import MAX_ITERATIONS, Subproblem, descend
from qcore.baseline.dwell import require_memory, shortest_run
from qcore.baseline.trust_region import trust_region
from qcore.evolution import evaluate
from qcore.problem import Problem
from qcore.relaxation import Relaxation
from qcore.result import Result
from qcore.schedule import Schedule

_LIMITS = {
    "TR": f"{MAX_ITERATIONS} iterations",
    "MT": f"{min_up.MAX_NODES} nodes",
    "ALB": f"{MAX_ITERATIONS} iterations",
}


def tr_mt_alb(
    problem: Problem, relaxed: Schedule | Result, *, tv_weight: float, min_steps: int, penalty: float | None = None
) -> Result:
    """Make a relaxed control binary on its grid by the earlier method, which the paper calls its benchmark.

    1. TR, a trust-region method, smooths the control u: it minimizes F(u) + tv_weight · TV(u).
    2. MT rounds it to the binary b with the least max_kj |Σ_{l ≤ k} (u_lj − b_lj)| that obeys the dwell rule: every
       run of a control's value lasts at least `min_steps` steps, except its last.
    3. ALB, approximate local branching, flips bits to lower F(b) within that rule.

    Parameters
    ----------
    problem : Problem
        The system, with N controls, and the objective F.
    relaxed : Schedule, shape (T, N)
        Amplitudes between 0 and 1 on equal steps, as `relax` finds them.
    tv_weight : float
        TR's price of the TV, in objective per switch.
    min_steps : int
        The dwell, in steps.
    penalty : float, optional
        ρ, for exclusive controls; see `relax`.

    Returns
    -------
    Result
        A binary schedule on the same T steps. `details` holds the objective and TV after TR and after MT, and under
        "limits" the stages that met a limit of work.

    Examples
    --------
    >>> import qcore
    >>> problem = qcore.instance("NOT2").problem
    >>> tr_mt_alb(problem, qcore.relax(problem, 20).schedule, tv_weight=0.001, min_steps=5).tv
    1.0
    """
    tv_weight = checks.not_negative("tv_weight", tv_weight)
    min_steps = checks.whole("min_steps", min_steps, 1)
    recorder = Recorder(problem, "tr_mt_alb", tv_weight=tv_weight, min_steps=min_steps)
    penalty = checked_penalty(problem, penalty)
    recorder.options["penalty"] = penalty
    relaxed = _on_grid(problem.check_relaxed(relaxed, "relaxed"), "relaxed")
    relaxation = Relaxation(problem, relaxed.durations, penalty)

    smoothed = trust_region(relaxation, relaxation.columns(relaxed.values), tv_weight)
    recorder.iterations = smoothed.iterations
    recorder.evaluations = smoothed.evaluations
    rounded = min_up.round_all(smoothed.point, min_steps, is_exclusive=penalty is not None)

    return after_rounding(recorder, relaxation, smoothed.point, smoothed.hit_limit, rounded, min_steps)


def local_branching(problem: Problem, binary: Schedule | Result, *, min_steps: int) -> Result:
    """Improve a binary schedule on its grid by ALB, the last stage of `tr_mt_alb`.

    With the gradient g at the present control c, each move minimizes g · (b − c) over the binary controls b that obey
    the dwell rule and differ from c in few bits.

    Parameters
    ----------
    problem : Problem
        The system, with N controls, and the objective.
    binary : Schedule, shape (T, N)
        Zeros and ones on equal steps. It must obey the dwell rule.
    min_steps : int
        The dwell: the fewest steps for which a control keeps its value, except in its last run.

    Returns
    -------
    Result
        A binary schedule on the same T steps, which obeys the rule too.

    Examples
    --------
    >>> import qcore
    >>> problem = qcore.instance("NOT2").problem
    >>> start = qcore.Schedule.uniform([[1, 0]] * 10 + [[0, 0]] * 10, problem.duration)
    >>> local_branching(problem, start, min_steps=5).objective < qcore.evaluate(problem, start)
    True
    """
    min_steps = checks.whole("min_steps", min_steps, 1)
    recorder = Recorder(problem, "local_branching", min_steps=min_steps)
    binary = _on_grid(problem.check_binary(binary, "binary"), "binary")
    run = shortest_run(binary.values)
    if run < min_steps:
        raise ValueError(f"binary must keep each value for min_steps={min_steps} steps, but has a run of {run}.")
    return branch(recorder, binary, min_steps, [], {})


def after_rounding(
    recorder: Recorder,
    relaxation: Relaxation,
    smoothed: Array,
    tr_hit_limit: bool,
    rounded: min_up.Rounding,
    min_steps: int,
) -> Result:
    """ALB on MT's rounding of the columns that TR has `smoothed`, with a report on those two stages."""
    details = {}
    for name, point in (("tr", smoothed), ("mt", rounded.binary)):
        schedule = relaxation.schedule(point)
        details[f"{name}_objective"] = evaluate(recorder.problem, schedule)
        details[f"{name}_tv"] = schedule.tv
    limits = [name for name, is_hit in (("TR", tr_hit_limit), ("MT", rounded.hit_limit)) if is_hit]
    return branch(recorder, relaxation.schedule(rounded.binary), min_steps, limits, details)


def branch(
    recorder: Recorder, binary: Schedule, min_steps: int, limits: list[str], details: dict[str, float]
) -> Result:
    """ALB on checked arguments. `limits` and `details` are what the earlier stages have to report."""
    require_memory(*binary.values.shape)
    problem = recorder.problem
    relaxation = Relaxation(problem, binary.durations, checked_penalty(problem, 0))
    model = free_model if relaxation.penalty is None else exclusive_model

    def merit(columns: Array) -> float:
        return recorder.dynamics.scale * evaluate(problem, relaxation.schedule(columns))

    def model_at(columns: Array) -> Subproblem:
        _, _, slopes = relaxation.derivatives(columns)
        return model(columns, slopes, min_steps)

    best = descend(relaxation.columns(binary.values), merit, model_at)
    recorder.iterations += best.iterations
    recorder.evaluations += best.evaluations
    if best.hit_limit:
        limits = [*limits, "ALB"]

    status = "converged"
    message = "No move within the dwell rule improves it."
    if limits:
        status = "limit"
        message = " ".join(f"{name} stopped at its limit of {_LIMITS[name]}." for name in limits)
    return recorder.result(relaxation.schedule(best.point), status, message, limits=limits, **details)


def _on_grid(schedule: Schedule, name: str) -> Schedule:
    shortest = schedule.durations.min()
    longest = schedule.durations.max()
    if longest - shortest > 1e-6 * longest:
        raise ValueError(f"{name} must have steps of equal length, but they range from {shortest:g} to {longest:g}.")
    return schedule
