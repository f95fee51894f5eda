"""An ensemble of gates with free phases. One set of angles serves all members, since nobody knows which is the device.

The objective is the least one over the angles. So its gradient is that of the members with the best angles held fixed,
and its Hessian loses the curvature that the angles take up.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, cast

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from qcore._support.arrays import Array, Block
from qcore.beyond.noise.dynamics import EnsembleDynamics
from qcore.beyond.noise.memory import require_chain_memory
from qcore.beyond.noise.risk import Weighing
from qcore.evolution.chains import Chain, ClosedChain
from qcore.evolution.closed import ClosedDynamics
from qcore.evolution.dynamics import Dynamics
from qcore.evolution.sums import for_each
from qcore.objectives import Gate, clipped
from qcore.objectives.angles import Expansion, descend
from qcore.objectives.phases import FreePhases

# The CVaR has a kink where two members trade places, and the best angles often lie on one. Newton's method follows a
# rounded kink while it is sharpened. These are its widths, relative to the worst member's objective.
_SOFTNESSES = (1e-2, 1e-4, 1e-6, 1e-8)
_LEAST_SOFTNESS = 1e-13
_NUDGE = 1e-5  # of the grid's spacing: the step of the differences that couple the angles to the durations


class _Choice(NamedTuple):
    """The best angles for some final states."""

    point: Array  # in the coordinates of the `AngleSpace`
    objective: float
    members: Expansion  # their objectives, as functions of the point
    softness: float


class SharedPhaseDynamics(EnsembleDynamics):
    """The dynamics of closed `members` whose objectives are gates with the same free phases."""

    def __init__(self, members: Sequence[Dynamics], weighing: Weighing, duration: float) -> None:
        super().__init__(members, weighing, duration)
        self._closed = cast(Sequence[ClosedDynamics], members)
        self._gates = [cast(Gate, member.objective) for member in self._closed]
        self.phases = cast(FreePhases, self._gates[0].phases)

    def choose(self, finals: Sequence[Block]) -> _Choice:
        """The one set of angles with which the ensemble's objective is least."""
        space = self.phases.space
        pairs = zip(self._gates, finals, strict=True)
        coefficients = np.array([self.phases.coefficients(gate.outputs, final) / gate.rank for gate, final in pairs])
        peaks = space.peaks(coefficients, lambda sizes: 1 - self.weighing.totals(1 - sizes))
        return min((self._refined(coefficients, peak) for peak in peaks), key=lambda choice: choice.objective)

    def gates_at(self, point: Array) -> list[Gate]:
        """The members' objectives with the angles fixed."""
        return [gate.with_phases(self.phases.space.angles(point)) for gate in self._gates]

    def chain(self, values: Array, *, by_expm: bool = False) -> Chain:
        require_chain_memory(self.members, values)
        return _SharedPhaseChain([member.chain(values, by_expm=by_expm) for member in self._closed], self)

    def value_of(self, state: list[Block]) -> float:
        return self.choose(state).objective

    def details(self, state: list[Block]) -> dict[str, object]:
        return {"phases": self.phases.space.angles(self.choose(state).point).tolist()}

    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        choice = self.choose(self.propagate(values, durations, self.initial))
        pairs = list(zip(self._closed, self.gates_at(choice.point), strict=True))
        gradients = for_each(lambda pair: pair[0].gradient_of(pair[1], values, durations)[1], pairs)
        shares, _, _ = _softened(self.weighing, choice.members.value, choice.softness)
        return choice.objective, np.tensordot(shares, np.array(gradients), 1)

    lookahead = Dynamics.lookahead  # the members cannot look ahead one by one, since they share their angles

    def _refined(self, coefficients: Array, point: Array) -> _Choice:
        def members(point: Array) -> Expansion:
            sizes = self.phases.space.sizes(coefficients, point)
            return Expansion(1 - sizes.value, -sizes.gradient, -sizes.hessian)

        softness = 0.0
        for share in _SOFTNESSES if self.weighing.risk else [0]:
            softness = max(share * members(point).value.max(), _LEAST_SOFTNESS)
            point, _ = descend(
                lambda at, width=softness: _total(self.weighing, members(at), width),  # type: ignore[misc]
                point,
                self.phases.space.spacing,
            )
        found = members(point)
        return _Choice(point, clipped(self.weighing.total(found.value)), found, softness)


class _SharedPhaseChain(Chain):
    def __init__(self, chains: Sequence[ClosedChain], dynamics: SharedPhaseDynamics) -> None:
        self._chains = chains
        self._dynamics = dynamics

    def value(self, durations: Array) -> float:
        return self._choose(durations).objective

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        choice = self._choose(durations)
        shares, _, _ = _softened(self._dynamics.weighing, choice.members.value, choice.softness)
        return choice.objective, shares @ self._gradients(choice.point, durations)

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        choice = self._choose(durations)
        count = len(durations)
        each = for_each(lambda chain: chain.derivatives(durations), self._fixed_at(choice.point))
        _, gradients, hessians = map(np.array, zip(*each, strict=True))
        coupling = np.empty((*gradients.shape, len(choice.point)))
        for k, nudge in enumerate(np.diag(_NUDGE * self._dynamics.phases.space.spacing)):
            change = self._gradients(choice.point + nudge, durations) - self._gradients(choice.point - nudge, durations)
            coupling[:, :, k] = change / (2 * nudge[k])
        # The members' objectives as functions of the durations and the angles together.
        joint_gradients = np.hstack([gradients, choice.members.gradient])
        joint_hessians = np.block([[hessians, coupling], [coupling.mT, choice.members.hessian]])
        joint = Expansion(choice.members.value, joint_gradients, joint_hessians)
        _, gradient, hessian = _total(self._dynamics.weighing, joint, choice.softness)
        taken_up = hessian[:count, count:] @ np.linalg.pinv(hessian[count:, count:], 1e-14) @ hessian[count:, :count]
        return choice.objective, gradient[:count], hessian[:count, :count] - taken_up

    def _choose(self, durations: Array) -> _Choice:
        return self._dynamics.choose(for_each(lambda chain: chain.final(durations), self._chains))

    def _gradients(self, point: Array, durations: Array) -> Array:
        return np.array(for_each(lambda chain: chain.value_and_gradient(durations)[1], self._fixed_at(point)))

    def _fixed_at(self, point: Array) -> list[ClosedChain]:
        chains = [copy(chain) for chain in self._chains]
        for chain, gate in zip(chains, self._dynamics.gates_at(point), strict=True):
            chain.objective = gate
        return chains


def _total(weighing: Weighing, members: Expansion, softness: float) -> Expansion:
    """The ensemble's objective with its kinks rounded, and its derivatives."""
    shares, stiffness, value = _softened(weighing, members.value, softness)
    hessian = np.tensordot(shares, members.hessian, 1)
    if stiffness.any():
        deviations = members.gradient - stiffness @ members.gradient / stiffness.sum()
        hessian += (deviations.T * stiffness) @ deviations
    return Expansion(np.array(value), shares @ members.gradient, hessian)


def _softened(weighing: Weighing, objectives: Array, softness: float) -> tuple[Array, Array, float]:
    """The members' shares, how fast each grows with its objective, and the total.

    The CVaR is min_t t + Σ w max(F − t, 0) / tail (Rockafellar and Uryasev), and here the max is rounded.
    """
    weights = weighing.weights
    mean = float(weights @ objectives)
    if not weighing.risk or weighing.tail > 1 - 1e-12:
        return weights, np.zeros(len(weights)), mean
    # Measured from the member at the tail's edge, the threshold t keeps its digits however sharp the kink is.
    is_in_tail = Weighing(weights, 1, weighing.tail).shares(objectives) > 0
    edge = objectives[is_in_tail].min()
    heights = (objectives - edge) / softness
    offset = brentq(lambda t: weights @ expit(heights - t) - weighing.tail, heights.min() - 50, 50 + heights.max())
    inside = expit(heights - offset)
    cvar = edge + softness * (offset + weights @ np.logaddexp(0, heights - offset) / weighing.tail)
    shares = weights * (1 - weighing.risk + weighing.risk * inside / weighing.tail)
    stiffness = weighing.risk / weighing.tail / softness * weights * inside * (1 - inside)
    return shares, stiffness, (1 - weighing.risk) * mean + weighing.risk * cvar
