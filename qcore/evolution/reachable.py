"""The smallest subspace that holds the initial state and that the Hamiltonians never leave."""

from collections.abc import Sequence

import numpy as np

from qcore._support.arrays import Array, Block, Operator
from qcore.operators import apply, eigenvalue_bounds

_OPERATIONS = 300  # to a unit of work
_NEW = 1e-9  # a direction that an operator of norm 1 reaches more weakly than this may be floating-point error
_MOST_LEAKAGE = 1e-10  # radians by which the operators may turn a state out of the subspace in the whole duration


def reachable_basis(operators: Sequence[Operator], initial: Block, duration: float, work: float) -> Array | None:
    """Orthonormal blocks that span it, K × d × m. None if it is everything, or if `work` does not find it."""
    most = min(initial.size - 1, int((_OPERATIONS * work / initial.size / len(operators)) ** 0.5))
    norms = np.array([max(map(abs, eigenvalue_bounds(operator))) or 1.0 for operator in operators])
    basis = initial.reshape(1, -1) / np.linalg.norm(initial)
    fresh = basis
    while len(fresh):
        if len(basis) > most or (len(fresh) * len(operators)) ** 2 * initial.size > _OPERATIONS * work:
            return None
        images = np.vstack(
            [_outside(basis, h, fresh, initial.shape) / n for h, n in zip(operators, norms, strict=True)]
        )
        _, sizes, directions = np.linalg.svd(images, full_matrices=False)
        fresh = directions[sizes > _NEW]
        basis = np.vstack([basis, fresh])
    # What is slight beside a large operator may still turn the state far, given the time.
    leakage = duration * sum(np.linalg.norm(_outside(basis, h, basis, initial.shape), 2) for h in operators)
    if leakage > _MOST_LEAKAGE:
        return None
    return basis.reshape(-1, *initial.shape)


def _outside(basis: Array, operator: Operator, rows: Array, shape: tuple[int, ...]) -> Array:
    """The parts of the images of `rows` that `basis` does not span."""
    images = np.array([apply(operator, row.reshape(shape)).ravel() for row in rows])
    for _ in range(2):  # once leaves floating-point errors of the images' size
        images -= (images @ basis.conj().T) @ basis
    return images
