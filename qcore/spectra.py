"""What is needed of an operator's spectrum, without making a large one dense."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from . import limits
from .arrays import Operator, apply, dense, is_diagonal
from .pauli import PauliOperator


def bounds(operator: Operator) -> tuple[float, float]:
    """An interval around the spectrum: exact for a small dense operator, else Gershgorin's."""
    if isinstance(operator, np.ndarray) and len(operator) <= 256:
        eigenvalues = np.linalg.eigvalsh(operator)
        return eigenvalues[0], eigenvalues[-1]
    if isinstance(operator, PauliOperator):
        levels, reach = (
            np.zeros(1) if operator.levels is None else operator.levels,
            abs(operator.flipping.weights).sum(),
        )
        return levels.min() - reach, levels.max() + reach
    diagonal = operator.diagonal().real
    reach = abs(operator).sum(axis=1) - np.abs(diagonal)
    return (diagonal - reach).min(), (diagonal + reach).max()


def centred(operator: Operator) -> tuple[float, Operator]:
    """The mean eigenvalue, and the operator less that."""
    size = operator.shape[0]
    if isinstance(operator, PauliOperator):
        is_identity = (operator.terms.flips | operator.terms.signs) == 0
        return float(operator.terms.weights[is_identity].sum()), PauliOperator.of(
            operator.terms.where(~is_identity), size
        )
    mean = float((operator.diagonal().real / size).sum())
    identity = np.eye(size) if isinstance(operator, np.ndarray) else sparse.eye_array(size, format="csr")
    return mean, operator - mean * identity


def lowest(operator: Operator) -> float:
    size = operator.shape[0]
    if is_diagonal(operator):
        return float(operator.diagonal().real.min())
    if isinstance(operator, np.ndarray) or size <= 3:  # too small for Lanczos
        return float(np.linalg.eigvalsh(dense(operator))[0])
    limits.require_memory(f"The lowest eigenvalue at dimension {size:,}", 26 * 16 * size)
    scale = max(map(abs, bounds(operator)))
    scaled = LinearOperator(operator.shape, lambda x: apply(operator, x.reshape(-1, 1)) / scale, dtype=complex)
    start = np.random.default_rng(0).normal(size=size)
    return float(scale * eigsh(scaled, k=1, which="SA", v0=start, return_eigenvectors=False)[0])
