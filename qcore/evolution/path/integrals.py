"""Costs that are read off A(ω) = ∫ exp(iωt) U(t)† B U(t) dt, for an operator B on a closed system.

In the eigenbasis of a segment, its part of A is B times a sinc, entry by entry. So nothing is discretized.

A longer segment s adds the integrand at its end, b_s. It also delays and turns the part R_s of all later segments:

    ∂A/∂τ_s = b_s + L_s R_s,  where  L_s X = iωX + i [U† H_s U, X],  and  ∂²A/∂τ_r∂τ_s = L_r ∂A/∂τ_s  for r ≤ s.

Arrays have the axes (segment, row, column, frequency).
"""

import cmath
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy.special import spherical_jn

from qcore._support import capacity
from qcore._support.arrays import Array
from qcore._support.interrupts import poll
from qcore._support.kernels import kernel
from qcore.evolution.chains import Chain, as_real_rows, require_hessian_memory
from qcore.evolution.dynamics import with_drift
from qcore.evolution.path import Term
from qcore.operators import centred, dense
from qcore.problem import Problem

_ENTRIES = 2**17  # of the arrays for one band of frequencies
_ARRAYS = 12  # of that size that a derivative holds
_SMALL = 1e-3  # radians, below which a sinc comes from its series
_DEGENERATE = 1e-5  # radians between two levels, below which a divided difference gives way to a derivative


class Integral(Term):
    """A cost J(A) of the `operator` B at the frequencies `omega`. With `control`, B has that one's value as a factor.

    A is given in the eigenbasis of the mean density matrix ρ of the inputs, whose eigenvalues are `populations`.
    """

    degree: int  # 1 if J is linear in A, and 2 if it is quadratic

    def __init__(self, problem: Problem, operator: Array, omega: Array, control: int | None = None) -> None:
        self.generators = np.array([dense(centred(each)[1]) for each in problem.generators], complex)
        self.operator = operator
        self.omega = omega
        self.control = control
        self.integrals = len(omega)
        inputs = problem.objective.initial / np.linalg.norm(problem.objective.initial)
        self.populations, self.first_frame = np.linalg.eigh(inputs @ inputs.conj().T)

    @abstractmethod
    def costate(self, integral: Array, band: slice) -> Array:
        """The array Λ with dJ = Re ⟨Λ, dA⟩, where `integral` is A at the frequencies omega[band]."""

    def chain(self, values: Array) -> "IntegralChain":
        return IntegralChain(self, values)

    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        return self.chain(values).amplitude_gradient(durations)


class IntegralChain(Chain):
    """The cost `term` of the segments `values`."""

    def __init__(self, term: Integral, values: Array) -> None:
        self._entries = len(values) * term.operator.size
        capacity.require_memory(f"A cost along {len(values):,} segments", 16 * _ARRAYS * self._entries)
        self._term = term
        self._energies, self._bases = np.linalg.eigh(np.tensordot(with_drift(values), term.generators, 1))
        self._gaps = self._energies[:, :, None] - self._energies[:, None]
        inverses = self._bases.conj().mT
        self._first_frame = inverses[0] @ term.first_frame
        self._overlaps = inverses[1:] @ self._bases[:-1]
        self._operators = self._acting = inverses @ term.operator @ self._bases
        if term.control is not None:
            self._acting = self._operators * values[:, term.control, None, None]

    def integrals(self, durations: Array) -> Iterator[tuple[slice, Array]]:
        """A, for one band of frequencies after another."""
        frames = self._frames(durations)
        for band, parts in self._sincs(durations):
            parts *= self._acting[..., None]  # in place, since fresh memory would take longer than the arithmetic
            yield band, _turned(parts, frames, out=parts).sum(axis=0)

    def value(self, durations: Array) -> float:
        return max(0.0, sum(self._read(total, band)[0] for band, total in self.integrals(durations)))

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        return self._differentiate(durations, with_hessian=False)[:2]

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        require_hessian_memory(len(durations), 0)
        value, gradient, upper = self._differentiate(durations, with_hessian=True)
        return value, gradient, np.triu(upper) + np.triu(upper, 1).T

    def amplitude_gradient(self, durations: Array) -> tuple[float, Array]:
        """The cost, and its derivative in the values. One response matrix for each segment serves all controls."""
        term = self._term
        frames = self._frames(durations)
        lengths = durations[:, None, None]
        starts = (durations.cumsum() - durations)[:, None, None, None]
        angles = self._gaps * lengths
        is_degenerate = np.abs(angles) < _DEGENERATE
        acting = self._acting[..., None]
        value = 0.0
        slopes = np.zeros((len(durations), len(term.generators) - 1))
        responses = np.zeros_like(frames)
        for band, sincs in self._sincs(durations):
            parts = _turned(acting * sincs, frames)
            cost, costate = self._read(parts.sum(axis=0), band)
            value += cost
            costates = _turned(costate[None], frames.conj().mT)
            # A change of H_s turns all later parts.
            later = _bracket(costates, _turned(_later(parts), frames.conj().mT))
            responses -= 1j * later * lengths * np.exp(-0.5j * angles) * np.sinc(angles / (2 * np.pi))
            # Within the segment, it gives a divided difference of the sinc, or between equal levels its derivative.
            turns = angles[..., None] + term.omega[band] * lengths[..., None]
            centres = np.exp(1j * term.omega[band] * starts + 0.5j * turns) * lengths[..., None]
            moments = lengths[..., None] / 2 * (sincs + 1j * centres * spherical_jn(1, turns / 2))
            apart = _bracket(costates * sincs.conj(), acting) - _bracket(costates, acting * sincs)
            close = _bracket(costates * moments.conj(), acting) + _bracket(costates, acting * moments)
            responses += np.where(is_degenerate, -0.5j * close, apart / np.where(is_degenerate, 1, self._gaps))
            if term.control is not None:
                slopes[:, term.control] += np.einsum("sabk,sab,sabk->s", costates.conj(), self._operators, sincs).real
        responses = self._bases @ responses @ self._bases.conj().mT
        return max(0.0, value), slopes + as_real_rows(responses) @ as_real_rows(term.generators[1:]).T

    def _differentiate(self, durations: Array, with_hessian: bool) -> tuple[float, Array, Array]:
        """Only the upper triangle of this Hessian is right."""
        term = self._term
        frames = self._frames(durations)
        inverses = frames.conj().mT
        hamiltonians = inverses @ (self._energies[:, :, None] * frames)
        at_the_ends = inverses @ (self._acting * np.exp(1j * self._gaps * durations[:, None, None])) @ frames
        ends = durations.cumsum()[:, None, None, None]
        value = 0.0
        gradient = np.zeros(len(durations))
        hessian = np.zeros((len(durations),) * 2 * with_hessian)
        for band, sincs in self._sincs(durations):
            omega = term.omega[band]
            parts = _turned(self._acting[..., None] * sincs, frames)
            cost, costate = self._read(parts.sum(axis=0), band)
            tangents = at_the_ends[..., None] * np.exp(1j * omega * ends) + _moved(_later(parts), hamiltonians, omega)
            value += cost
            gradient += as_real_rows(tangents) @ as_real_rows(costate[None])[0]
            if with_hessian:
                readers = -_moved(costate[None], hamiltonians, omega)
                if term.degree == 2:
                    readers += term.costate(tangents, band)
                hessian += as_real_rows(readers) @ as_real_rows(tangents).T
        return max(0.0, value), gradient, hessian

    def _read(self, integral: Array, band: slice) -> tuple[float, Array]:
        costate = self._term.costate(integral, band)
        return float(np.vdot(costate, integral).real) / self._term.degree, costate

    def _frames(self, durations: Array) -> Array:
        """U at the start of each segment, in that segment's eigenbasis."""
        steps = self._overlaps * np.exp(-1j * self._energies * durations[:, None])[:-1, None]
        frames = [self._first_frame]
        for step in steps:
            frames.append(step.dot(frames[-1]))
        return np.array(frames)

    def _sincs(self, durations: Array) -> Iterator[tuple[slice, Array]]:
        """For each band, ∫ exp(iωt) exp(i (E_a − E_b) (t − start)) dt over each segment."""
        width = max(1, _ENTRIES // self._entries)
        for first in range(0, len(self._term.omega), width):
            poll()
            band = slice(first, first + width)
            omega = self._term.omega[band].copy()  # a read-only array would be compiled for once more
            sincs = np.empty((*self._gaps.shape, len(omega)), complex)
            _fill_sincs(self._gaps, np.array(durations, float), omega, sincs)
            yield band, sincs


@kernel(fastmath=True)
def _fill_sincs(gaps: Array, durations: Array, omega: Array, sincs: Array) -> None:
    """The sine of a sum follows from those of its parts, so an entry costs no sine of its own."""
    at_the_centre = np.ones(len(omega), np.complex128)
    half_turns = np.ones(len(omega), np.complex128)
    for s in range(len(durations)):
        half = durations[s] / 2
        for k in range(len(omega)):
            half_turn = cmath.rect(1.0, omega[k] * half)
            at_the_centre[k] *= half_turns[k] * half_turn
            half_turns[k] = half_turn
        for a, b in np.ndindex(gaps.shape[1:]):
            turn = cmath.rect(1.0, gaps[s, a, b] * half)
            for k in range(len(omega)):
                angle = (gaps[s, a, b] + omega[k]) * half
                sinc = (turn * half_turns[k]).imag / angle if abs(angle) > _SMALL else 1 - angle**2 / 6
                sincs[s, a, b, k] = 2 * half * sinc * turn * at_the_centre[k]


def _left(matrices: Array, arrays: Array) -> Array:
    """M X, for each segment and frequency."""
    return (matrices @ arrays.reshape(*arrays.shape[:2], -1)).reshape(-1, *arrays.shape[1:])


def _turned(arrays: Array, frames: Array, out: Array | None = None) -> Array:
    """F† X F."""
    return np.matmul(frames.mT[:, None], _left(frames.conj().mT, arrays), out=out)


def _moved(arrays: Array, hamiltonians: Array, omega: Array) -> Array:
    """L X."""
    return 1j * (omega * arrays + _left(hamiltonians, arrays) - hamiltonians.mT[:, None] @ arrays)


def _later(parts: Array) -> Array:
    """For each segment, the sum of the parts after it."""
    return parts.sum(axis=0) - parts.cumsum(axis=0)


def _bracket(costates: Array, arrays: Array) -> Array:
    """[Λ, X†], summed over the frequencies. Its overlap with any V is that of Λ with [V, X]."""
    arrays = arrays.conj()
    return np.einsum("sabk,scbk->sac", costates, arrays) - np.einsum("sbak,sbck->sac", arrays, costates)
