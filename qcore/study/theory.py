"""The paper's bounds on what rounding by objective costs at α = 0."""

import numpy as np

from qcore._stages.patterns import all_patterns
from qcore._support.arrays import Operator
from qcore.objectives import Energy
from qcore.operators import combine, dense
from qcore.problem import Problem
from qcore.schedule import Schedule

_NO_VIOLATION = 1e-9  # of the duration; a smaller ε is floating-point error


def rounding_bound(problem: Problem, relaxed: Schedule) -> float:
    """The bound of Theorems 1 and 2, as the paper prints it.

        F(binary) − F(relaxed) ≤ 2 C1 exp(C2 Δt) Δt + C0 ε

    Parameters
    ----------
    problem : Problem
        A closed system whose goal is an energy or a gate.
    relaxed : Schedule, shape (T, N)
        The relaxed control. Its longest step is Δt.

    Returns
    -------
    float
        The right-hand side. It says nothing if it exceeds `largest_objective`.

    Examples
    --------
    >>> import qcore
    >>> half = qcore.Schedule.uniform(np.full((1000, 2), 0.5), 2.0)
    >>> round(rounding_bound(qcore.instance("Energy2").problem, half), 3)
    0.04
    """
    step = relaxed.durations.max()
    constant = constants(problem, relaxed)
    from_the_grid = 2 * constant["C1"] * np.exp(constant["C2"] * step) * step
    from_the_violation = constant["C0"] * constant["ε"]
    return float(from_the_grid + from_the_violation)


def constants(problem: Problem, relaxed: Schedule) -> dict[str, float]:
    """The constants of the paper's appendix.

    Theorem 1 applies if the rows of `relaxed` sum to 1, and Theorem 2 if they miss it by ε = ∫ |Σ_j u_j − 1| dt.
    Free controls count as 2^N exclusive patterns, as in Corollary 2.

    Parameters
    ----------
    problem : Problem
        A closed system whose goal is an energy or a gate.
    relaxed : Schedule, shape (T, N)
        The relaxed control.

    Returns
    -------
    dict
        "σ", which bounds the norm of every binary Hamiltonian, then "C0", "C1", "C2" and "ε".

    Examples
    --------
    >>> import qcore
    >>> both_on = qcore.Schedule([[1, 1]], [2.0])
    >>> constants(qcore.instance("Energy2").problem, both_on)["ε"]
    2.0
    """
    if problem.running_cost is not None:
        raise ValueError("The paper's theorems bound an objective of the last state, and not a running_cost.")
    drift, *controls = problem.generators
    patterns = all_patterns(len(controls), problem.exclusive)
    strongest = max(_norm(combine(pattern, controls)) for pattern in patterns)
    sigma = _norm(drift) + strongest

    epsilon = 0.0
    if problem.exclusive:
        epsilon = float(np.abs(relaxed.values.sum(axis=1) - 1) @ relaxed.durations)
    c2 = sigma
    if epsilon > _NO_VIOLATION * problem.duration:  # then all controls may be on at once
        c2 = sigma * len(controls)

    if isinstance(problem.objective, Energy):
        ratio = _norm(problem.objective.observable) / abs(problem.objective.minimum)
        c0 = 2 * ratio * sigma
        c1 = ratio * (c2**2 + 2 + problem.duration * c2)
    else:
        c0 = sigma
        c1 = c2**2
    return {"σ": sigma, "C0": c0, "C1": c1, "C2": c2, "ε": epsilon}


def largest_objective(problem: Problem) -> float:
    """The objective of the worst state: 1 for an infidelity, and that of the highest level for an energy.

    Parameters
    ----------
    problem : Problem
        The goal.

    Returns
    -------
    float
        A value that no control exceeds.

    Examples
    --------
    >>> import qcore
    >>> round(largest_objective(qcore.instance("Energy2").problem), 9)
    2.0
    """
    goal = problem.objective
    if not isinstance(goal, Energy):
        return 1.0
    highest = np.linalg.eigvalsh(dense(goal.observable))[-1]
    return float((highest - goal.minimum) / (goal.mean - goal.minimum))


def _norm(operator: Operator) -> float:
    return float(np.linalg.norm(dense(operator), 2))
