"""Damped Newton steps on the durations, with the exact Hessian, inside τ ≥ dwell and Σ τ = horizon."""

from collections.abc import Callable

import numpy as np
from numba import njit

from ..arrays import Array
from ..evolution import Chain

_MAX_ITERATIONS = 150


def newton(
    chain: Chain, durations: Array, dwell: float, bar: float, may_go_on: Callable[[], bool]
) -> tuple[Array, float]:
    """A local minimum and its value. A run that crawls while still far above `bar` is given up early.

    `may_go_on` is asked before every further evaluation.
    """
    value, gradient, hessian = chain.derivatives(durations)
    stiffness = np.abs(hessian).max() + np.abs(gradient).max() / durations.sum()
    damping, crawls = 0.03 * stiffness * min(1.0, value**0.5), 0
    for _ in range(_MAX_ITERATIONS):
        if value < 2e-16 or stiffness == 0:
            break
        trial, predicted, damping = _step(gradient, hessian, durations, dwell, max(damping, 1e-14 * stiffness))
        crawls = crawls + 1 if predicted < 1e-9 * value + 0.01 * max(0.0, value - bar) else 0
        if crawls == 3 or predicted < 1e-16 or not may_go_on():
            break
        derivatives = chain.derivatives(trial)
        earned = (value - derivatives[0]) / predicted
        if earned > 0:
            durations, (value, gradient, hessian) = trial, derivatives
        damping *= 0.2 if earned > 0.6 else 1.0 if earned > 0.2 else 5.0
    return durations, value


@njit(cache=True, fastmath=True)
def _step(
    gradient: Array, hessian: Array, durations: Array, dwell: float, damping: float
) -> tuple[Array, float, float]:
    """The next durations, the decrease that the quadratic model predicts, and the damping that made it convex."""
    slack = durations - dwell
    step = np.zeros(len(slack))
    is_free = slack > 0
    if not is_free.any():
        return durations.copy(), 0.0, damping
    is_free |= gradient < gradient[is_free].mean()
    while is_free.sum() > 1:
        free = np.flatnonzero(is_free)
        slope = (gradient + hessian @ step + damping * step)[free]
        move, damping = _balanced_solve(hessian[free][:, free], slope, damping)
        # Go as far as the first bound, hold that duration there, and solve again.
        reach, blocked = 1.0, -1
        for k, s in enumerate(free):
            if move[k] < 0 and slack[s] + step[s] < -reach * move[k]:
                reach, blocked = (slack[s] + step[s]) / -move[k], int(s)
        step[free] += reach * move
        if blocked < 0:
            break
        step[blocked], is_free[blocked] = -slack[blocked], False
    return dwell + np.maximum(slack + step, 0.0), -np.dot(step, gradient + hessian @ step / 2), damping


@njit(cache=True, fastmath=True)
def _balanced_solve(hessian: Array, slope: Array, damping: float) -> tuple[Array, float]:
    """The damped Newton move that sums to zero."""
    count = len(slope)
    means = hessian.sum(axis=1) / count
    # The added constant stiffens only the forbidden direction, which keeps the factorization well conditioned.
    projected = hessian - means - means.reshape(-1, 1) + means.mean() + np.abs(hessian).max() / count
    factor = np.zeros((count, count))
    while not _cholesky(projected, damping, factor):
        damping *= 3
    move = slope.mean() - slope
    for i in range(count):
        for k in range(i):
            move[i] -= factor[i, k] * move[k]
        move[i] /= factor[i, i]
    for i in range(count - 1, -1, -1):
        move[i] /= factor[i, i]
        for k in range(i):
            move[k] -= factor[i, k] * move[i]
    return move - move.mean(), damping


@njit(cache=True, fastmath=True)
def _cholesky(matrix: Array, shift: float, factor: Array) -> bool:
    """Factor matrix + shift · I, or report that it is not positive definite. LAPACK's would raise, which is slow."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j] + (shift if i == j else 0.0)
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if i == j and rest <= 0:
                return False
            factor[i, j] = np.sqrt(rest) if i == j else rest / factor[j, j]
    return True
