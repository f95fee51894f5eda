"""A device as the model with unknown errors, and what measurements say about them.

The unknowns are a factor for each term of the Hamiltonian, an offset and a contrast of the readout, and whatever the
model lacks. For that, a small system gets every possible term. Any system gets a shift of each duration: near one
schedule, a small error acts like those.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from qcore._support import capacity
from qcore._support.arrays import Array, Operator
from qcore.evolution import Chain, dynamics_of
from qcore.evolution.pauli.decomposition import pauli_strings
from qcore.operators import dense, is_zero
from qcore.operators.pauli import PauliOperator
from qcore.problem import Problem

_MAX_TERMS = 40  # of the drift; with more, it gets one factor as a whole
# The standard deviations that the unknowns may have. The measurements choose among them, by their evidence.
_TERM_SCALES = (0.02, 0.05, 0.15)
_SHIFT_SCALES = (0.001, 0.015, 0.05, 0.15)
_READOUT_SCALES = (0.0003, 0.05)
_STRAY_SCALES = (0.0003, 0.01, 0.03)  # of a term that the model lacks, relative to the Hamiltonian
_MAX_STRAY_DIMENSION = 4  # beyond this, the possible terms are too many to learn
_OCCAM = 1.0  # the log odds against each step towards more of an error that the model does not expect
_POOR_FIT = 1.6  # the dispersion, which chance seldom lifts this far
_ITERATIONS = 20
_RESTARTS = 8


@dataclass(frozen=True)
class Belief:
    """A normal distribution of the unknowns."""

    mean: Array
    covariance: Array
    dispersion: float = 1.0  # the variance of a shot, over what counting failures would give


class DeviceModel:
    """For schedules with the segments `values`. The unknowns are factors, shifts in radians, and the readout."""

    def __init__(self, problem: Problem, values: Array) -> None:
        capacity.require_memory(f"Calibrating {len(values):,} segments", 2000 * len(values) ** 2)
        terms = _terms(problem.drift)
        whole = [] if is_zero(problem.drift) else [problem.drift]
        # Every term is a control of this problem, so that one gradient gives all the derivatives.
        strays = _hermitian_basis(problem.dimension) if problem.dimension <= _MAX_STRAY_DIMENSION else []
        operators = [*strays, *terms, *whole, *problem.controls]
        extended = Problem(None, operators, problem.duration, problem.objective, collapse=problem.collapse)
        self.dynamics = dynamics_of(extended)
        added = len(strays) + len(terms)
        amplitudes = problem.amplitudes(values)
        self._sizes = np.hstack([np.ones((len(values), added + len(whole))), amplitudes])
        self._nominal = self._sizes * (np.arange(len(operators)) >= added)
        mean_rate = float((np.abs(self._nominal) @ self.dynamics.rates[1:]).mean())
        self.radian_time = 1 / max(mean_rate, 1 / problem.duration)  # in which the state turns by about a radian
        self._sizes[:, : len(strays)] /= self.radian_time
        self._strays = len(strays)
        self._is_shared = np.arange(len(operators)) == (added if terms else -1)
        self.shifts = slice(len(operators), len(operators) + len(values))
        self.size = self.shifts.stop + 2

    def prior(self, terms: float = 0.05, shifts: float = 0.05, readout: float = 0.05, stray: float = 0.003) -> Belief:
        factors = terms * np.where(self._is_shared, 0.3, 1)  # the drift's terms have their own factors too
        factors[: self._strays] = stray
        deviations = np.concatenate([factors, np.full(len(self._sizes), shifts), [readout, 2 * readout]])
        return Belief(np.zeros(self.size), np.diag(deviations**2))

    def chain(self, unknowns: Array) -> tuple[Chain, Array]:
        """A chain, and what to add to a schedule's durations before it is asked."""
        return self.dynamics.chain(self._values(unknowns)), self.radian_time * unknowns[self.shifts]

    def predict(self, unknowns: Array, probes: Array) -> tuple[Array, Array]:
        """What each row of durations would measure, and its derivatives in the unknowns."""
        values = self._values(unknowns)
        offset, contrast = unknowns[-2:]
        readings = np.empty(len(probes))
        jacobian = np.empty((len(probes), self.size))
        for k, durations in enumerate(probes + self.radian_time * unknowns[self.shifts]):
            durations = np.where(np.abs(durations) < 1e-9 * self.radian_time, 1e-9 * self.radian_time, durations)
            objective, slopes = self.dynamics.value_and_gradient(values, durations)
            by_shift = self.radian_time * (slopes * values).sum(axis=1) / durations
            readings[k] = offset + (1 + contrast) * objective
            jacobian[k] = *(1 + contrast) * np.append((slopes * self._sizes).sum(axis=0), by_shift), 1, objective
        return readings, jacobian

    def curvature(self, unknowns: Array, durations: Array) -> Array:
        """The second derivative of a reading in the unknowns."""
        ends = [
            self.predict(unknowns + step, durations[None])[1][0] for step in 1e-5 * np.eye(self.size + 1, self.size)
        ]
        differences = (np.array(ends[:-1]) - ends[-1]) / 1e-5
        return (differences + differences.T) / 2

    def fit(self, belief: Belief, probes: Array, readings: Array, shots: Array) -> Belief:
        """The most probable unknowns. A large error of phase has several optima, so a poor fit is retried."""
        best = self._descend(belief, probes, readings, shots)
        rng = np.random.default_rng(len(probes))
        deviations = self.prior().covariance.diagonal()[: self.shifts.start] ** 0.5
        for factors in deviations * rng.normal(size=(_RESTARTS // 2, len(deviations))):
            for sign in (1.5, -1.5) if best.dispersion > _POOR_FIT else ():
                start = Belief(np.pad(sign * factors, (0, self.size - len(factors))), belief.covariance)
                other = self._descend(start, probes, readings, shots)
                if other.dispersion < best.dispersion / 1.2:
                    best = other
        return best

    def implausibility(self, belief: Belief, probes: Array, readings: Array, shots: Array) -> float:
        """About −2 log of how likely a fit is, from its scatter and the size of its errors.

        Readings near 1 weigh as much as those near 0, so that it can be compared with a fit to one minus each.
        """
        share = (shots * readings.clip(0, 1) + 1) / (shots + 2)
        misfits = shots * (readings - self.predict(belief.mean, probes)[0]) ** 2 / (share * (1 - share))
        widest = self.prior(_TERM_SCALES[-1], _SHIFT_SCALES[-1], _READOUT_SCALES[-1], _STRAY_SCALES[-1])
        scatter = len(readings) * np.log(max(misfits.mean(), 1))
        return float(scatter + belief.mean**2 @ (1 / widest.covariance.diagonal()))

    def _descend(self, belief: Belief, probes: Array, readings: Array, shots: Array) -> Belief:
        """Gauss-Newton steps from the unknowns of `belief`."""
        mean = belief.mean
        dispersion = belief.dispersion
        predicted, jacobian = self.predict(mean, probes)
        for iteration in range(_ITERATIONS):
            weights = shots / variance((predicted + readings) / 2 if iteration == 0 else predicted) / dispersion
            information = (jacobian.T * weights) @ jacobian
            pull = (jacobian.T * weights) @ (readings - predicted) + information @ mean
            precision = self._likeliest_precision(information, pull)
            covariance = np.linalg.inv(information + np.diag(precision))
            step = covariance @ pull - mean
            cost = weights @ (readings - predicted) ** 2 + precision @ mean**2
            for share in (1, 0.3, 0.1, 0.01):
                trial = mean + share * step
                predicted, jacobian = self.predict(trial, probes)
                gain = cost - weights @ (readings - predicted) ** 2 - precision @ trial**2
                if gain > 0:
                    break
            mean = trial
            fitted = np.trace(covariance @ information)
            # A few imagined readings of the expected scatter keep the estimate sane while the real ones are few.
            misfit = dispersion * weights @ (readings - predicted) ** 2
            before = dispersion
            dispersion = (misfit + 8) / (max(len(probes) - fitted, 0) + 8)
            if gain < 0.1 and abs(np.log(dispersion / before)) < 0.2:
                break
        return Belief(mean, covariance, dispersion)

    def _likeliest_precision(self, information: Array, pull: Array) -> Array:
        options = []
        unexpected = enumerate(_SHIFT_SCALES), enumerate(_READOUT_SCALES), enumerate(_STRAY_SCALES[: 1 + self._strays])
        for terms, (i, shifts), (j, readout), (k, stray) in product(_TERM_SCALES, *unexpected):
            precision = 1 / self.prior(terms, shifts, readout, stray).covariance.diagonal()
            total = information + np.diag(precision)
            evidence = pull @ np.linalg.solve(total, pull) - np.linalg.slogdet(total)[1] + np.log(precision).sum()
            options.append((evidence / 2 - _OCCAM * (i + j + k), precision))
        return max(options, key=lambda option: option[0])[1]

    def _values(self, unknowns: Array) -> Array:
        return self._nominal + self._sizes * unknowns[: self.shifts.start]


def variance(readings: Array) -> Array:
    """Of one shot that counts failures. It is kept from 0, where a small error of the model would weigh too much."""
    share = np.clip(readings, 0.005, 0.5)
    return share * (1 - share)


def _terms(drift: Operator) -> list[Operator]:
    """The Pauli strings of a drift on qubits, or else its entries. None if it has one, or very many."""
    size = drift.shape[0]
    terms: list[Operator] = []
    strings = pauli_strings(drift, _MAX_TERMS)
    if strings is not None:
        terms = [PauliOperator(strings.where([t]), size) for t in np.flatnonzero(strings.flips | strings.signs)]
        terms = terms if isinstance(drift, PauliOperator) or size > 256 else [dense(term) for term in terms]
    elif size <= _MAX_TERMS:
        matrix = dense(drift)
        units = np.eye(size, dtype=bool)
        pairs = (np.outer(units[j], units[k]) for j, k in np.argwhere(np.triu(matrix)))
        terms = [matrix * (pair | pair.T) for pair in pairs]
    return terms if 1 < len(terms) <= _MAX_TERMS else []


def _hermitian_basis(size: int) -> list[Operator]:
    """Orthogonal Hermitian matrices, as large as Pauli strings in the mean square."""
    units = np.eye(size**2).reshape(-1, size, size)
    return list(size**0.5 * ((1 + 1j) * units + (1 - 1j) * units.mT) / 2)
