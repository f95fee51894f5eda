"""Exponentials of many small real matrices at once. They need not be diagonalizable."""

from math import factorial

import numpy as np

from ..arrays import Array

_RADIUS = 0.5  # within this norm, Taylor's series to the 15th power is exact to rounding
_TAYLOR = np.array([0.0, *(1 / factorial(k) for k in range(1, 16))]).reshape(4, 4)
_STEP = 1e-60


def exponentials(matrices: Array) -> Array:
    """By scaling and squaring. It works on exp − 1, so that a slow decay is not rounded away beside the 1."""
    norm = np.abs(matrices.real).sum(axis=1).max(initial=0)
    squarings = int(np.ceil(np.log2(max(norm / _RADIUS, 1))))
    powers = np.empty((3, *matrices.shape), matrices.dtype)
    np.multiply(matrices, 0.5**squarings, out=powers[0])
    np.matmul(powers[0], powers[0], out=powers[1])
    np.matmul(powers[0], powers[1], out=powers[2])
    # Paterson and Stockmeyer: a cubic in the fourth power, whose coefficients are cubics.
    fourth, cubics = powers[1] @ powers[1], _TAYLOR[:, 1:] @ powers.reshape(3, -1).view(float)
    cubics = cubics.view(matrices.dtype).reshape(4, *matrices.shape)
    np.einsum("kbii->kbi", cubics)[:] += _TAYLOR[:, :1, None]
    change = cubics[3]
    for cubic in cubics[2::-1]:
        change = change @ fourth
        change += cubic
    for _ in range(squarings):
        square = change @ change
        change *= 2
        change += square
    np.einsum("bii->bi", change)[:] += 1
    return change


def derivatives(matrices: Array, directions: Array) -> Array:
    """The derivative of each exponential in its direction, by a complex step: nothing is subtracted, so it is exact."""
    return exponentials(matrices + 1j * _STEP * directions).imag / _STEP
