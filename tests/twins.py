"""Slow, obvious twins of qcore's kernels, and random problems to compare them on."""

from itertools import product

import numpy as np
from scipy.linalg import expm, expm_frechet

import qcore
from qcore.beyond.search.state import Search

X, Y, Z = np.array([[0.0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])


def full(operator):
    return operator.toarray() if hasattr(operator, "toarray") else operator


def hamiltonian(problem, row):
    return full(problem.drift) + sum(u * full(h) for u, h in zip(row, problem.controls, strict=True))


def unitary(problem, values, durations):
    total = np.eye(problem.dimension)
    for row, length in zip(values, durations, strict=True):
        total = expm(-1j * length * hamiltonian(problem, row)) @ total
    return total


def objective_of(problem, total):
    goal = problem.objective
    if isinstance(goal, qcore.Gate):
        return 1 - abs(np.vdot(goal.target, total)) / np.linalg.matrix_rank(goal.target, tol=0.5)
    state = total @ goal.initial[:, 0]
    if isinstance(goal, qcore.StateTransfer):
        return 1 - abs(np.vdot(goal.probe, state)) ** 2
    levels = np.linalg.eigvalsh(full(goal.observable))
    return (np.vdot(state, goal.observable @ state).real - levels[0]) / (levels.mean() - levels[0])


def replay(problem, schedule):
    return objective_of(problem, unitary(problem, schedule.values, schedule.durations))


def frechet_gradient(problem, schedule):
    """The gradient in the amplitudes, exact to rounding, from SciPy's derivative of expm."""
    values, durations = schedule.values, schedule.durations
    _, costate = problem.objective.value_and_costate(unitary(problem, values, durations) @ problem.objective.initial)
    slopes = np.zeros(values.shape)
    for k, j in np.ndindex(values.shape):
        exponent = -1j * durations[k] * hamiltonian(problem, values[k])
        change = expm_frechet(exponent, -1j * durations[k] * full(problem.controls[j]))[1]
        total = (
            unitary(problem, values[k + 1 :], durations[k + 1 :]) @ change @ unitary(problem, values[:k], durations[:k])
        )
        slopes[k, j] = np.vdot(costate, total @ problem.objective.initial).real
    return slopes


def differences(function, point, step=1e-6):
    units = np.eye(point.size).reshape(point.size, *point.shape)
    slopes = np.array([(function(point + step * unit) - function(point - step * unit)) / (2 * step) for unit in units])
    return slopes.reshape(point.shape + slopes.shape[1:])


def random_hermitian(rng, size, kind="complex"):
    matrix = rng.normal(size=(size, size)) + (0 if kind == "real" else 1j * rng.normal(size=(size, size)))
    matrix = (matrix + matrix.conj().T) / (2 * np.sqrt(size))
    if kind == "degenerate":
        basis = np.linalg.eigh(matrix)[1]
        return basis * (np.arange(size) % 2) @ basis.conj().T
    return matrix


def random_state(rng, size):
    state = rng.normal(size=size) + 1j * rng.normal(size=size)
    return state / np.linalg.norm(state)


def random_problem(rng, goal="gate", size=4, controls=2, kind="complex", store=np.asarray, duration=3.0, **options):
    drift, observable, *operators = (store(random_hermitian(rng, size, kind)) for _ in range(controls + 2))
    target = expm(3j * random_hermitian(rng, size))
    objective = {
        "gate": lambda: qcore.Gate(target),
        "subspace": lambda: qcore.Gate(target * (np.arange(size) < 2)),
        "energy": lambda: qcore.Energy(observable, random_state(rng, size)),
        "transfer": lambda: qcore.StateTransfer(random_state(rng, size), random_state(rng, size)),
    }[goal]()
    return qcore.Problem(drift, operators, duration, objective, **options)


def random_schedule(rng, problem, steps=5, binary=False):
    count = len(problem.controls)
    values = rng.dirichlet(np.ones(count), steps) if problem.exclusive else rng.random((steps, count))
    if binary:
        values = np.eye(count)[values.argmax(axis=1)] if problem.exclusive else values.round()
    return qcore.Schedule(values, rng.dirichlet(np.full(steps, 3)) * problem.duration)


def obeys_dwell(column, min_steps):
    run = 1
    for before, after in zip(column[:-1], column[1:], strict=True):  # noqa: RUF007
        if before != after and run < min_steps:
            return False
        run = run + 1 if before == after else 1
    return True


def dwelling_controls(steps, width, min_steps, exclusive):
    """Every binary control that obeys the dwell rule."""
    if exclusive:
        return [np.eye(width)[list(m)] for m in product(range(width), repeat=steps) if obeys_dwell(m, min_steps)]
    columns = [bits for bits in product((0.0, 1.0), repeat=steps) if obeys_dwell(bits, min_steps)]
    return [np.transpose(chosen) for chosen in product(columns, repeat=width)]


def assert_sound(problem, result):
    """A binary schedule for this problem, whose objective an expm replay confirms."""
    schedule = result.schedule
    assert schedule.is_binary and (schedule.durations > 0).all()
    assert not problem.exclusive or (schedule.values.sum(axis=1) == 1).all()
    assert abs(schedule.duration / problem.duration - 1) < 1e-12
    assert abs(replay(problem, schedule) - result.objective) < 1e-10


def search_of(problem, seed=0, **limits):
    """A search that has not begun, for tests of its parts."""
    return Search(problem, qcore.Limits(**limits).on(problem), seed=seed)


def sequence_value(problem, patterns, durations):
    """The objective of a sequence whose durations need not fill the problem's."""
    values = [[pattern >> j & 1 for j in range(len(problem.controls))] for pattern in patterns]
    return objective_of(problem, unitary(problem, values, durations))


def by_every_method(problem):
    """The result of each method on a problem of duration 2 that one pulse solves."""
    exact = qcore.solve(problem, max_tv=2, effort=0.05, jobs=1)
    return {
        "solve": exact,
        "shortest": qcore.shortest(problem, max_tv=1, effort=0.05, jobs=1),
        "frontier": qcore.frontier(problem, 1, effort=0.05, jobs=1).best(),
        "on a clock": qcore.solve(problem, max_tv=1, clock=2 / 28, jobs=1),
        "the paper's": qcore.relax_round_optimize(problem, 20, 1e-4).optimized,
        "add_ramps": qcore.add_ramps(problem, exact, 0.1, clock=0.05),
    }
