"""Exponentials of many small real matrices. They need not be diagonalizable."""

from math import factorial

import numpy as np

from qcore._support.arrays import Array
from qcore._support.kernels import kernel

_RADIUS = 0.7  # within this norm, Taylor's series to the 15th power is exact to rounding
_TAYLOR = np.array([0.0, *(1 / factorial(k) for k in range(1, 16))]).reshape(4, 4)
_STEP = 1e-60


def exponentials(matrices: Array) -> Array:
    return _in_place(np.array(matrices, float, order="C"))


def derivatives(matrices: Array, directions: Array) -> Array:
    """The derivative of each exponential in its direction, by a complex step: nothing is subtracted, so it is exact."""
    stepped = np.empty(matrices.shape, complex)
    stepped.real, stepped.imag = matrices, _STEP * directions
    return _in_place(stepped).imag / _STEP


def _in_place(matrices: Array) -> Array:
    norms = np.abs(matrices.real).sum(axis=1).max(axis=1)
    work = np.empty((5, *matrices.shape[1:]), matrices.dtype)
    squarings = np.ceil(np.log2(np.maximum(norms / _RADIUS, 1))).astype(int)
    _exponentiate(matrices, squarings, work)
    return matrices


@kernel(fastmath=True)
def _exponentiate(matrices: Array, squarings: Array, work: Array) -> None:
    """By scaling and squaring. It works on exp − 1, so that a slow decay is not rounded away beside the 1."""
    first, second, third, fourth, product = work[0], work[1], work[2], work[3], work[4]
    parts = work.reshape(len(work), -1)  # for what is done entry by entry
    for b in range(len(matrices)):
        change = matrices[b]
        own = change.ravel()
        scale = 0.5 ** squarings[b]
        for k in range(len(own)):
            parts[0, k], parts[4, k] = scale * own[k], 0.0
        np.dot(first, first, second)
        np.dot(first, second, third)
        np.dot(second, second, fourth)
        # Paterson and Stockmeyer: a cubic in the fourth power, whose coefficients are cubics.
        for order in range(3, -1, -1):
            c0, c1, c2, c3 = _TAYLOR[order]
            for k in range(len(own)):
                own[k] = parts[4, k] + c1 * parts[0, k] + c2 * parts[1, k] + c3 * parts[2, k]
            for i in range(len(change)):
                change[i, i] += c0
            if order:
                np.dot(change, fourth, product)
        for _ in range(squarings[b]):
            np.dot(change, change, product)
            for k in range(len(own)):
                own[k] = 2 * own[k] + parts[4, k]
        for i in range(len(change)):
            change[i, i] += 1
