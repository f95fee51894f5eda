"""The Pauli strings of a matrix. If they commute, they exponentiate term by term."""

import numpy as np
from scipy import sparse

from qcore._support.arrays import Operator
from qcore.operators.pauli import NO_STRINGS, PauliOperator, PauliSum, walsh_hadamard

MAX_TERMS = 4096


def commuting_paulis(operator: Operator) -> PauliSum | None:
    """The Pauli strings of `operator` if it acts on qubits and they all commute, else None."""
    strings = operator.terms if isinstance(operator, PauliOperator) else pauli_strings(operator, MAX_TERMS)
    if strings is None or not strings.commute():
        return None
    return strings


def pauli_strings(operator: Operator, most: int) -> PauliSum | None:
    """The Pauli strings of `operator` if it acts on qubits and has at most `most`, else None."""
    if isinstance(operator, PauliOperator):
        return operator.terms if len(operator.terms.flips) <= most else None
    size = operator.shape[0]
    if size & (size - 1):
        return None
    entries = sparse.coo_array(operator)
    masks = entries.row ^ entries.col
    strings = NO_STRINGS
    noise = 1e-15 * np.abs(entries.data).max(initial=0)
    # The entries at (k ^ flip, k) belong to the strings with that flip, whose signs a Hadamard transform tells apart.
    for flip in np.flatnonzero(np.bincount(masks)):
        chosen = masks == flip
        band = np.zeros(size, entries.dtype)
        band[entries.col[chosen]] = entries.data[chosen]
        spectrum = walsh_hadamard(band) / size
        found = np.flatnonzero(np.abs(spectrum) > noise)
        if len(strings.flips) + len(found) > most:
            return None
        weights = (spectrum[found] * (-1j) ** np.bitwise_count(flip & found)).real
        strings = PauliSum.joined([strings, PauliSum(np.full(len(found), flip), found, weights)])
    return strings
