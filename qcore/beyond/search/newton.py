"""Damped Newton steps on the durations τ, with the exact Hessian, inside τ ≥ dwell and Σ τ = duration.

`_advance` holds the whole method: given the derivatives at one trial, it writes the next. Python drives it for any
chain, and `descend` drives it without leaving native code for the chain of a small system.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from threading import get_ident
from typing import NamedTuple

import numpy as np

from qcore._support.arrays import Array
from qcore._support.native import Integers, Matrix, Native, Vector
from qcore.evolution import Chain
from qcore.evolution.small.kernel import Tables, differentiate

_MAX_ITERATIONS = 150
_FIRST_DAMPING = 0.03  # of the largest curvature: a first step stays near the start, whose basin is the point
_LEAST_DAMPING = 1e-14  # of the largest curvature
_CRAWL = 0.01  # a step crawls if it promises less than this share of the way to the threshold,
_CONVERGED = 1e-9  # or less than this share of the value
_MAX_CRAWLS = 3
_PRECISION = 1e-16  # of an objective

# What a descent remembers, by place in its `state`.
_VALUE, _PREDICTED, _DAMPING, _STIFFNESS, _CRAWLS, _EVALUATIONS = range(6)
# The rows of its `rows`. The accepted Hessian, its reduced form and the factor of that follow them.
_ACCEPTED, _GRADIENT, _SLOPE, _MOVE, _STEP, _MEANS, _HESSIAN = range(7)


class Scratch(NamedTuple):
    """The arrays of a descent, which may be larger than it needs."""

    trial: Vector
    gradient: Vector
    hessian: Matrix
    state: Vector
    rows: Matrix
    free: Integers


class Descent(NamedTuple):
    """Where a descent ended, and what it took."""

    durations: list[float]
    objective: float
    evaluations: int


def newton(
    chain: Chain, durations: Array, dwell: float, threshold: float, may_go_on: Callable[[], bool]
) -> tuple[Array, float]:
    """A local minimum near `durations`, and its value. A run that crawls far above `threshold` is given up early.

    `may_go_on` is asked before every further evaluation.
    """
    trial = np.array(durations, float)
    state, rows, free = _memory(len(trial))
    while True:
        value, gradient, hessian = chain.derivatives(trial)
        gradient = np.ascontiguousarray(gradient, float)
        hessian = np.ascontiguousarray(hessian, float)
        has_next = _advance(value, gradient, hessian, trial, dwell, threshold, state, rows, free)
        if not (has_next and may_go_on()):
            return rows[_ACCEPTED].copy(), float(state[_VALUE])


@Native
def descend(
    tables: Tables, route: Integers, durations: list[float], dwell: float, threshold: float, scratch: Scratch
) -> Descent:
    """`newton` for a small chain with fixed weights."""
    size = len(durations)
    trial = scratch.trial[:size]
    gradient = scratch.gradient[:size]
    hessian = scratch.hessian[:size]
    state = scratch.state
    state[_EVALUATIONS] = 0
    for s in range(size):
        trial[s] = durations[s]
    while True:
        value = differentiate(tables, route, trial, gradient, hessian)
        if not _advance(value, gradient, hessian, trial, dwell, threshold, state, scratch.rows, scratch.free[:size]):
            found = [scratch.rows[_ACCEPTED, s] for s in range(size)]
            return Descent(found, state[_VALUE], int(state[_EVALUATIONS]))


def scratch_for(segments: int) -> Scratch:
    """This thread's arrays for descents with up to so many segments."""
    return _kept_scratch(segments, get_ident())


@lru_cache(maxsize=256)
def _kept_scratch(size: int, thread: int) -> Scratch:
    return Scratch(np.empty(size), np.empty(size), np.empty((size, size)), *_memory(size))


def _memory(size: int) -> tuple[Array, Array, Array]:
    return np.zeros(_EVALUATIONS + 1), np.empty((_HESSIAN + 3 * size, size)), np.empty(size, np.int64)


@Native
def _advance(
    value: float,
    gradient: Vector,
    hessian: Matrix,
    trial: Vector,
    dwell: float,
    threshold: float,
    state: Vector,
    rows: Matrix,
    free: Integers,
) -> bool:
    """Accept or reject `trial`, whose derivatives are given, and overwrite it with the next. False if none is left."""
    if not _judge(value, gradient, hessian, trial, state, rows):
        return False
    count = _free_durations(trial, dwell, state, rows, free)
    while count > 1:
        _solve_balanced(count, state, rows, free)
        count = _move_to_bound(count, trial, dwell, state, rows, free)
    state[_CRAWLS] += 1
    if state[_PREDICTED] >= _CONVERGED * state[_VALUE] and state[_PREDICTED] >= _CRAWL * (state[_VALUE] - threshold):
        state[_CRAWLS] = 0
    return state[_CRAWLS] < _MAX_CRAWLS and state[_PREDICTED] >= _PRECISION


def _judge(value: float, gradient: Vector, hessian: Matrix, trial: Vector, state: Vector, rows: Matrix) -> bool:
    """Accept `trial` if it is better, and adapt the damping. Returns whether another step may gain anything."""
    size = len(trial)
    is_first = state[_EVALUATIONS] == 0
    state[_EVALUATIONS] += 1
    earned = 0.0 if is_first else (state[_VALUE] - value) / state[_PREDICTED]
    if is_first or earned > 0:
        state[_VALUE] = value
        curvature = 0.0
        slope = 0.0
        total = 0.0
        for s in range(size):
            rows[_ACCEPTED, s] = trial[s]
            rows[_GRADIENT, s] = gradient[s]
            total += trial[s]
            if abs(gradient[s]) > slope:
                slope = abs(gradient[s])
            for t in range(size):
                rows[_HESSIAN + s, t] = hessian[s, t]
                if is_first and abs(hessian[s, t]) > curvature:
                    curvature = abs(hessian[s, t])
        if is_first:
            state[_CRAWLS] = 0
            state[_STIFFNESS] = curvature + slope / total

    # The damping falls after a step that earned most of what the model promised, and rises after a poor one.
    if is_first:
        state[_DAMPING] = _FIRST_DAMPING * state[_STIFFNESS]
        if value < 1:
            state[_DAMPING] *= math.sqrt(value)
    elif earned > 0.6:
        state[_DAMPING] *= 0.2
    elif not earned > 0.2:
        state[_DAMPING] *= 5.0
    if state[_DAMPING] < _LEAST_DAMPING * state[_STIFFNESS]:
        state[_DAMPING] = _LEAST_DAMPING * state[_STIFFNESS]

    return state[_VALUE] >= 2 * _PRECISION and state[_DAMPING] > 0 and state[_EVALUATIONS] <= _MAX_ITERATIONS


def _free_durations(trial: Vector, dwell: float, state: Vector, rows: Matrix, free: Integers) -> int:
    """Begin a step at the accepted durations. List those that may move in `free`, and return their number."""
    state[_PREDICTED] = 0.0
    level = 0.0
    inside = 0
    for s in range(len(trial)):
        trial[s] = rows[_ACCEPTED, s]
        rows[_SLOPE, s] = rows[_GRADIENT, s]
        rows[_STEP, s] = 0.0
        if trial[s] > dwell:
            inside += 1
            level += rows[_SLOPE, s]
    # A duration at the dwell is free only if lengthening it pays better than lengthening the others.
    count = 0
    for s in range(len(trial)):
        if trial[s] > dwell or rows[_SLOPE, s] * inside < level:
            free[count] = s
            count += 1
    return count


def _move_to_bound(count: int, trial: Vector, dwell: float, state: Vector, rows: Matrix, free: Integers) -> int:
    """Make the move as far as the first bound, and hold that duration. Returns how many must be solved for again."""
    reach = 1.0
    blocked = -1
    for k in range(count):
        if trial[free[k]] - dwell < -reach * rows[_MOVE, k]:
            reach = (dwell - trial[free[k]]) / rows[_MOVE, k]
            blocked = k
    for k in range(count):
        s = free[k]
        change = reach * rows[_MOVE, k]
        state[_PREDICTED] -= change * (rows[_SLOPE, s] + change * rows[_HESSIAN + s, s] / 2)
        rows[_STEP, s] += change
        trial[s] += change
        if k == blocked or trial[s] < dwell:
            trial[s] = dwell
        for t in range(len(trial)):
            rows[_SLOPE, t] += change * rows[_HESSIAN + s, t]
    if blocked < 0:
        return 0
    free[blocked] = free[count - 1]
    return count - 1


def _solve_balanced(count: int, state: Vector, rows: Matrix, free: Integers) -> None:
    """Write the damped Newton move of the free durations, which sums to zero. It damps until the model is convex."""
    reduced = _HESSIAN + len(free)
    factor = reduced + len(free)
    offset = 0.0
    pull = 0.0
    for i in range(count):
        rows[_MOVE, i] = -rows[_SLOPE, free[i]] - state[_DAMPING] * rows[_STEP, free[i]]
        pull += rows[_MOVE, i] / count
        total = 0.0
        for j in range(count):
            rows[reduced + i, j] = rows[_HESSIAN + free[i], free[j]]
            total += rows[reduced + i, j]
        rows[_MEANS, i] = total / count
        offset += total / count / count
    # The added constant stiffens only the forbidden direction, which keeps the factorization well conditioned.
    offset += state[_STIFFNESS] / count

    # Cholesky's factorization of the projected matrix, begun again with more damping wherever it fails.
    i = 0
    while i < count:
        rest = 0.0
        for j in range(i + 1):
            rest = rows[reduced + i, j] + offset - rows[_MEANS, i] - rows[_MEANS, j]
            rest -= sum(rows[factor + i, k] * rows[factor + j, k] for k in range(j))
            if j < i:
                rows[factor + i, j] = rest * rows[factor + j, j]
        rest += state[_DAMPING]
        if rest <= 0:
            state[_DAMPING] *= 3
            i = 0
        else:
            rows[factor + i, i] = 1 / math.sqrt(rest)  # the diagonal holds its inverse
            i += 1
    for i in range(count):
        rest = rows[_MOVE, i] - pull
        for k in range(i):
            rest -= rows[factor + i, k] * rows[_MOVE, k]
        rows[_MOVE, i] = rest * rows[factor + i, i]
    mean = 0.0
    for back in range(count):
        i = count - 1 - back
        move = rows[_MOVE, i] * rows[factor + i, i]
        rows[_MOVE, i] = move
        mean += move / count
        for k in range(i):
            rows[_MOVE, k] -= rows[factor + i, k] * move
    for i in range(count):
        rows[_MOVE, i] -= mean
