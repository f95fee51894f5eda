"""Other ways to compute what qcore does, for the benchmark."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qcore._support.arrays import Array, bits_of
from qcore.objectives import Energy, Gate
from qcore.operators import dense
from qcore.operators.pauli import PauliOperator
from qcore.problem import Problem
from qcore.schedule import Schedule

_NEEDS = "The benchmark needs the extra `benchmark`: pip install '.[benchmark]'"


def qtrl_gradient(problem: Problem, steps: int) -> Callable[[Array], Array]:
    """The gradient of a gate problem by qutip-qtrl, as a function of the amplitudes."""
    assert isinstance(problem.objective, Gate)
    matrices = [*map(dense, problem.generators), np.eye(problem.dimension), problem.objective.target]
    return _qtrl(problem, steps, matrices, dyn_type="UNIT", fid_params={"phase_option": "PSU"})[0]


def qtrl_open_gradient(problem: Problem, steps: int) -> tuple[Callable[[Array], Array], Callable[[], Array]]:
    """The gradient of qutip-qtrl's open-system GRAPE, and the map that it last evolved, flattened by rows."""
    from qutip import Qobj, liouvillian

    assert isinstance(problem.objective, Gate)
    size, target = problem.dimension, problem.objective.target
    drift, *controls = (Qobj(dense(operator)) for operator in problem.generators)
    generators = [liouvillian(drift, [*map(Qobj, problem.collapse)]), *map(liouvillian, controls)]
    matrices = [*(generator.full() for generator in generators), np.eye(size**2), np.kron(target.conj(), target)]
    gradient, peer = _qtrl(problem, steps, matrices, dyn_type="GEN_MAT")
    by_rows = np.arange(size**2).reshape(size, size).T.ravel()
    return gradient, lambda: peer.full_evo.full()[np.ix_(by_rows, by_rows)]


def lightning_gradient(problem: Problem, schedule: Schedule) -> Callable[[], Array]:
    """The gradient in the durations by Lightning's adjoint method, for a mixer and a ZZ cost that start from |+…+⟩."""
    try:
        import pennylane as qml
    except ImportError:
        raise ValueError(_NEEDS) from None
    goal, (mixer, cost), qubits = problem.objective, problem.controls, problem.dimension.bit_length() - 1
    assert isinstance(goal, Energy) and isinstance(mixer, PauliOperator) and isinstance(cost, PauliOperator)

    layers: list[list[tuple[Any, list[int], float]]] = [
        [(qml.RX, bits_of(bits), 2 * weight) for bits, _, weight in zip(*mixer.terms, strict=True)],
        [(qml.IsingZZ, bits_of(bits), 2 * weight) for _, bits, weight in zip(*cost.terms, strict=True)],
    ]
    steps: list[Any] = [(s, *term) for s, j in enumerate(schedule.values.argmax(axis=1)) for term in layers[j]]
    gates = [*map(qml.H, range(qubits)), *(gate(rate * schedule.durations[s], on) for s, gate, on, rate in steps)]
    energy = qml.Hamiltonian(cost.terms.weights, [qml.prod(*map(qml.Z, bits_of(bits))) for bits in cost.terms.signs])
    tape = qml.tape.QuantumScript(gates, [qml.expval(energy)], trainable_params=list(range(len(steps))))
    device, segments, rates = qml.device("lightning.qubit", wires=qubits), [s[0] for s in steps], [s[3] for s in steps]
    return lambda: (
        np.bincount(segments, np.ravel(device.execute_and_compute_derivatives(tape)[1]) * rates) / -goal.minimum
    )


def plain_marquardt(problem: Problem, tv: int, seed: int, goal: float = 1e-10) -> float:
    """The textbook method for a full gate: one random sequence, the whole Jacobian, the normal equations."""
    assert isinstance(problem.objective, Gate)
    rng, (drift, *controls), target = np.random.default_rng(seed), problem.generators, problem.objective.target
    patterns = np.eye(len(controls))[rng.integers(len(controls), size=tv + 1)].cumsum(axis=0) % 2
    hamiltonians = drift + np.tensordot(patterns, np.array(controls), 1)
    levels, vectors = np.linalg.eigh(hamiltonians)

    def at(x: Array) -> tuple[float, Array, Array]:  # the durations are the squares of x, scaled to the total
        shares = x**2 / (x @ x)
        so_far = vectors * np.exp(-1j * problem.duration * shares[:, None] * levels)[:, None] @ vectors.conj().mT
        for s in range(tv):
            so_far[s + 1] = so_far[s + 1] @ so_far[s]
        overlap, inside = np.vdot(target, so_far[-1]), so_far.conj().mT @ hamiltonians @ so_far
        inside -= np.einsum("sii->s", inside)[:, None, None] / len(target) * np.eye(len(target))
        missing = 1j * overlap / abs(overlap) * so_far[-1].conj().T @ target - 1j * np.eye(len(target))
        by_share = problem.duration * inside.reshape(tv + 1, -1).view(float)
        by_x = (by_share - shares @ by_share) * (2 * x / (x @ x))[:, None]
        return 1 - abs(overlap) / len(target), missing.ravel().view(float), by_x

    x, damping = np.sqrt(problem.duration * rng.dirichlet(np.full(tv + 1, 4.0))), 1.0
    infidelity, residual, slopes = at(x)
    while infidelity > goal and damping < 1e6:
        step = np.linalg.solve(slopes @ slopes.T + damping * np.eye(tv + 1), slopes @ residual)
        there = at(x + step)
        is_better = there[0] < infidelity
        damping *= 0.25 if is_better else 4
        if is_better:
            x, (infidelity, residual, slopes) = x + step, there
    return infidelity


def _qtrl(problem: Problem, steps: int, matrices: list[Array], **options: Any) -> tuple[Callable[[Array], Array], Any]:
    try:
        from qutip import Qobj
        from qutip_qtrl.pulseoptim import create_pulse_optimizer
    except ImportError:
        raise ValueError(_NEEDS) from None
    drift, *controls, start, target = map(Qobj, matrices)
    peer = create_pulse_optimizer(drift, controls, start, target, steps, problem.duration, **options).dynamics
    peer.initialize_controls(np.zeros((steps, len(controls))))

    def gradient(values: Array) -> Array:
        peer.update_ctrl_amps(values)
        peer.flag_system_changed()  # it would otherwise answer a repeated input from its cache
        return peer.fid_computer.get_fid_err_gradient()

    return gradient, peer
