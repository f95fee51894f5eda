"""A second opinion on an objective: one SciPy matrix exponential for each segment, and none of qcore's kernels."""

from collections.abc import Iterator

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

    It honours levels, decay, a mixed start, a running cost, an ensemble's weights and risk, and free phases.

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
    if problem.spectra:
        raise ValueError("replay knows no spectra. Judge the schedule with assess, which simulates their signals.")
    return _at_the_end(problem, result) + _along_the_path(problem, result)


def _at_the_end(problem: Problem, result: Result) -> float:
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


def _along_the_path(problem: Problem, result: Result) -> float:
    """The running cost, as one more entry of the flattened density matrix, which grows at the rate tr(C ρ)."""
    if problem.running_cost is None:
        return 0.0
    inputs = problem.objective.initial / np.linalg.norm(problem.objective.initial)
    state = np.append(inputs @ inputs.conj().T, 0)
    for generator, length in _generators(problem, result, on_densities=True):
        extended = np.pad(generator, (0, 1))
        extended[-1, :-1] = problem.running_cost.T.ravel()
        state = expm(length * extended) @ state
    return float(state[-1].real)


def replay_error(problem: Problem, result: Result) -> float:
    """How far the reported objective of `result` lies from that of `replay`."""
    return abs(replay(problem, result) - result.objective)


def _evolved(problem: Problem, result: Result, state: Array) -> Array:
    """With decay, `state` holds density matrices that are flattened by rows."""
    for generator, length in _generators(problem, result, on_densities=bool(problem.collapse)):
        state = expm(length * generator) @ state
    return state


def _generators(problem: Problem, result: Result, on_densities: bool) -> Iterator[tuple[Array, float]]:
    drift, *controls = (dense(operator) for operator in (problem.drift, *problem.controls))
    off, on = problem.levels.T
    one = np.eye(problem.dimension)
    schedule = result.schedule.merged()
    for values, length in zip(schedule.values, schedule.durations, strict=True):
        generator = -1j * (drift + np.tensordot(off + values * (on - off), controls, axes=1))
        if on_densities:
            generator -= sum(jump.conj().T @ jump for jump in problem.collapse) / 2
            generator = np.kron(generator, one) + np.kron(one, generator.conj())
            generator += sum(np.kron(jump, jump.conj()) for jump in problem.collapse)
        yield generator, length
