"""The series route for sums of Pauli strings: no matrix, and six states of memory however many steps there are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcore._support import capacity
from qcore._support.arrays import Array, Block, Operator
from qcore._support.interrupts import poll
from qcore._support.kernels import inner_kernel, kernel
from qcore.evolution.fast import chebyshev
from qcore.evolution.fast.chebyshev import Lanes, differentiate_series, sum_series
from qcore.evolution.fast.series import Expansion, Series
from qcore.objectives import Objective
from qcore.operators import is_diagonal
from qcore.operators.pauli import PauliOperator, PauliSum, is_odd

_CHUNK = 512  # rows that stay in the cache while all strings visit them
_ONE_COLUMN = (0,)


class _Terms(NamedTuple):
    """The diagonals and the flipping strings of several operators, and whose each is."""

    levels: Array
    level_owners: Array
    flips: Array
    signs: Array
    factors: Array
    owners: Array


class _Step(NamedTuple):
    """Ĥ = Σ_j weights[j] H_j + shift, whose spectrum lies within ±1."""

    terms: _Terms
    weights: Array
    shift: float


def series_of(operators: Sequence[Operator], bounds: Array) -> "Series | StringSeries":
    """The series route for `operators`, without a matrix if they allow that."""
    others = [operator for operator in operators if not isinstance(operator, PauliOperator)]
    if len(others) < len(operators) and all(map(is_diagonal, others)):
        return StringSeries(operators, bounds)
    return Series(operators, bounds)


class StringSeries(Expansion):
    """For operators that are Pauli sums or diagonal."""

    def __init__(self, operators: Sequence[Operator], bounds: Array) -> None:
        size = operators[0].shape[0]
        strings: dict[int, PauliSum] = {}
        diagonals: dict[int, Array] = {}
        for j, operator in enumerate(operators):
            if isinstance(operator, PauliOperator):
                strings[j] = operator.flipping
                diagonal = operator.levels
            else:
                diagonal = operator.diagonal().real
            if diagonal is not None and diagonal.any():
                diagonals[j] = diagonal
        capacity.require_memory(f"A series at dimension {size:,}", (7 * 16 + 16 * len(diagonals)) * size)
        joined = PauliSum.joined(strings.values())
        self._terms = _Terms(
            levels=np.array(list(diagonals.values())).reshape(-1, size),
            level_owners=np.array(list(diagonals), int),
            flips=joined.flips,
            signs=joined.signs,
            factors=joined.factors.astype(complex),
            owners=np.repeat(list(strings), [len(terms.flips) for terms in strings.values()]),
        )
        super().__init__(bounds, size * (len(diagonals) + len(joined.flips) + 1))

    def propagate(self, weights: Array, durations: Array, block: Block) -> Block:
        columns = np.array(block.T, complex, order="C")
        tails = np.empty(2 * len(block), complex)
        for row, duration, centre, radius in zip(*self.steps(weights, durations), strict=True):
            poll()
            step = _Step(self._terms, row / radius, -centre / radius)
            series = chebyshev.coefficients(duration, centre, radius)
            for state in columns:
                _advance(step, series, state, tails)
        return np.ascontiguousarray(columns.T)

    def value_and_gradient(self, weights: Array, durations: Array, objective: Objective) -> tuple[float, Array]:
        states = self.propagate(weights, durations, objective.initial)
        value, costates = objective.value_and_costate(states)
        states = np.ascontiguousarray(states.T)
        costates = np.ascontiguousarray(costates.T)
        tails, sums = np.empty((2, 2 * states.shape[1]), complex)
        slopes = np.zeros(weights.shape)
        steps = self.steps(weights, durations)
        for k in reversed(range(len(durations))):
            poll()
            row, duration, centre, radius = (part[k] for part in steps)
            step = _Step(self._terms, row / radius, -centre / radius)
            undoing = chebyshev.coefficients(-duration, centre, radius)
            # The step's derivative is Re ⟨state before it, dU† costate after it⟩.
            for state, costate in zip(states, costates, strict=True):
                _advance(step, undoing, state, tails)
                _advance(step, undoing, costate, tails)
                _differentiate(step, undoing.conj(), state, tails, sums, slopes[k])
        return value, slopes / steps.radii[:, None]


@kernel(fastmath=True)
def _advance(step: _Step, series: Array, state: Array, tails: Array) -> None:
    sum_series(_recur, step, series, state, tails, _ONE_COLUMN)


@kernel(fastmath=True)
def _differentiate(step: _Step, series: Array, seed: Array, tails: Array, sums: Array, slopes: Array) -> None:
    differentiate_series(_unwind, step, series, seed, tails, sums, slopes, _ONE_COLUMN)


@inner_kernel
def _recur(
    step: _Step, factor: float, tails: Array, old: int, new: int, weight: complex, state: Array, lanes: Lanes
) -> None:
    size = len(state)
    term = tails[new : new + size]
    _multiply(step, factor, tails[old : old + size], term)
    for row in range(size):
        state[row] += weight * term[row]


@inner_kernel
def _unwind(
    step: _Step, factor: float, tails: Array, sums: Array, upper: int, lower: int, weight: complex, seed: Array,
    slopes: Array, lanes: Lanes,
) -> None:  # fmt: skip
    size = len(seed)
    term = tails[lower : lower + size]
    adjoint = sums[upper : upper + size]
    next_adjoint = sums[lower : lower + size]
    _add_slopes(step.terms, factor, adjoint, term, slopes)
    _multiply(step, 2.0, term, tails[upper : upper + size])
    _multiply(step, factor, adjoint, next_adjoint)
    for row in range(size):
        next_adjoint[row] += weight * seed[row]


@inner_kernel
def _add_slopes(terms: _Terms, factor: float, left: Array, right: Array, slopes: Array) -> None:
    """slopes[j] += factor Re ⟨left, H_j right⟩."""
    rows = range(np.uint64(len(left)))
    for j in range(len(terms.levels)):
        levels = terms.levels[j]
        total = 0.0
        for row in rows:
            total += levels[row] * (left[row].real * right[row].real + left[row].imag * right[row].imag)
        slopes[terms.level_owners[j]] += factor * total
    for t in range(len(terms.flips)):
        flip = np.uint64(terms.flips[t])
        sign = np.uint64(terms.signs[t])
        overlap = 0j
        for row in rows:
            product = left[row ^ flip].conjugate() * right[row]
            overlap += -product if sign and is_odd(np.int64(row & sign)) else product
        slopes[terms.owners[t]] += factor * (terms.factors[t] * overlap).real


@inner_kernel
def _multiply(step: _Step, factor: float, old: Array, new: Array) -> None:
    """new ← factor Ĥ old − new."""
    terms, weights, shift = step
    for start in range(0, len(old), _CHUNK):
        rows = range(np.uint64(start), np.uint64(min(start + _CHUNK, len(old))))
        for row in rows:
            new[row] = factor * shift * old[row] - new[row]
        for j in range(len(terms.levels)):
            levels = terms.levels[j]
            weight = factor * weights[terms.level_owners[j]]
            for row in rows:
                new[row] += weight * levels[row] * old[row]
        for t in range(len(terms.flips)):
            flip = np.uint64(terms.flips[t])
            sign = np.uint64(terms.signs[t])
            scale = factor * weights[terms.owners[t]] * terms.factors[t]
            if scale != 0:
                for row in rows:
                    term = scale * old[row ^ flip]
                    new[row] += -term if sign and is_odd(np.int64((row ^ flip) & sign)) else term
