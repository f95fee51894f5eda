"""The paper's four physical systems, at any size. The first qubit is the leftmost Kronecker factor."""

from functools import reduce
from itertools import combinations

import numpy as np

from qcore._support import capacity, checks
from qcore._support.arrays import Array, OperatorLike
from qcore.interop.convert import as_dense
from qcore.objectives import Energy, Gate
from qcore.operators import dense
from qcore.problem import Problem

X = np.array([[0.0, 1], [1, 0]])
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1.0, -1])
_MOST_DENSE_QUBITS = 6


def couplings(qubits: int, seed: int) -> Array:
    """The upper triangle J_ij of `qubits` spins, uniform in [−1, 1] as the authors drew it; all 1 for `seed` 0."""
    qubits = checks.whole("qubits", qubits, 2)
    seed = checks.whole("seed", seed, 0)
    capacity.require_memory(f"The couplings of {qubits:,} qubits", 8 * qubits**2)
    matrix = np.zeros((qubits, qubits))
    for i, j in combinations(range(qubits), 2):
        stream = np.random.RandomState(seed * (100 * qubits**2 * (i * qubits + j) + 1) % 2**32)
        matrix[i, j] = 2 * stream.rand() - 1 if seed else 1
    return matrix


def ising_problem(qubits: int, seed: int, duration: float, *, sparse: bool | None = None) -> Problem:
    """The paper's energy problem [Eq. (42)]: reach the ground state of a spin glass from |+…+⟩.

    One of two controls is on at a time: the mixer −Σ_i X_i, or the cost Σ_i<j J_ij Z_i Z_j.

    Parameters
    ----------
    qubits : int
        The number of spins, at least 2.
    seed : int
        Draws the couplings J_ij from [−1, 1]. Seeds 1 to 5 give the paper's, and 0 makes them all 1.
    duration : float
        The total time, in units of 1 / J.
    sparse : bool, optional
        Whether the operators are Pauli sums, and not matrices. By default they are above 6 qubits.

    Returns
    -------
    Problem
        Its objective is an `Energy`.

    Examples
    --------
    >>> ising_problem(qubits=3, seed=1, duration=2.0)
    Problem(Energy, dimension 8, 2 exclusive controls, duration 2)
    """
    qubits = checks.whole("qubits", qubits, 2)
    if sparse is None:
        sparse = qubits > _MOST_DENSE_QUBITS
    capacity.require_dimension(f"an Ising problem on {qubits} qubits", 2**qubits, is_dense=not sparse)
    return _ising(couplings(qubits, seed), duration, sparse)


def cnot_problem(duration: float) -> Problem:
    """The paper's CNOT [Eq. (43)] on two coupled spins, by fields on the first.

        H = X₁X₂ + Y₁Y₂ + Z₁Z₂ + u₁ X₁ + u₂ Y₁

    Parameters
    ----------
    duration : float
        The total time, in units of the inverse coupling.

    Returns
    -------
    Problem
        Its objective is a `Gate`.

    Examples
    --------
    >>> cnot_problem(7.5)
    Problem(Gate, dimension 4, 2 free controls, duration 7.5)
    """
    drift = sum(np.kron(pauli, pauli) for pauli in (X, Y, Z))
    controls = [_on(2, {0: X}), _on(2, {0: Y})]
    cnot = np.eye(4)[[0, 1, 3, 2]]
    return Problem(drift, controls, duration, Gate(cnot), names=["X1", "Y1"])


def not_problem(duration: float) -> Problem:
    """The paper's NOT [Eq. (44)] on the lower two levels of a qutrit, without leaking into the third.

        H = 2π |2⟩⟨2| + u₁ (a + a†) / 2 + u₂ i (a† − a) / 2,  with a = |0⟩⟨1| + √2 |1⟩⟨2|

    Parameters
    ----------
    duration : float
        The total time, in units of the inverse Rabi frequency.

    Returns
    -------
    Problem
        Its objective is a `Gate` that ignores what becomes of |2⟩.

    Examples
    --------
    >>> not_problem(4.0)
    Problem(Gate, dimension 3, 2 free controls, duration 4)
    """
    drift = np.diag([0, 0, 2 * np.pi])
    lowering = np.diag([1, np.sqrt(2)], 1) / 2
    controls = [lowering + lowering.T, 1j * (lowering.T - lowering)]
    goal = Gate([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    return Problem(drift, controls, duration, goal, names=["in-phase", "quadrature"])


def gmon_problem(target: OperatorLike, duration: float) -> Problem:
    """The paper's circuit compilation [Eq. (45)], on superconducting gmon qubits in a grid of two columns.

    One control is on at a time: a qubit's charge drive 0.2π X, its flux drive 3π |1⟩⟨1|, or the coupler 0.1π X X
    between two neighbours.

    Parameters
    ----------
    target : array, shape (2^q, 2^q)
        The unitary to make. A Qiskit circuit will do.
    duration : float
        The total time, in the inverse unit of those strengths.

    Returns
    -------
    Problem
        Its objective is a `Gate`.

    Examples
    --------
    >>> gmon_problem(np.diag([1, 1, 1, -1]), 10.0).names
    ('charge 1', 'flux 1', 'charge 2', 'flux 2', 'coupler 1-2')
    """
    unitary = as_dense("target", target)
    qubits = len(unitary).bit_length() - 1
    if len(unitary) != 2**qubits or not qubits:
        raise ValueError(f"target must act on qubits, but has dimension {len(unitary)}.")
    controls = {}
    for j in range(qubits):
        controls[f"charge {j + 1}"] = 0.2 * np.pi * _on(qubits, {j: X})
        controls[f"flux {j + 1}"] = 3 * np.pi * _on(qubits, {j: np.diag([0.0, 1])})
    horizontal = [(a, a + 1) for a in range(0, qubits - 1, 2)]
    vertical = [(a, a + 2) for column in (0, 1) for a in range(column, qubits - 2, 2)]
    for a, b in horizontal + vertical:
        controls[f"coupler {a + 1}-{b + 1}"] = 0.1 * np.pi * _on(qubits, {a: X, b: X})
    return Problem(None, list(controls.values()), duration, Gate(unitary), exclusive=True, names=list(controls))


# These two are not the paper's. They grow to the sizes on which speed is measured.


def qaoa_problem(qubits: int, duration: float) -> Problem:
    """An energy problem of `duration` on a ring of `qubits` spins, in which opposite spins are coupled too."""
    distances = np.arange(qubits) - np.arange(qubits)[:, None]
    is_coupled = np.isin(distances, (1, qubits // 2, qubits - 1))
    return _ising(couplings(qubits, 1) * is_coupled, duration, sparse=True)


def fourier_problem(kind: str, qubits: int, duration: float) -> Problem:
    """The Fourier transform on a chain of `qubits` spins, within `duration`.

    A chain of the `kind` "Heisenberg" is driven at one end, and one of the kind "Ising" everywhere.
    """
    bonds = range(qubits - 1)
    if checks.one_of("kind", kind, ("Heisenberg", "Ising")) == "Ising":
        drift = sum(_on(qubits, {i: Z, i + 1: Z}) for i in bonds) / 2
        drives = [2 * _on(qubits, {i: pauli}) for i in range(qubits) for pauli in (X, Y)]
    else:
        drift = sum(_on(qubits, {i: pauli, i + 1: pauli}) for i in bonds for pauli in (X, Y, Z))
        drives = [3 * _on(qubits, {0: pauli}) for pauli in (X, Y)]
    return Problem(drift, drives, duration, Gate(np.fft.ifft(np.eye(2**qubits), norm="ortho")))


def _ising(strengths: Array, duration: float, sparse: bool) -> Problem:
    from qcore.operators.pauli import PauliOperator, PauliSum  # the other systems do without Pauli sums

    qubits = len(strengths)
    size = 2**qubits
    bits = 2 ** np.arange(qubits)[::-1]
    first, second = np.triu_indices(qubits, 1)
    pairs = bits[first] | bits[second]
    mixer = PauliOperator(PauliSum(flips=bits, signs=0 * bits, weights=-np.ones(qubits)), size)
    cost = PauliOperator(PauliSum(flips=0 * pairs, signs=pairs, weights=strengths[first, second]), size)
    controls = [mixer, cost] if sparse else [dense(mixer), dense(cost)]
    goal = Energy(controls[1], np.full(size, size**-0.5))
    return Problem(None, controls, duration, goal, exclusive=True, names=["mixer", "cost"])


def _on(qubits: int, factors: dict[int, Array]) -> Array:
    """The operator that has `factors` on the qubits that they name, and the identity on the others."""
    return reduce(np.kron, [factors.get(i, np.eye(2)) for i in range(qubits)])
