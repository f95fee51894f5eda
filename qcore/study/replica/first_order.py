"""The gradient with which the authors relaxed the energy problems. It is exact only as the steps shrink to nothing.

The exact slope of step k integrates Re ⟨λ(t), −i H_j ψ(t)⟩ over that step. Theirs takes the value at its end:

    ∂E/∂u_kj ≈ f Δt Im ⟨λ_k, H_j ψ_k⟩,

where λ_k is the cost times the final state, carried back to that time. The factor f = 2 is right to first order.
"""

import numpy as np

from qcore._support.arrays import Array
from qcore.evolution.closed import ClosedDynamics
from qcore.problem import Problem

_INSTANT = 2.0**-80  # a duration in which no state moves


class FirstOrderDynamics(ClosedDynamics):
    """The exact objective of `problem`, with the first-order gradient that has this `factor`."""

    def __init__(self, problem: Problem, factor: float) -> None:
        if problem.collapse or problem.running_cost is not None:
            raise ValueError("The authors' first-order gradient knows neither collapse nor a running_cost.")
        super().__init__(problem.objective, problem.generators, problem.duration)
        self._factor = factor

    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        # An instant follows each step. Its exact slope, over its length, is the integrand at the end of that step.
        with_instants = np.column_stack([durations, np.full(len(durations), _INSTANT)]).ravel()
        value, slopes = super().value_and_gradient(np.repeat(values, 2, axis=0), with_instants)
        at_ends = slopes[1::2] / _INSTANT
        return value, self._factor / 2 * durations[:, None] * at_ends
