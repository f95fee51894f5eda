"""The slow route for a subclass of a goal that changes the value, and so may use none of its parent's shortcuts."""

import math
from functools import cached_property

import numpy as np

from qcore._support.arrays import Array, Block
from qcore.objectives import Objective

_STEP = 1e-5  # of the differences, beside columns of the length 1
_TOLERANCE = 1e-3  # relative, between a slope and its difference


class OwnValue(Objective):
    """`goal`, with only what its subclass has written."""

    def __init__(self, goal: Objective) -> None:
        self._goal = goal
        self.initial = goal.initial
        self.scale = goal.scale
        self.is_mixed = goal.is_mixed

    def value(self, final: Block) -> float:
        return self._goal.value(final)

    def value_and_costate(self, final: Block) -> tuple[float, Block]:
        if not self._has_the_right_costate:
            raise ValueError(
                f"{type(self._goal).__name__} changes the objective's value, but its costate is not the derivative of "
                "that value. Write value_and_costate, so that it returns both."
            )
        return self._goal.value_and_costate(final)

    def curvature(self, final: Block, tangents: Array) -> Array:
        if self._goal.overrides("curvature"):
            return self._goal.curvature(final, tangents)
        changes = np.empty(tangents.shape, complex)
        for change, tangent in zip(changes, tangents, strict=True):
            step = _STEP / (np.linalg.norm(tangent) or 1.0)
            _, after = self.value_and_costate(final + step * tangent)
            _, before = self.value_and_costate(final - step * tangent)
            change[:] = (after - before) / (2 * step)
        curvature = np.tensordot(tangents.conj(), changes, ((1, 2), (1, 2))).real
        return (curvature + curvature.T) / 2

    def details(self, final: Block) -> dict[str, object]:
        return self._goal.details(final)

    @cached_property
    def _has_the_right_costate(self) -> bool:
        """Compare it with a difference of the value, at a random block."""
        block, direction = np.random.default_rng(0).normal(size=(2, *self.initial.shape, 2)) @ [1, 1j]
        lengths = np.linalg.norm(self.initial, axis=0)
        block *= lengths / np.linalg.norm(block, axis=0)
        direction *= _STEP / np.linalg.norm(direction)
        rise = self.value(block + direction) - self.value(block - direction)
        value, costate = self._goal.value_and_costate(block)
        slope = 2 * np.vdot(costate, direction).real
        is_same_value = math.isclose(value, self.value(block))
        return is_same_value and math.isclose(rise, slope, rel_tol=_TOLERANCE, abs_tol=1e-14 * max(1, abs(value)))
