"""Free phases: the rotations exp(−i Σ θ_k G_k) after a gate, which an instrument applies for nothing."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from qcore._support.arrays import NOISE, Array, Block
from qcore.objectives.angles import AngleSpace, Expansion, descend, widths_of


class FreePhases:
    """Commuting generators in their common eigenbasis: G_k = basis · diag(levels[k]) · basis†."""

    _last = (b"", np.zeros(0))

    def __init__(self, matrices: Sequence[Array], size: int) -> None:
        for k, matrix in enumerate(matrices):
            if len(matrix) != size:
                raise ValueError(f"free_phases[{k}] must have shape {(size, size)}, but has {matrix.shape}.")
        units = [matrix / (np.abs(matrix).max() or 1) for matrix in matrices]
        for (j, a), (k, b) in combinations(enumerate(units), 2):
            if np.abs(a @ b - b @ a).max() > NOISE:
                raise ValueError(f"free_phases must commute, but free_phases[{j}] and free_phases[{k}] do not.")
        # A random sum of the generators has no degeneracy that they do not all share.
        mixture = np.tensordot(np.random.default_rng(0).uniform(1, 2, len(units)), units, 1)
        self.basis = np.linalg.eigh(mixture)[1].astype(complex)
        self.levels = np.array([(self.basis.conj() * (matrix @ self.basis)).sum(axis=0).real for matrix in matrices])

    @cached_property
    def space(self) -> AngleSpace:
        """The range of the angles."""
        return AngleSpace(self.levels)

    def best(self, target: Block, final: Block) -> tuple[Array, Block]:
        """The angles that bring `target` nearest to `final`, and the target after them."""
        coefficients = self.coefficients(target, final)[None] / target.shape[1]
        known, angles = self._last  # a Hessian asks twice about one state
        if known != coefficients.tobytes():
            angles = self._best_angles(coefficients)
            self._last = (coefficients.tobytes(), angles)
        return angles, self.turned(target, angles)

    def _best_angles(self, coefficients: Array) -> Array:
        if self.space.frequencies.shape == (1, 2):  # two terms need only be aligned
            first, second = coefficients[0]
            return self.space.angles(np.angle(first * second.conjugate()) / np.diff(self.space.frequencies[0]))

        def loss(point: Array) -> Expansion:
            return Expansion(*(-part[0] for part in self.space.sizes(coefficients, point)))

        peaks = self.space.peaks(coefficients, lambda sizes: sizes[0])
        minima = [descend(loss, peak, self.space.spacing) for peak in peaks]
        point, _ = min(minima, key=lambda minimum: round(minimum[1], 15))
        return self.space.angles(point)

    def coefficients(self, target: Block, final: Block) -> Array:
        """The c_g with ⟨turned target, final⟩ = Σ_g c_g exp(i θ · L_g)."""
        inverse = self.basis.conj().T
        return self.space.grouped(((inverse @ target).conj() * (inverse @ final)).sum(axis=1))

    def turned(self, block: Block, angles: Array) -> Block:
        """exp(−i Σ θ_k G_k) · block."""
        return self.basis @ (np.exp(-1j * angles @ self.levels)[:, None] * (self.basis.conj().T @ block))

    def generated(self, block: Block) -> Array:
        """G · block for the identity and for each generator, up to scale and offset."""
        return self.basis @ (self._directions[:, :, None] * (self.basis.conj().T @ block))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FreePhases):
            return NotImplemented
        return np.array_equal(self.levels, other.levels) and np.array_equal(self.basis, other.basis)

    @cached_property
    def _directions(self) -> Array:
        heights = self.levels - self.levels.min(axis=1, keepdims=True)
        return np.vstack([np.ones(len(self.basis)), heights / widths_of(self.levels)])
