"""A problem in the form that the bounds need. The numbered steps are those of docs/proofs.md."""

import math
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
from numpy.linalg import eigh, eigvalsh, norm, qr

from qcore._support import capacity
from qcore._support.arrays import Array
from qcore.beyond.drafts import values_of
from qcore.beyond.proofs.boxes import Tables
from qcore.evolution.reachable import reachable_basis
from qcore.operators import dense
from qcore.problem import Problem

_CACHED_ENTRIES = 2**21
_SUBSPACE_WORK = 1e7
_ROUNDING = 2.0**-49  # eight times the spacing of doubles at 1
_norms = partial(norm, ord=2, axis=(-2, -1))


class System:
    """The sequences of `problem` within `max_tv`, and its objective as a function of the residual f = ‖B x‖."""

    def __init__(self, problem: Problem, max_tv: int) -> None:
        start = problem.objective.initial
        size, columns = start.shape
        controls = self.controls = len(problem.controls)
        exclusive = self._exclusive = problem.exclusive
        self._choices = controls - exclusive  # at each switch
        self.switches = max_tv // (1 + exclusive) if self._choices else 0
        #: About the multiplications for one box.
        self.cost = (start.size * size + 10) * (self.switches + 3) ** 2
        capacity.require_memory(f"A proof for max_tv={max_tv}", 16 * self.cost)
        self.sequences = (controls if exclusive else 2**controls) * self._choices**self.switches

        # A symmetry may keep a state in a subspace, where all is smaller.
        identity = np.eye(size, dtype=complex)
        operators = list(map(dense, problem.generators))
        blocks = reachable_basis(operators, start, problem.duration, _SUBSPACE_WORK) if columns == 1 else None
        basis = identity if blocks is None else qr(blocks[:, :, 0].T).Q
        into_basis = basis.conj().T
        self._operators = into_basis @ operators @ basis
        self._start = into_basis @ start / norm(start)

        probe, _, loss = problem.objective.reading()  # step 1
        self._is_gate = loss is None
        if loss is None:
            target = np.asarray(probe).reshape(-1, 1)
            self._scale = norm(target) * norm(start)
            self._end = basis
            self._targets = _real(target.conj().T) / norm(target)
        else:
            levels, vectors = eigh(into_basis @ loss(basis))
            self._scale = np.maximum(1, _norms(loss(identity)))
            self._end = vectors * np.sqrt(levels.clip(0) / self._scale)
            self._targets = np.zeros((2, 2 * self._start.size))

        leak = _norms(operators @ basis - basis @ self._operators).sum() * problem.duration
        turn = _norms(operators).sum() * problem.duration
        #: Step 9: what rounding may have done to a residual, and to an objective.
        self.slack = _ROUNDING * size * (self.switches + 2 + turn) + leak
        self.noise = _ROUNDING * size * self._scale
        self._switch = lru_cache(_CACHED_ENTRIES // size**2)(self._switch_between)

    def residual(self, objective: float) -> float:
        """The residual f at an objective."""
        if self._is_gate:
            return math.sqrt(max(0, 1 - (max(0, 1 - objective) / self._scale) ** 2))
        return math.sqrt(max(0, objective / self._scale))

    def least(self, bound: float) -> float:
        """The objective that a computed `bound` on the residual proves, less the allowances for rounding."""
        square = max(0, bound - self.slack) ** 2
        objective = 1 - self._scale * math.sqrt(1 - square) if self._is_gate else self._scale * square
        return max(0.0, float(objective - self.noise))

    def sequence(self, number: int) -> list[int]:
        """The patterns of a sequence. The digits of its number say which control each switch turns."""
        control, rest = divmod(number, self._choices**self.switches)
        patterns = [1 << control if self._exclusive else control]
        for _ in range(self.switches):
            rest, choice = divmod(rest, self._choices)
            control = (control + 1 + choice) % self.controls
            patterns.append(1 << control if self._exclusive else patterns[-1] ^ 1 << choice)
        return patterns

    def tables(self, patterns: list[int]) -> Tables:
        """What `walk` needs to know about a sequence."""
        switches = [self._switch(*pair) for pair in pairwise([*patterns, patterns[-1]])]
        vectors, turns, overlaps, jumps, frequencies, rates = map(np.array, zip(*switches, strict=True))
        overlaps[-1] = _real(self._end.conj().T @ vectors[-1])
        start = (vectors[0].conj().T @ self._start).reshape(-1, 1)
        column = np.vstack([start.real, start.imag])
        return Tables(column, turns, overlaps, jumps, frequencies, rates, self._targets)

    def _switch_between(self, before: int, after: int) -> tuple:
        """Step 2. A constant in the jump of the Hamiltonian is only a phase, so its spectrum is centred."""
        values = values_of([before, after], self.controls)
        old, new = self._operators[0] + np.tensordot(values, self._operators[1:], 1)
        energies, vectors = eigh(old)
        new_energies, new_vectors = eigh(new)
        low, high = eigvalsh(new - old)[[0, -1]] / 2
        overlap = new_vectors.conj().T @ vectors
        frequencies = new_energies[:, None] - energies - (low + high)
        return vectors, energies / math.tau, _real(overlap), _real(1j * frequencies * overlap), frequencies, high - low


def _real(matrix: Array) -> Array:
    """The real matrix that does the same to real parts followed by imaginary parts."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
