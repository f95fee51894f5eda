"""A goal's derivatives from differences: to stand in for those that are missing, and to check those that are given."""

import math
from collections.abc import Callable

import numpy as np

from qcore._support.arrays import Array, Block

STEP = 1e-5  # of a first difference, beside columns of the length 1
TOLERANCE = 1e-3  # relative, between a derivative and its difference


def evolved_near(blocks: Array, initial: Block) -> Array:
    """For each of `blocks`, the nearest block U · initial with a unitary U. A goal need have no value at others."""
    _, triangle = np.linalg.qr(initial)
    left, _, right = np.linalg.svd(blocks @ triangle.conj().T, full_matrices=False)
    return left @ right @ triangle


def random_neighbours(initial: Block, pull: float = 0.0) -> Array:
    """Three random blocks U · initial, which are about a step apart. The larger `pull`, the nearer U is to 1."""
    noise = np.random.default_rng(0).normal(size=(4, *initial.shape, 2)) @ [1, 1j]
    return evolved_near(pull * initial + noise[0] + (1 + pull) * STEP * noise[1:], initial)


def is_costate_of(value: Callable, costate: Callable, initial: Block) -> bool:
    """Whether `costate` gives the slope of `value` between random blocks. It may be flat around some of them."""
    for pull in (0, 3, 20):
        before, after, _ = random_neighbours(initial, pull)
        rise = np.vdot(costate((before + after) / 2), after - before).real
        if not math.isclose(value(after) - value(before), rise, rel_tol=TOLERANCE, abs_tol=1e-14):
            return False
    return True
