"""A goal whose value a user wrote: its derivatives are checked, and it may use none of its parent's shortcuts."""

import math
import warnings
from copy import copy
from functools import cached_property

import numpy as np

from qcore._support.arrays import Array, Block
from qcore.objectives import Objective
from qcore.objectives.differences import STEP, TOLERANCE, is_costate_of, random_neighbours


def checked(goal: Objective) -> Objective:
    """What the algorithms see of `goal`. Each derivative is checked when it is first needed."""
    own = OwnValue(goal)
    if goal.has_own_value:
        return own
    goal = copy(goal)  # its hints are its author's own, and stay
    vars(goal).update(value=own.value, value_and_costate=own.value_and_costate, curvature=own.curvature)
    return goal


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
                f"The costate of {type(self._goal).__name__} is not the gradient λ of its value, with dF = "
                "Re tr(λ† dx). Write value_and_costate, so that it returns both, or use Custom, which needs no costate."
            )
        return self._goal.value_and_costate(final)

    def curvature(self, final: Block, tangents: Array) -> Array:
        if self._has_the_right_curvature:
            return self._goal.curvature(final, tangents)
        return super().curvature(final, tangents)

    def details(self, final: Block) -> dict[str, object]:
        return self._goal.details(final)

    @cached_property
    def _has_the_right_costate(self) -> bool:
        goal = self._goal
        block = random_neighbours(self.initial)[0]
        is_same_value = math.isclose(goal.value_and_costate(block)[0], goal.value(block))
        return is_same_value and is_costate_of(goal.value, lambda x: goal.value_and_costate(x)[1], self.initial)

    @cached_property
    def _has_the_right_curvature(self) -> bool:
        goal = self._goal
        if goal.has_own_value and not goal.overrides("curvature"):  # it is the parent's
            return False
        blocks = random_neighbours(self.initial)
        point = blocks[0], np.diff(blocks, axis=0) / STEP
        is_right = np.allclose(goal.curvature(*point), super().curvature(*point), TOLERANCE)
        if not is_right:
            warnings.warn(
                f"The curvature of {type(goal).__name__} is not the derivative of its costate, so differences of the "
                "costate stand in for it. Mend that method, or delete it.",
                stacklevel=1,
            )
        return is_right
