"""Operators that are sums of commuting Pauli strings, which exponentiate term by term."""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import sparse

from ..arrays import Array, Block, Operator

_MAX_TERMS = 4096


class PauliSum(NamedTuple):
    """Σ_t weights[t] P_t. On the qubit of bit b, P_t is X if flips[t] has that bit, Z if signs[t] has, Y if both."""

    flips: Array
    signs: Array
    weights: Array


def commuting_paulis(operator: Operator) -> PauliSum | None:
    """The Pauli strings of `operator` if it acts on qubits and they all commute, else None."""
    size = operator.shape[0]
    if size & (size - 1):
        return None
    entries = sparse.coo_array(operator)
    masks = entries.row ^ entries.col
    flips, signs, weights = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    noise = 1e-15 * np.abs(entries.data).max(initial=0)
    for flip in np.flatnonzero(np.bincount(masks)):
        chosen = masks == flip
        band = np.zeros(size, entries.dtype)
        band[entries.col[chosen]] = entries.data[chosen]
        spectrum = _walsh_hadamard(band) / size
        found = np.flatnonzero(np.abs(spectrum) > noise)
        if len(flips) + len(found) > _MAX_TERMS:
            return None
        flips, signs = np.append(flips, np.full(len(found), flip)), np.append(signs, found)
        weights = np.append(weights, (spectrum[found] * (-1j) ** np.bitwise_count(flip & found)).real)
        if (np.bitwise_count((flip & signs) ^ (found[:, None] & flips)) % 2).any():
            return None
    return PauliSum(flips, signs, weights)


def rotate(paulis: PauliSum, duration: float, block: Block) -> Block:
    """exp(−i duration Σ_t w_t P_t) · block."""
    angles = duration * paulis.weights
    sines = -1j * np.sin(angles) * 1j ** np.bitwise_count(paulis.flips & paulis.signs)
    return _rotate(paulis.flips, paulis.signs, np.cos(angles), sines, block.copy())


@njit(cache=True)
def _rotate(flips: Array, signs: Array, cosines: Array, sines: Array, block: Block) -> Block:
    rotated = np.empty_like(block)
    for t in range(len(flips)):
        for row in range(len(block)):
            partner = row ^ flips[t]
            parity = partner & signs[t]
            for shift in (16, 8, 4, 2, 1):
                parity ^= parity >> shift
            sine = -sines[t] if parity & 1 else sines[t]
            for column in range(block.shape[1]):
                rotated[row, column] = cosines[t] * block[row, column] + sine * block[partner, column]
        block, rotated = rotated, block
    return block


def _walsh_hadamard(vector: Array) -> Array:
    for _ in range(len(vector).bit_length() - 1):
        vector = np.concatenate([vector[::2] + vector[1::2], vector[::2] - vector[1::2]])
    return vector
