"""The running cost ∫ ⟨C⟩ dt, in the mean state of the goal's inputs."""

from copy import copy

import numpy as np

from qcore._support.arrays import Array
from qcore.evolution.chains import Chain
from qcore.evolution.decay.lindblad import OpenDynamics, OpenReading, real_column
from qcore.evolution.dynamics import Dynamics
from qcore.evolution.path import Term
from qcore.evolution.path.integrals import Integral
from qcore.problem import Problem


def running_term(problem: Problem, operator: Array, dynamics: Dynamics) -> Term:
    """The term for the running cost `operator` of `problem`, whose goal has this `dynamics`."""
    if isinstance(dynamics, OpenDynamics):
        return _OpenCost(dynamics, operator, problem.objective.initial)
    return _ClosedCost(problem, operator, np.zeros(1))


class _ClosedCost(Integral):
    """It is tr(ρ A(0))."""

    name = "running_cost"
    degree = 1

    def costate(self, integral: Array, band: slice) -> Array:
        return np.diag(self.populations + 0j)[..., None]


class _OpenCost(Term):
    """The density matrix gets one more entry, which grows at the rate tr(C ρ)."""

    name = "running_cost"

    def __init__(self, dynamics: OpenDynamics, operator: Array, inputs: Array) -> None:
        self._extended = copy(dynamics)
        self._extended.terms = np.pad(dynamics.terms, ((0, 0), (0, 1), (0, 1)))
        self._extended.terms[0, -1, :-1] = real_column(operator).ravel()
        self._extended.reading = _LastEntry(inputs / np.linalg.norm(inputs))
        self._extended.initial = self._extended.reading.initial

    def chain(self, values: Array) -> Chain:
        return self._extended.chain(values)

    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        return self._extended.value_and_gradient(values, durations)


class _LastEntry(OpenReading):
    def __init__(self, inputs: Array) -> None:
        self.initial = np.vstack([real_column(inputs @ inputs.conj().T), [0]])
        self.probe = np.zeros_like(self.initial)
        self.probe[-1] = 1

    def __call__(self, probe: Array, state: Array) -> tuple[float, float, float]:
        return max(0.0, float(np.vdot(probe, state))), 1.0, 0.0
