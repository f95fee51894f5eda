"""TR: the relaxed control with a TV term, by a sequence of linear programs."""

from qcore._support.arrays import Array
from qcore.baseline.descent import Descent, Subproblem, descend
from qcore.baseline.linear_program import LinearProgram
from qcore.relaxation import Relaxation
from qcore.schedule import total_variation


def trust_region(
    relaxation: Relaxation,
    start: Array,
    tv_weight: float,
    *,
    model_share: float = 1.0,
    ceiling: float = 1.0,
    whole_radii: bool = True,
) -> Descent:
    """Minimize the relaxation's merit plus `tv_weight` · TV.

    Parameters
    ----------
    relaxation : Relaxation
        The merit and its gradient.
    start : array, steps × columns
        The relaxed control, in the relaxation's free columns.
    tv_weight : float
        The weight of the TV of all controls.
    model_share, ceiling : float
        As in `linear_model`. The method as described has 1 for both.
    whole_radii : bool
        As in `descend`.

    Returns
    -------
    Descent
    """
    weight = tv_weight
    if relaxation.eliminated:
        weight *= 2  # the hidden column switches too

    def merit(columns: Array) -> float:
        return relaxation.merit(columns) + weight * total_variation(columns)

    def merit_without_objective(columns: Array) -> float:
        excess = columns.sum(axis=1) - 1
        return (relaxation.penalty or 0.0) * float(excess @ excess) + weight * total_variation(columns)

    def model_at(centre: Array) -> Subproblem:
        slopes = relaxation.derivatives(centre)[2]
        return linear_model(centre, slopes, weight, model_share=model_share, ceiling=ceiling)

    # An infidelity is never negative, so the penalty alone rules out most long moves.
    is_bounded = relaxation.penalty and relaxation.problem.objective.is_distance
    return descend(start, merit, model_at, merit_without_objective if is_bounded else None, whole_radii=whole_radii)


def linear_model(
    centre: Array, slopes: Array, weight: float, *, model_share: float = 1.0, ceiling: float = 1.0
) -> Subproblem:
    """The subproblem min slopes · y + weight · TV(y), over 0 ≤ y ≤ `ceiling` with ‖y − centre‖₁ ≤ radius.

    Parameters
    ----------
    centre, slopes : array, steps × columns
        The present point, and the merit's gradient there.
    weight : float
        Of the TV in the predicted decrease.
    model_share : float
        The share of `weight` with which the linear program chooses the point.
    ceiling : float
        The largest amplitude. It may be infinite.

    Returns
    -------
    Subproblem
    """
    ceiling = min(ceiling, centre.max() + centre.size)  # no radius reaches further
    program = LinearProgram(centre, slopes, model_share * weight, ceiling)
    present_tv = total_variation(centre)

    def solve(radius: float) -> tuple[Array, float]:
        point = program.solve(radius)
        linear_gain = float((slopes * (centre - point)).sum())
        return point, linear_gain + weight * (present_tv - total_variation(point))

    return solve
