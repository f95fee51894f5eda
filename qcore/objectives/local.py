"""Two-qubit gates up to one-qubit gates before and after them.

In the magic basis, the pairs of one-qubit gates are the real rotations, up to a phase. Every gate is there
left · diag(phases) · right, with two such rotations, and the phases hold its Weyl coordinates. Of the gates that are
locally equivalent to a target, the nearest to a given one has that one's rotations. Its phases are the target's, in
some order and with an even number of signs changed: those are the mirror images of the Weyl chamber.
"""

from itertools import permutations

import numpy as np
from scipy.linalg import hadamard, polar

from qcore._support.arrays import NOISE, Array, Block, OperatorLike
from qcore.interop.convert import as_dense

_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / 2**0.5
_PAULIS = np.reshape([0, 1, 1, 0, 0, -1j, 1j, 0, 1, 0, 0, -1], (3, 2, 2))
_GENERATORS = np.vstack([np.kron(_PAULIS, np.eye(2)), np.kron(np.eye(2), _PAULIS)])
_SIGNS = hadamard(4)  # the other even changes of sign differ from these by a global phase
_ORDERS = np.array([*permutations(np.eye(4))])
_ORDERS[:, 0] *= np.linalg.det(_ORDERS)[:, None]  # a reflection is no pair of one-qubit gates
_TURN = np.exp(0.6180339887j)  # any angle that no gate has by design


class LocalGates:
    """The gates that one-qubit gates make of `target`."""

    def __init__(self, target: Block) -> None:
        self._left, phases, self._right = _decomposed(_unitary("With up_to_local, target", target))
        self._images = (_ORDERS**2 @ phases)[:, None] * _SIGNS

    def nearest(self, final: Block) -> Block:
        """The one that is nearest to the unitary `final`, up to a phase."""
        left, phases, right = _decomposed(final)
        return left * self._images[self._best_image(phases)] @ right

    def completing(self, unitary: OperatorLike) -> tuple[Array, Array]:
        """The one-qubit gates before and after `unitary` that bring it nearest to the target."""
        left, phases, right = _decomposed(_unitary("unitary", unitary))
        order, signs = self._best_image(phases)
        before = right.conj().T @ _ORDERS[order] @ self._right
        after = self._left @ _ORDERS[order].T * _SIGNS[signs] @ left.conj().T
        return _factors(before), _factors(after)

    def generated(self, block: Block) -> Array:
        """`block`, and its products from either side with the Pauli operators of each qubit."""
        return np.vstack([[block], _GENERATORS @ block, block @ _GENERATORS])

    def _best_image(self, phases: Array) -> tuple:
        return divmod(abs(self._images @ phases.conj()).argmax(), 4)


def _decomposed(unitary: Block) -> tuple:
    """left, phases and right, with unitary = left · diag(phases) · right. The outer two include the change of basis."""
    gate = _MAGIC.conj().T @ unitary @ _MAGIC
    square = gate.T @ gate
    # The right rotation diagonalizes this square, and so its real part. The turn keeps conjugate eigenvalues apart.
    _, right = np.linalg.eigh((_TURN * square).real)
    right[:, 0] *= np.linalg.det(right)
    phases = np.sqrt(np.diag(right.T @ square @ right))
    phases[0] *= np.linalg.det(gate / phases)  # ±1, so that the left one is a rotation too
    return _MAGIC @ gate @ right / phases, phases, (_MAGIC @ right).conj().T


def _factors(product: Array) -> Array:
    """The one-qubit gates a and b with kron(a, b) = product."""
    first, _, second = np.linalg.svd(product.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    return 2**0.5 * np.reshape([first[:, 0], second[0]], (2, 2, 2))


def _unitary(name: str, value: OperatorLike) -> Block:
    """`value` without the noise in its last digits."""
    matrix = as_dense(name, value)
    unitary, _ = polar(matrix)
    if matrix.shape != (4, 4) or abs(unitary - matrix).max() > NOISE:
        raise ValueError(f"{name} must be a unitary on two qubits, of shape (4, 4), but is\n{matrix}")
    return unitary
