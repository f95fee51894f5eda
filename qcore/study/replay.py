"""A second opinion on an objective: one SciPy matrix exponential for each segment, and none of qcore's kernels."""

import numpy as np
from scipy.linalg import expm

from qcore._support.arrays import Array
from qcore.beyond.noise.ensemble import Ensemble
from qcore.objectives import Energy, Gate, StateTransfer
from qcore.operators import dense
from qcore.problem import Problem
from qcore.result import Result


def replay(problem: Problem, result: Result) -> float:
    """The objective of a result's schedule, from the definitions.

    It honours levels, decay, a mixed start, an ensemble's weights and risk, and the result's free phases.

    >>> import qcore
    >>> problem = qcore.not_problem(2)
    >>> round(replay(problem, qcore.relax(problem, 10)), 3)
    0.163
    """
    if isinstance(problem, Ensemble):
        each = np.array([replay(member, result) for member in problem.members])
        worst_first = np.argsort(-each)
        in_tail = np.diff(problem.weights[worst_first].cumsum().clip(max=problem.tail), prepend=0) / problem.tail
        return float((1 - problem.risk) * problem.weights @ each + problem.risk * in_tail @ each[worst_first])
    goal = problem.objective
    if (
        goal.has_own_value or not isinstance(goal, Gate | Energy | StateTransfer) or goal.local
    ):  # only it can score that
        return goal.value(_evolved(problem, result, goal.initial))
    if isinstance(goal, Gate):
        if goal.phases is not None:
            goal = goal.with_phases(result.details["phases"])
        if not problem.collapse:
            return 1 - abs(complex(np.vdot(goal.outputs, _evolved(problem, result, goal.initial)))) / goal.rank
        channel = _evolved(problem, result, np.kron(goal.initial, goal.initial.conj()))
        return 1 - abs(complex(np.vdot(np.kron(goal.outputs, goal.outputs.conj()), channel))) ** 0.5 / goal.rank
    if problem.collapse:
        density = _evolved(problem, result, (goal.initial @ goal.initial.conj().T).ravel())
        density = density.reshape(problem.dimension, -1)
    else:
        final = _evolved(problem, result, goal.initial)
        density = final @ final.conj().T
    if isinstance(goal, StateTransfer):
        return 1 - float(np.vdot(goal.target, density @ goal.target).real)
    observable = dense(goal.observable)
    energies = np.linalg.eigvalsh(observable)
    return float((np.vdot(observable, density).real - energies[0]) / (energies.mean() - energies[0]))


def replay_error(problem: Problem, result: Result) -> float:
    """How far the reported objective of `result` lies from that of `replay`."""
    return abs(replay(problem, result) - result.objective)


def _evolved(problem: Problem, result: Result, state: Array) -> Array:
    """With decay, `state` holds density matrices that are flattened by rows."""
    drift, *controls = (dense(operator) for operator in (problem.drift, *problem.controls))
    off, on = problem.levels.T
    one = np.eye(problem.dimension)
    schedule = result.schedule.merged()
    for values, length in zip(schedule.values, schedule.durations, strict=True):
        generator = -1j * (drift + np.tensordot(off + values * (on - off), controls, axes=1))
        if problem.collapse:
            generator -= sum(jump.conj().T @ jump for jump in problem.collapse) / 2
            generator = np.kron(generator, one) + np.kron(one, generator.conj())
            generator += sum(np.kron(jump, jump.conj()) for jump in problem.collapse)
        state = expm(length * generator) @ state
    return state
