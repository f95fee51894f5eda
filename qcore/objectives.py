"""What to minimize. An objective is an initial block of columns, a value and a costate."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from .arrays import Array, Block, Operator, apply, decade, dense, frozen, is_diagonal
from .convert import NOISE, as_dense, as_hermitian, as_state


class Objective(ABC):
    """A function F of the final block x = U · initial, which is 0 at the goal."""

    initial: Block
    scale = 1.0  # the paper's optimizers see scale · F, and their path depends on it
    floor = 0.0  # what noise in the input leaves of F at the goal
    probe: Block | None = None  # set if F reads x only through ⟨probe, x⟩, as `score` of that overlap

    @abstractmethod
    def value_and_costate(self, final: Block) -> tuple[float, Block]:
        """F and the block λ with dF = Re ⟨λ, dx⟩."""

    @abstractmethod
    def curvature(self, final: Block, tangents: Array) -> Array:
        """The S × S second derivative of F along S × d × m changes of x."""

    def value(self, final: Block) -> float:
        return self.value_and_costate(final)[0]

    def score(self, overlap: complex) -> float:
        raise TypeError(f"{type(self).__name__} has no probe.")


class Gate(Objective):
    """The infidelity 1 − |tr(target† X)| / rank(target), with X = U · initial.

    `target` is a d × d unitary, or a partial isometry for a gate on a subspace. `initial` defaults to the identity.

    >>> Gate([[0, 1, 0], [1, 0, 0], [0, 0, 0]]).rank
    2
    """

    probe: Block

    def __init__(self, target: Any, *, initial: Any = None) -> None:
        self.target = as_dense("target", target)
        rows, columns = self.target.shape
        if initial is None and rows != columns:
            raise ValueError(
                f"target must be square, but has shape {self.target.shape}. "
                "Pad it with zeros, or give the columns that it starts from as `initial`."
            )
        start = np.eye(rows, dtype=complex) if initial is None else as_dense("initial", initial)
        if start.shape != self.target.shape:
            raise ValueError(f"initial must have the target's shape {self.target.shape}, but has {start.shape}.")
        _, singular, right = np.linalg.svd(self.target, full_matrices=False)
        kept = singular > 0.5
        if (gaps := np.abs(singular - kept)).max() > NOISE or not kept.any():
            raise ValueError(
                "target must be unitary or a partial isometry (singular values 1 or 0, not all 0), "
                f"but has the singular value {singular[gaps.argmax()]:.8g}."
            )
        self.rank = int(kept.sum())
        # Only the columns that the target reads need to evolve.
        support = np.eye(columns) if self.rank == columns else right[kept].conj().T
        self.initial, self.probe = frozen(start @ support), frozen(self.target @ support)
        if (gap := np.abs(self.initial.conj().T @ self.initial - np.eye(self.rank)).max()) > 2 * NOISE:
            raise ValueError(f"initial must be unitary where the target acts, but is off by {gap:.3g}.")
        reachable = np.linalg.norm(self.initial @ self.probe.conj().T, "nuc")
        self.floor = self.score(complex(reachable))

    def score(self, overlap: complex) -> float:
        return max(0.0, 1 - abs(overlap) / self.rank)

    def value_and_costate(self, final: Block) -> tuple[float, Block]:
        overlap = complex(np.vdot(self.probe, final))
        # |z| has no derivative at 0; any phase gives a valid subgradient.
        phase = overlap / abs(overlap) if overlap else 1.0
        return self.score(overlap), (-phase / self.rank) * self.probe

    def curvature(self, final: Block, tangents: Array) -> Array:
        overlap = complex(np.vdot(self.probe, final))
        if abs(overlap) < 1e-12:
            return np.zeros((len(tangents), len(tangents)))
        turning = (_overlaps(self.probe, tangents) / overlap).imag
        return turning[:, None] * (turning * (-abs(overlap) / self.rank))


class StateTransfer(Objective):
    """The infidelity 1 − |⟨target_state|ψ⟩|², with ψ = U · initial_state.

    >>> flip = StateTransfer([1, 0], [0, 1])
    >>> flip.value(flip.initial)
    1.0
    """

    probe: Block

    def __init__(self, initial_state: Any, target_state: Any) -> None:
        self.initial = as_state("initial_state", initial_state)
        self.probe = as_state("target_state", target_state)
        if len(self.probe) != len(self.initial):
            raise ValueError(
                f"target_state must have {len(self.initial)} entries like initial_state, but has {len(self.probe)}."
            )

    def score(self, overlap: complex) -> float:
        return max(0.0, 1 - abs(overlap) ** 2)

    def value_and_costate(self, final: Block) -> tuple[float, Block]:
        overlap = complex(np.vdot(self.probe, final))
        return self.score(overlap), (-2 * overlap) * self.probe

    def curvature(self, final: Block, tangents: Array) -> Array:
        changes = _overlaps(self.probe, tangents)
        return -2 * np.outer(changes.conj(), changes).real


class Energy(Objective):
    """The energy ratio (E − E_min) / (E_mean − E_min), with E = ⟨ψ|observable|ψ⟩ and E_mean the mean eigenvalue.

    For a traceless observable this is the paper's 1 − E / E_min. It is 0 in the ground state and can exceed 1.

    >>> goal = Energy([[3, 0], [0, 5]], [0, 1])
    >>> goal.value(goal.initial), goal.energy(0.0)
    (2.0, 3.0)
    """

    def __init__(self, observable: Any, initial_state: Any) -> None:
        self.observable = as_hermitian("observable", observable)
        self.initial = as_state("initial_state", initial_state)
        size = self.observable.shape[0]
        if len(self.initial) != size:
            raise ValueError(f"initial_state must have {size} entries like observable, but has {len(self.initial)}.")
        self.mean = float(self.observable.diagonal().real.mean())
        # Without its offset, the observable loses no digits to cancellation.
        identity = np.eye(size) if isinstance(self.observable, np.ndarray) else sparse.eye_array(size, format="csr")
        self._centred = self.observable - self.mean * identity
        self._depth = -_lowest_eigenvalue(self._centred)
        if self._depth <= 1e-14 * abs(self.mean):
            raise ValueError(f"observable must have two distinct eigenvalues, but all are {self.mean:.6g}.")
        self.minimum = self.mean - self._depth
        self.scale = self._depth / decade(self._depth)

    def energy(self, objective: float) -> float:
        """The energy E at a value of the objective."""
        return self.minimum + objective * self._depth

    def value_and_costate(self, final: Block) -> tuple[float, Block]:
        costate = apply(self._centred, final) * (2 / self._depth)
        return max(0.0, 1 + float(np.vdot(final, costate).real) / 2), costate

    def curvature(self, final: Block, tangents: Array) -> Array:
        rows = tangents[:, :, 0]
        return (rows.conj() @ apply(self._centred, rows.T)).real * (2 / self._depth)


def _overlaps(probe: Block, tangents: Array) -> Array:
    return tangents.reshape(len(tangents), -1) @ probe.conj().ravel()


def _lowest_eigenvalue(operator: Operator) -> float:
    if is_diagonal(operator):
        return float(operator.diagonal().real.min())
    if isinstance(operator, np.ndarray) or operator.shape[0] <= 3:  # too small for Lanczos
        return float(np.linalg.eigvalsh(dense(operator))[0])
    size = abs(operator).max()
    start = np.random.default_rng(0).normal(size=operator.shape[0])
    return float(size * eigsh(operator / size, k=1, which="SA", v0=start, return_eigenvectors=False)[0])
