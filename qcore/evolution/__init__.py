"""Time evolution, exact to floating-point error. Only this package knows how an operator is stored.

The plain route is at the top of this folder: `closed` puts it together from `spectral` (the gradient in the
amplitudes), `modes` and `chains` (the derivatives in the durations), and `lookahead` (the back propagators).
`fast/` has compiled twins of those, `pauli/` handles large states and `decay/` the Lindblad equation. `small/` has the
compiled chains that the search uses on small problems, and `path/` the costs that accrue along the way.
"""

from weakref import WeakKeyDictionary

from qcore._support.arrays import Array
from qcore.evolution.chains import Chain
from qcore.evolution.closed import ClosedDynamics, suits_full_matrices
from qcore.evolution.dynamics import Dynamics
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

__all__ = [
    "Chain",
    "Dynamics",
    "duration_gradient",
    "duration_hessian",
    "dynamics_of",
    "evaluate",
    "evolve",
    "gradient",
]

_PREPARED: WeakKeyDictionary[Problem, Dynamics] = WeakKeyDictionary()


def evolve(problem: Problem, schedule: Schedule | Result) -> Array:
    """The state at the end of a schedule: x_S = exp(−i H_S τ_S) ⋯ exp(−i H_1 τ_1) x_0.

    Parameters
    ----------
    problem : Problem
        The system, of dimension d, and its initial state.
    schedule : Schedule or Result
        The control. Its values may be any real numbers.

    Returns
    -------
    ndarray
        For a state, a d × 1 column. For a gate, the d × rank block whose column k is what input k becomes. With decay
        or a mixed start, the d × d density matrix; for a gate with decay, the d² × rank² map on density matrices that
        are flattened by rows. An ensemble gives one of these for each member.

    Examples
    --------
    >>> import numpy as np, qcore
    >>> flip = qcore.Problem(None, [[[0, 1], [1, 0]]], np.pi / 4, qcore.StateTransfer([1, 0], [0, 1]))
    >>> abs(evolve(flip, qcore.Schedule([1], [np.pi / 4]))) ** 2
    array([[0.5],
           [0.5]])
    """
    return dynamics_of(problem).shown(final_state(problem, schedule))


def evaluate(problem: Problem, schedule: Schedule | Result) -> float:
    """The objective of a schedule: F(x_S) at its end, plus the problem's costs along the path, if it has any.

    Parameters
    ----------
    problem : Problem
        The system and the goal.
    schedule : Schedule or Result
        The control. Its values may be any real numbers.

    Returns
    -------
    float
        F, which is 0 at the goal.

    Examples
    --------
    >>> import numpy as np, qcore
    >>> flip = qcore.Problem(None, [[[0, 1], [1, 0]]], 1.0, qcore.StateTransfer([1, 0], [0, 1]))
    >>> round(evaluate(flip, qcore.Schedule([1, 0], [np.pi / 4, 1 - np.pi / 4])), 12)
    0.5
    """
    return dynamics_of(problem).reported_value(final_state(problem, schedule))


def gradient(problem: Problem, schedule: Schedule | Result) -> Array:
    """The exact derivative of the objective in the values: ∂F/∂u_sj = Re ⟨λ_s, (∂U_s/∂u_sj) x_{s−1}⟩.

    Parameters
    ----------
    problem : Problem
        The system, with N controls, and the goal.
    schedule : Schedule or Result
        The control, of S segments, at which the derivative is taken.

    Returns
    -------
    ndarray, shape (S, N)
        The slopes that GRAPE follows. They have no unit.

    Examples
    --------
    Here F = cos²(u π/4), whose slope at u = 1 is −π/4.

    >>> import numpy as np, qcore
    >>> flip = qcore.Problem(None, [[[0, 1], [1, 0]]], np.pi / 4, qcore.StateTransfer([1, 0], [0, 1]))
    >>> gradient(flip, qcore.Schedule([1], [np.pi / 4])).round(6)
    array([[-0.785398]])
    """
    dynamics, schedule = _checked(problem, schedule)
    _, slopes = dynamics.value_and_gradient(schedule.values, schedule.durations)
    return slopes


def duration_gradient(problem: Problem, schedule: Schedule | Result) -> Array:
    """The exact derivative of the objective in each duration: ∂F/∂τ_s = Re ⟨λ_s, −i H_s x_s⟩.

    Parameters
    ----------
    problem : Problem
        The system and the goal.
    schedule : Schedule or Result
        The control, of S segments, at which the derivative is taken. The other durations are held fixed.

    Returns
    -------
    ndarray, shape (S,)
        The slopes, per unit of time.

    Examples
    --------
    Here F = cos²(τ_1), and the idle second segment changes nothing.

    >>> import numpy as np, qcore
    >>> flip = qcore.Problem(None, [[[0, 1], [1, 0]]], 1.0, qcore.StateTransfer([1, 0], [0, 1]))
    >>> duration_gradient(flip, qcore.Schedule([1, 0], [np.pi / 4, 1 - np.pi / 4])).round(6)
    array([-1.,  0.])
    """
    dynamics, schedule = _checked(problem, schedule)
    _, slopes = dynamics.chain(schedule.values).value_and_gradient(schedule.durations)
    return slopes


def duration_hessian(problem: Problem, schedule: Schedule | Result) -> Array:
    """The exact second derivative of the objective in the durations: ∂²F/∂τ_s∂τ_t.

    Parameters
    ----------
    problem : Problem
        The system and the goal.
    schedule : Schedule or Result
        The control, of S segments, at which the derivative is taken.

    Returns
    -------
    ndarray, shape (S, S)
        The curvatures, per unit of time squared.

    Examples
    --------
    Here F = cos²(τ), at its minimum.

    >>> import numpy as np, qcore
    >>> flip = qcore.Problem(None, [[[0, 1], [1, 0]]], np.pi / 2, qcore.StateTransfer([1, 0], [0, 1]))
    >>> duration_hessian(flip, qcore.Schedule([1], [np.pi / 2])).round(6)
    array([[2.]])
    """
    dynamics, schedule = _checked(problem, schedule)
    _, _, hessian = dynamics.chain(schedule.values).derivatives(schedule.durations)
    return hessian


def require_problem(problem: Problem) -> Problem:
    """`problem`, unless it is something else."""
    if not isinstance(problem, Problem):
        hint = " Pass its .problem." if hasattr(problem, "problem") else ""
        raise ValueError(f"problem must be a Problem, but is of type {type(problem).__name__}.{hint}")
    return problem


def dynamics_of(problem: Problem) -> Dynamics:
    """The time evolution of `problem`. It is made once, and keeps what can be reused."""
    require_problem(problem)
    if problem not in _PREPARED:
        _PREPARED[problem] = _prepare(problem)
    return _PREPARED[problem]


def final_state(problem: Problem, schedule: Schedule | Result) -> object:
    """The state at the end of `schedule`, in the form in which the problem's dynamics holds it."""
    dynamics, schedule = _checked(problem, schedule)
    schedule = schedule.merged()
    return dynamics.propagate(schedule.values, schedule.durations, dynamics.initial)


def _prepare(problem: Problem) -> Dynamics:
    if hasattr(problem, "build_dynamics"):  # a kind of problem that brings its own, as an ensemble does
        return problem.build_dynamics()
    dynamics = _of_the_goal(problem)
    if problem.running_cost is None and not problem.spectra:
        return dynamics
    from qcore.evolution.path import PathDynamics
    from qcore.evolution.path.running import running_term

    terms = [spectrum.term(problem) for spectrum in problem.spectra]
    if problem.running_cost is not None:
        terms.append(running_term(problem, problem.running_cost, dynamics))
    return PathDynamics(dynamics, [(1.0, term) for term in terms])


def _of_the_goal(problem: Problem) -> Dynamics:
    # The paper needs neither decay nor sparse operators, so their code loads only now.
    if problem.collapse:
        from qcore.evolution.decay.lindblad import OpenDynamics

        return OpenDynamics(problem)
    objective = problem.objective
    if objective.has_own_value or not str(objective.value_and_costate.__module__).startswith("qcore."):
        from qcore.objectives.own_value import checked  # a user wrote it

        objective = checked(objective)
    operators = problem.generators
    if not suits_full_matrices(objective, operators):
        from qcore.evolution.pauli.dynamics import SparseDynamics

        return SparseDynamics(objective, operators, problem.duration)
    return ClosedDynamics(objective, operators, problem.duration)


def _checked(problem: Problem, schedule: Schedule | Result) -> tuple[Dynamics, Schedule]:
    dynamics = dynamics_of(problem)
    schedule = problem.check(schedule)
    dynamics.require_resolvable(schedule.values, schedule.durations)
    return dynamics, schedule
