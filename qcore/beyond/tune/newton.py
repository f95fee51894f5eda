"""Damped Newton steps on the durations τ, with the exact Hessian, inside τ ≥ dwell and Σ τ = duration.

`_advance` holds the whole method: given the derivatives at one trial, it writes the next. `newton` drives it for any
chain, and `descend` does so in one compiled call for the chain of a small system. `_advance_within` is its slower
form for any linear limits.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space

from qcore._support.arrays import Array
from qcore._support.kernels import inner_kernel, kernel, shared_kernel
from qcore.beyond.polytope import Polytope
from qcore.evolution import Chain
from qcore.evolution.small.kernel import differentiate

_MAX_ITERATIONS = 150
_FIRST_DAMPING = 0.03  # of the largest curvature: a first step stays near the start, whose basin is the point
_LEAST_DAMPING = 1e-14  # of the largest curvature
_DAMPING_FACTOR = 5.0
_GOOD_STEP = 0.6  # the share of its promise that a step must earn for the damping to fall,
_POOR_STEP = 0.2  # and below which it rises
_CRAWL = 0.01  # a step crawls if it promises less than this share of the way to the threshold,
_CONVERGED = 1e-9  # or less than this share of the value
_MAX_CRAWLS = 3
_PRECISION = 1e-16  # of an objective
_TOUCHING = 1e-10  # relative: the distance within which a limit counts as met, or as parallel to others
_SWEEPS = 30  # over the limits that are met, to find those against which the gradient presses

# What a descent remembers: the places in its `state`, in its `vectors` and in its `matrices`.
_PLACES = 6
_VALUE, _PROMISE, _DAMPING, _STIFFNESS, _CRAWLS, _EVALUATIONS = range(_PLACES)
_ACCEPTED, _GRADIENT, _SLOPE, _MOVE, _STEP, _MEANS = range(_PLACES)
_HESSIAN, _FACTOR = range(2)


def newton(
    chain: Chain,
    durations: Array,
    dwell: float,
    threshold: float,
    may_go_on: Callable[[], bool],
    polytope: Polytope | None = None,
) -> tuple[Array, float]:
    """A local minimum near `durations`, and its value. A run that crawls far above `threshold` is given up early.

    `may_go_on` is asked before every further evaluation. A `polytope` that holds `durations` stands in for the dwell
    and the sum.
    """
    trial = np.array(durations, float)
    state, vectors, matrices, free = _memory.py_func(len(trial))
    if polytope is not None:
        plane = null_space(polytope.matrix[polytope.lower == polytope.upper], check_finite=False)
        faces = (*polytope.faces(), plane @ plane.T)
    while True:
        value, gradient, hessian = chain.derivatives(trial)
        gradient = np.ascontiguousarray(gradient, float)
        hessian = np.ascontiguousarray(hessian, float)
        given = (float(value), gradient, hessian, trial)
        if polytope is None:
            has_next = _advance(*given, float(dwell), float(threshold), state, vectors, matrices, free)
        else:
            has_next = _advance_within(*given, *faces, float(threshold), state, vectors, matrices)
        if not (has_next and may_go_on()):
            return vectors[_ACCEPTED].copy(), float(state[_VALUE])


@kernel()
def descend(
    overlaps: Array,
    exponents: Array,
    ends: Array,
    readings: Array,
    work: Array,
    route: Array,
    durations: Array,
    dwell: float,
    threshold: float,
) -> tuple[float, int]:
    """`newton` for the tables and the route of a small chain, in place. Returns the value and the evaluations."""
    size = len(durations)
    state, vectors, matrices, free = _memory(size)
    gradient = np.empty(size)
    hessian = np.empty((size, size))
    while True:
        value = differentiate(overlaps, exponents, ends, readings, work, route, durations, gradient, hessian)
        if not _advance(value, gradient, hessian, durations, dwell, threshold, state, vectors, matrices, free):
            for s in range(size):
                durations[s] = vectors[_ACCEPTED, s]
            return state[_VALUE], int(state[_EVALUATIONS])


@inner_kernel
def _memory(size: int) -> tuple[Array, Array, Array, Array]:
    state = np.empty(_PLACES)
    state[_EVALUATIONS] = 0
    return state, np.empty((_PLACES, size)), np.empty((2, size, size)), np.empty(size, np.int64)


@shared_kernel
def _advance(
    value: float,
    gradient: Array,
    hessian: Array,
    trial: Array,
    dwell: float,
    threshold: float,
    state: Array,
    vectors: Array,
    matrices: Array,
    free: Array,
) -> bool:
    """Accept or reject `trial`, whose derivatives are given, and overwrite it with the next. False if none is left."""
    if not _judge(value, gradient, hessian, trial, state, vectors, matrices):
        return False
    count = _free_durations(trial, dwell, state, vectors, free)
    while count > 1:
        _solve_balanced(count, state, vectors, matrices, free)
        count = _move_to_bound(count, trial, dwell, state, vectors, matrices, free)
    return _is_promising(state, threshold)


@kernel(fastmath=True)
def _advance_within(
    value: float,
    gradient: Array,
    hessian: Array,
    trial: Array,
    normals: Array,
    offsets: Array,
    plane: Array,
    threshold: float,
    state: Array,
    vectors: Array,
    matrices: Array,
) -> bool:
    """`_advance` inside `normals` τ ≥ `offsets`. `plane` projects on the moves that keep the equations among those."""
    if not _judge(value, gradient, hessian, trial, state, vectors, matrices):
        return False
    for s in range(len(trial)):
        trial[s] = vectors[_ACCEPTED, s]
    slope = vectors[_GRADIENT].copy()
    hessian = matrices[_HESSIAN]
    slacks = normals @ trial - offsets
    free = plane.copy()  # it projects on the moves that are left
    pressures = _pressures(normals @ plane, plane @ slope, slacks, _TOUCHING * trial.sum())
    for face in range(len(slacks)):
        if pressures[face] > 0:
            _hold(free, normals[face])
    state[_PROMISE] = 0.0
    while True:
        curvatures, axes = np.linalg.eigh(free @ hessian @ free)
        move = free @ (axes @ (slope @ free @ axes / (-state[_DAMPING] - np.abs(curvatures))))
        rates = normals @ move
        parallel = _TOUCHING * math.sqrt(move @ move)
        reach = 1.0
        blocked = -1
        for face in range(len(slacks)):
            if rates[face] < -parallel and slacks[face] < -reach * rates[face]:
                reach = max(0.0, -slacks[face] / rates[face])
                blocked = face
        bend = hessian @ move
        state[_PROMISE] -= reach * (move @ slope + reach * (move @ bend) / 2)
        for s in range(len(trial)):
            trial[s] += reach * move[s]
            slope[s] += reach * bend[s]
        slacks = normals @ trial - offsets
        if blocked < 0 or not _hold(free, normals[blocked]):
            return _is_promising(state, threshold)


@inner_kernel
def _pressures(normals: Array, slope: Array, slacks: Array, touching: float) -> Array:
    """The Lagrange multipliers of the faces that are met, by Hildreth's method. It overwrites `slope`."""
    pressures = np.zeros(len(slacks))
    for _ in range(_SWEEPS):
        for face in range(len(slacks)):
            if slacks[face] >= touching:
                continue
            size = np.dot(normals[face], normals[face])
            if size > _TOUCHING:
                change = max(np.dot(normals[face], slope) / size, -pressures[face])
                pressures[face] += change
                for s in range(len(slope)):
                    slope[s] -= change * normals[face, s]
    return pressures


@inner_kernel
def _hold(free: Array, normal: Array) -> bool:
    """Take the direction `normal` out of the projector `free`. False if it is out already."""
    direction = free @ normal
    size = direction @ direction
    if size < _TOUCHING:
        return False
    for s in range(len(free)):
        for t in range(len(free)):
            free[s, t] -= direction[s] * direction[t] / size
    return True


@inner_kernel
def _is_promising(state: Array, threshold: float) -> bool:
    """Whether the next trial is worth its evaluation."""
    state[_CRAWLS] += 1
    if state[_PROMISE] >= _CONVERGED * state[_VALUE] and state[_PROMISE] >= _CRAWL * (state[_VALUE] - threshold):
        state[_CRAWLS] = 0
    return state[_CRAWLS] < _MAX_CRAWLS and state[_PROMISE] >= _PRECISION


@inner_kernel
def _judge(
    value: float, gradient: Array, hessian: Array, trial: Array, state: Array, vectors: Array, matrices: Array
) -> bool:
    """Accept `trial` if it is better, and adapt the damping. Returns whether another step may gain anything."""
    is_first = state[_EVALUATIONS] == 0
    state[_EVALUATIONS] += 1
    earned = 1.0 if is_first else (state[_VALUE] - value) / state[_PROMISE]
    curvature = 0.0
    slope = 0.0
    total = 0.0
    if earned > 0:
        state[_VALUE] = value
        for s in range(len(trial)):
            vectors[_ACCEPTED, s] = trial[s]
            vectors[_GRADIENT, s] = gradient[s]
            total += trial[s]
            slope = max(slope, abs(gradient[s]))
            for t in range(len(trial)):
                matrices[_HESSIAN, s, t] = hessian[s, t]
                curvature = max(curvature, abs(hessian[s, t]))

    if is_first:
        state[_CRAWLS] = 0
        state[_STIFFNESS] = curvature + slope / total
        state[_DAMPING] = _FIRST_DAMPING * state[_STIFFNESS] * math.sqrt(min(abs(value), 1.0))
    elif earned > _GOOD_STEP:
        state[_DAMPING] /= _DAMPING_FACTOR
    elif earned <= _POOR_STEP:
        state[_DAMPING] *= _DAMPING_FACTOR
    state[_DAMPING] = max(state[_DAMPING], _LEAST_DAMPING * state[_STIFFNESS])
    return state[_VALUE] >= 2 * _PRECISION and state[_DAMPING] > 0 and state[_EVALUATIONS] <= _MAX_ITERATIONS


@inner_kernel
def _free_durations(trial: Array, dwell: float, state: Array, vectors: Array, free: Array) -> int:
    """Begin a step at the accepted durations. List those that may move in `free`, and return their number."""
    state[_PROMISE] = 0.0
    level = 0.0
    inside = 0
    for s in range(len(trial)):
        trial[s] = vectors[_ACCEPTED, s]
        vectors[_SLOPE, s] = vectors[_GRADIENT, s]
        vectors[_STEP, s] = 0.0
        if trial[s] > dwell:
            inside += 1
            level += vectors[_SLOPE, s]
    # A duration at the dwell is free only if lengthening it pays better than lengthening the others.
    count = 0
    for s in range(len(trial)):
        if trial[s] > dwell or vectors[_SLOPE, s] * inside < level:
            free[count] = s
            count += 1
    return count


@inner_kernel
def _move_to_bound(
    count: int, trial: Array, dwell: float, state: Array, vectors: Array, matrices: Array, free: Array
) -> int:
    """Make the move as far as the first bound, and hold that duration. Returns how many must be solved for again."""
    reach = 1.0
    blocked = -1
    for k in range(count):
        if trial[free[k]] - dwell < -reach * vectors[_MOVE, k]:
            reach = (dwell - trial[free[k]]) / vectors[_MOVE, k]
            blocked = k
    for k in range(count):
        s = free[k]
        change = reach * vectors[_MOVE, k]
        state[_PROMISE] -= change * (vectors[_SLOPE, s] + change * matrices[_HESSIAN, s, s] / 2)
        vectors[_STEP, s] += change
        trial[s] = dwell if k == blocked else max(trial[s] + change, dwell)
        for t in range(len(trial)):
            vectors[_SLOPE, t] += change * matrices[_HESSIAN, s, t]
    if blocked < 0:
        return 0
    free[blocked] = free[count - 1]
    return count - 1


@inner_kernel
def _solve_balanced(count: int, state: Array, vectors: Array, matrices: Array, free: Array) -> None:
    """Write the damped Newton move of the free durations, which sums to zero. It damps until the model is convex."""
    move = vectors[_MOVE]
    means = vectors[_MEANS]
    factor = matrices[_FACTOR]
    # The constant stiffens only the forbidden direction, which keeps the factorization well conditioned.
    offset = state[_STIFFNESS] / count
    pull = 0.0
    for i in range(count):
        move[i] = -vectors[_SLOPE, free[i]] - state[_DAMPING] * vectors[_STEP, free[i]]
        pull += move[i] / count
        total = 0.0
        for j in range(count):
            total += matrices[_HESSIAN, free[i], free[j]]
        means[i] = total / count
        offset += means[i] / count

    # Cholesky's factorization of the projected Hessian, begun again with more damping wherever it fails.
    i = 0
    while i < count:
        rest = 0.0
        for j in range(i + 1):
            rest = matrices[_HESSIAN, free[i], free[j]] + offset - means[i] - means[j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest * factor[j, j]
        rest += state[_DAMPING]
        if rest <= 0:
            state[_DAMPING] *= 3
            i = 0
        else:
            factor[i, i] = 1 / math.sqrt(rest)  # the diagonal holds its inverse
            i += 1

    for i in range(count):
        rest = move[i] - pull
        for k in range(i):
            rest -= factor[i, k] * move[k]
        move[i] = rest * factor[i, i]
    mean = 0.0
    for i in range(count - 1, -1, -1):
        move[i] *= factor[i, i]
        mean += move[i] / count
        for k in range(i):
            move[k] -= factor[i, k] * move[i]
    for i in range(count):
        move[i] -= mean
