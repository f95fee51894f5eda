"""The points that obey linear limits, such as the durations that one sequence may have."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, nnls

from qcore._support.arrays import Array

ROUNDING = 1e-11  # of a polytope's size: how far floating-point error may leave a point outside
_WIDENING = 1e-14  # of that size, so that limits which leave a single point do not lose it to rounding
_TOUCHING = 1e-10  # relative: the distance within which a limit counts as met, or as parallel to others


class Polytope(NamedTuple):
    """All x with `lower` ≤ `matrix` x ≤ `upper`. Entries of x are up to `size`, and of the matrix up to 1."""

    matrix: Array
    lower: Array
    upper: Array
    size: float

    @property
    def is_equation(self) -> Array:
        return self.upper - self.lower < ROUNDING * self.size

    def excess(self, points: Array) -> Array:
        """How far each point is outside, summed over the limits. Further coordinates do not count."""
        values = points[..., : self.matrix.shape[1]] @ self.matrix.T
        beyond = np.maximum(self.lower - values, values - self.upper)
        return (beyond * (beyond > ROUNDING * self.size)).sum(axis=-1)

    def faces(self) -> tuple[Array, Array]:
        """The same limits as `normals` x ≥ `offsets`. An equation gives two."""
        normals = np.concatenate([self.matrix, -self.matrix])
        offsets = np.concatenate([self.lower, -self.upper])
        is_bounded = offsets > -np.inf
        return normals[is_bounded], offsets[is_bounded]

    def constraints(self, unit: float) -> list[LinearConstraint]:
        """The limits on x / `unit` for SLSQP, which wants the equations apart, and none that follows from others."""
        is_equation = self.is_equation
        directions, sizes, _ = np.linalg.svd(self.matrix[is_equation], full_matrices=False)
        independent = directions[:, sizes > ROUNDING].T
        values = independent @ self.lower[is_equation] / unit
        room = ROUNDING * self.size / 8  # it stalls where several limits together leave none
        parts = [
            (independent @ self.matrix[is_equation], values, values),
            (
                self.matrix[~is_equation],
                (self.lower[~is_equation] - room) / unit,
                (self.upper[~is_equation] + room) / unit,
            ),
        ]
        return [LinearConstraint(*part) for part in parts if len(part[0])]

    def touched(self, point: Array) -> Array:
        """The rows of the limits that `point` just meets."""
        values = self.matrix @ point[: self.matrix.shape[1]]
        return self.matrix[np.minimum(values - self.lower, self.upper - values) < ROUNDING * self.size]

    def nearest(self, point: Array, ease: Array) -> Array | None:
        """The x inside with the least Σ (x − point)² / ease, or None if the polytope is empty.

        This is Lawson and Hanson's least-distance programming: its dual is a non-negative least-squares problem.
        """
        normals, offsets = self.faces()
        wanted = (offsets - normals @ point) / self.size - _WIDENING
        if wanted.max() <= 0:
            return point
        scales = np.sqrt(ease / ease.max())
        dual = np.vstack([(normals * scales).T, wanted])
        last = np.eye(1, len(dual), len(point))[0]
        try:
            multipliers, _ = nnls(dual, last)
        except RuntimeError:  # it cycles among limits that all but contradict each other
            return None
        residual = dual @ multipliers - last
        if residual[-1] > -ROUNDING:
            return None
        found = point - self.size * scales * residual[:-1] / residual[-1]
        return None if self.excess(found) else found


class Stepper:
    """Damped Newton steps that stay in a polytope, and slide along the faces that they meet."""

    def __init__(self, polytope: Polytope) -> None:
        directions = null_space(polytope.matrix[polytope.is_equation], check_finite=False)
        self._plane = directions @ directions.T  # it projects on the moves that keep the equations
        self._size = polytope.size
        normals, offsets = polytope.faces()
        can_be_met = abs(normals @ self._plane).max(axis=1) > _TOUCHING
        self._normals = normals[can_be_met]
        self._offsets = offsets[can_be_met]

    def step(self, point: Array, slope: Array, hessian: Array, damping: float) -> tuple[Array, float]:
        """The next point, and the gain that the quadratic model promises there."""
        normals = self._normals
        free = self._plane
        touched = normals[normals @ point - self._offsets < _TOUCHING * self._size]
        if len(touched):  # those against which the slope presses are held
            pressures, _ = nnls(free @ touched.T, free @ slope, maxiter=len(normals) ** 2 * 4)
            free = reduce(_without, touched[pressures > 0], free)
        promise = 0.0
        for _ in point:
            curvatures, axes = np.linalg.eigh(free @ hessian @ free)
            move = free @ axes @ (slope @ free @ axes / (-damping - abs(curvatures)))
            slacks = (normals @ point - self._offsets).clip(0)
            approaches = -normals @ move
            blocking = np.flatnonzero(approaches > slacks + _WIDENING * self._size)
            reaches = slacks[blocking] / approaches[blocking]
            move *= reaches.min(initial=1)
            bend = hessian @ move
            promise -= move @ (slope + bend / 2)
            point = point + move
            if not len(blocking):
                break
            slope = slope + bend
            free = _without(free, normals[blocking[reaches.argmin()]])
        return point, promise


def _without(projector: Array, normal: Array) -> Array:
    """The projector on the same directions, but for `normal`."""
    direction = projector @ normal
    size = direction @ direction
    return projector if size < _TOUCHING else projector - direction[:, None] * (direction / size)
