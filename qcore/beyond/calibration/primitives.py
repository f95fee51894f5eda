"""A `measure` for `calibrate` that runs on Qiskit's V2 primitives."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qcore._support import checks
from qcore._support.arrays import NOISE, Array
from qcore.beyond.calibration.devices import MOST_EXECUTIONS, Backend, Device, Primitive, fixed_seed
from qcore.beyond.calibration.preparation import preparation
from qcore.beyond.calibration.record import Measure, Readings
from qcore.beyond.instruments.circuits import count_qubits, to_circuit
from qcore.beyond.noise.ensemble import require_measurable, require_single
from qcore.evolution.pauli.decomposition import MAX_TERMS, pauli_strings
from qcore.interop.foreign import Circuit, is_a
from qcore.objectives import Energy, StateTransfer
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp

_MAX_PROJECTED = 10  # qubits; an Estimator needs 2^n strings for a fidelity
_TOO_MANY_ALIKE = 7  # noisy repeats with one and the same outcome, which chance does not give
_ENOUGH_SHOTS = 30  # for a repeat to have many possible outcomes
_SEED_ADVICE = (
    "so its noise repeats and the error bar would be false. Give a Statevector primitive a NumPy Generator. "
    "For others, pass a function that uses its seed: lambda seed: qiskit_aer.primitives.SamplerV2(seed=seed)."
)


def qiskit_measure(
    problem: Problem,
    primitive: Primitive,
    *,
    backend: Backend = None,
    layout: Sequence[int] | None = None,
    seed: int = 0,
) -> Measure:
    """A function that estimates the objective of schedules with a Qiskit primitive, for `calibrate`.

    Each call is one job, or several where a provider's limits ask for that. An observable that needs several
    measurement bases shares a schedule's shots among them.

    Parameters
    ----------
    problem : Problem
        A single problem on qubits, with an `Energy` or a `StateTransfer` that starts from a pure state. A start or a
        target that was given as a circuit runs as that circuit, with each `PauliEvolutionGate` exact, as in the model.
    primitive : Sampler or Estimator of Qiskit's version 2, or a function of a seed that makes one
        A primitive with a fixed seed would repeat its noise, and is refused. For runs that repeat, pass a function:
        each circuit then gets a primitive with a new seed.
    backend : Qiskit backend, optional
        What to transpile for. By default it is the primitive's own backend, or its noise model.
    layout : list of int, optional
        The backend's qubit for each of the problem's. By default, the first ones.
    seed : int
        The seed from which the function's seeds are drawn.

    Returns
    -------
    callable
        `measure(schedules, shots)`, which returns a list with an estimate for each schedule.

    Examples
    --------
    >>> import numpy as np, qcore
    >>> from qiskit.primitives import StatevectorSampler
    >>> flip = qcore.Problem(None, [[[0, 1], [1, 0]]], np.pi / 2, qcore.StateTransfer([1, 0], [0, 1]))
    >>> measure = qiskit_measure(flip, StatevectorSampler())
    >>> measure([Schedule([1], [np.pi / 2]), Schedule([0], [np.pi / 2])], 100)
    [0.0, 1.0]
    """
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    return _QiskitMeasure(require_single(problem, "qiskit_measure"), primitive, backend, layout, rng)


class _Outcome(NamedTuple):
    """What one circuit gave in one job."""

    mean: float
    shots: int
    fingerprint: bytes  # equal for repeats whose noise is the same
    is_noisy: bool  # whether an independent repeat would seldom have the same fingerprint


class _QiskitMeasure:
    def __init__(
        self,
        problem: Problem,
        primitive: Primitive,
        backend: Backend,
        layout: Sequence[int] | None,
        rng: np.random.Generator,
    ) -> None:
        require_measurable(problem, "qiskit_measure")
        goal = problem.objective
        if not isinstance(goal, Energy | StateTransfer) or goal.is_mixed or goal.has_own_value:
            raise ValueError(
                "qiskit_measure needs an Energy or a StateTransfer that starts from a pure state, and not a subclass "
                "with a value of its own."
            )
        self._problem = problem._with(collapse=())  # the device brings its own decay
        self._primitive = primitive
        self._is_function = callable(primitive) and not hasattr(primitive, "run")
        self._rng = rng
        qubits = count_qubits(problem)
        example = self._make()
        self._is_sampler = is_a(example, "qiskit", "BaseSamplerV2")
        if not (self._is_sampler or is_a(example, "qiskit", "BaseEstimatorV2")):
            raise ValueError(f"primitive must be a V2 Sampler or Estimator, but is of type {type(example).__name__}.")
        if fixed_seed(example) is not None and fixed_seed(example) == fixed_seed(self._make()):
            raise ValueError(f"primitive has a fixed seed, {_SEED_ADVICE}")
        self._device = Device(example, backend, layout, qubits)
        self._before = _preparing("initial_state", goal.initial, goal.initial_circuit)
        self._after = None
        if isinstance(goal, StateTransfer):
            self._after = _preparing("target_state", goal.target, goal.target_circuit).inverse()
        # A Sampler reads a fidelity off the count of |0…0⟩, for which the group is None.
        self._groups: list[Any] = [None]
        if self._after is None or not self._is_sampler:
            self._groups = _observable(goal, qubits).group_commuting(qubit_wise=True)
        #: The number of measurement bases, each of which needs a shot.
        self.bases = len(self._groups)
        # What cannot be transpiled is refused now, before any shot is spent.
        each_control = np.eye(len(problem.names))
        self._device.transpiled([self._circuit(Schedule.uniform(each_control, problem.duration))])

    def __call__(self, schedules: Sequence[Schedule | Result], shots: int) -> Readings:
        each = checks.whole("shots", shots, 1) // self.bases
        if not each:
            raise ValueError(f"the observable needs {self.bases} bases, but a schedule gets only {shots} shots.")
        circuits = [self._circuit(schedule) for schedule in schedules]
        groups = self._groups * len(circuits)
        if self._is_sampler:
            circuits = [_measured(circuit, group) for circuit in circuits for group in self._groups]
        circuits = self._device.transpiled(circuits)
        # Every job runs through the circuits in order, so that many shots do not undo their interleaving.
        rounds = math.ceil(each / min(self._device.most_shots, MOST_EXECUTIONS // self.bases))
        outcomes = [self._run(circuits, groups, (each + k) // rounds) for k in range(rounds)]
        _refuse_repeated_noise(circuits, outcomes[0])
        counts = np.array([[outcome.shots for outcome in row] for row in outcomes])
        means = np.average([[outcome.mean for outcome in row] for row in outcomes], axis=0, weights=counts)
        readings = Readings((1 - means.reshape(len(schedules), -1).sum(axis=1)).tolist())
        returned = int(counts.sum(axis=0).min())
        readings.shots = shots if returned == each else returned * self.bases
        return readings

    def _make(self) -> Primitive:
        return self._primitive(int(self._rng.integers(2**31))) if self._is_function else self._primitive

    def _circuit(self, schedule: Schedule | Result) -> Circuit:
        # Without barriers the transpiler would cancel an exact schedule against its target, and the noise with it.
        circuit = self._before.copy()
        circuit.barrier()
        circuit.compose(to_circuit(self._problem, schedule), inplace=True)
        if self._after is not None:
            circuit.barrier()
            circuit.compose(self._after, inplace=True)
        return circuit

    def _run(self, circuits: list[Circuit], groups: list[Any], shots: int) -> list[_Outcome]:
        # Some primitives start their seed again for each circuit, so a seeded one gets only a single circuit.
        executions = shots if self._is_sampler else shots * self.bases
        size = 1 if self._is_function else self._device.circuits_per_job(executions)
        outcomes = []
        for start in range(0, len(circuits), size):
            job = slice(start, start + size)
            if self._is_sampler:
                results = self._make().run(circuits[job], shots=shots).result()
                outcomes += [_sampled(result.data.meas, g) for result, g in zip(results, groups[job], strict=True)]
            else:
                outcomes += self._estimated(circuits[job], shots)
        return outcomes

    def _estimated(self, circuits: list[Circuit], shots: int) -> list[_Outcome]:
        observable = sum(self._groups[1:], self._groups[0])
        pubs = [(circuit, observable.apply_layout(circuit.layout, circuit.num_qubits)) for circuit in circuits]
        # On a backend, a precision means ⌈1 / precision²⌉ shots in each basis.
        outcomes = []
        for result in self._make().run(pubs, precision=(shots - 0.5) ** -0.5).result():
            mean = float(result.data.evs)
            is_noisy = float(getattr(result.data, "stds", 0)) > 1e-7 and shots >= _ENOUGH_SHOTS
            outcomes.append(_Outcome(mean, int(result.metadata.get("shots") or shots), repr(mean).encode(), is_noisy))
        return outcomes


def _preparing(name: str, state: Array, given: Circuit | None) -> Circuit:
    """The gates that a device runs for a state. Qiskit may turn a circuit into gates that only approximate it."""
    from qiskit.quantum_info import Statevector

    circuit = preparation(state, given)
    if given is not None and abs(np.vdot(Statevector(circuit).data, state)) < 1 - NOISE:
        raise ValueError(
            f"{name} is a circuit that Qiskit approximates on a device, as by a Trotter step, so the device would "
            "differ from the model. Pass Statevector(circuit), or the gates from transpile(circuit, basis_gates=…)."
        )
    return circuit


def _sampled(bits: Any, group: "SparsePauliOp | None") -> _Outcome:
    """The mean of a group's strings. Bit k holds qubit k wherever the transpiler put it."""
    counts = bits.get_int_counts()
    if not counts:
        raise ValueError("the primitive returned no shots.")
    states = np.array(list(counts))
    shares = np.array(list(counts.values())) / bits.num_shots
    values: Array = states == 0
    if group is not None:
        masks = (group.paulis.x | group.paulis.z) @ 2 ** np.arange(group.num_qubits)
        values = (-1.0) ** np.bitwise_count(states[:, None] & masks) @ group.coeffs.real
    is_noisy = (1 - shares.max()) * bits.num_shots > 0.5 and bits.num_shots >= _ENOUGH_SHOTS
    return _Outcome(float(shares @ values), bits.num_shots, bits.array.tobytes(), is_noisy)


def _refuse_repeated_noise(circuits: list[Circuit], outcomes: list[_Outcome]) -> None:
    """A seed that a primitive does not show gives itself away when all repeats of a circuit are the same."""
    alike = defaultdict(list)
    for circuit, outcome in zip(circuits, outcomes, strict=True):
        alike[repr([(step.name, step.params, step.qubits) for step in circuit.data])].append(outcome)
    for repeats in alike.values():
        is_repeated = len({outcome.fingerprint for outcome in repeats}) == 1
        if is_repeated and repeats[0].is_noisy and len(repeats) >= _TOO_MANY_ALIKE:
            raise ValueError(f"primitive gave every repeat the same outcome. It has a fixed seed, {_SEED_ADVICE}")


def _observable(goal: Energy | StateTransfer, qubits: int) -> "SparsePauliOp":
    """The operator whose expectation is 1 − objective; for a state transfer, after the target is turned into |0…0⟩."""
    from qiskit.quantum_info import PauliList, SparsePauliOp

    if isinstance(goal, StateTransfer):
        if qubits > _MAX_PROJECTED:
            raise ValueError(f"A StateTransfer on more than {_MAX_PROJECTED} qubits needs a Sampler.")
        flips = np.zeros(2**qubits, int)
        signs = np.arange(2**qubits)
        weights = np.full(2**qubits, 0.5**qubits)
    else:
        strings = pauli_strings(goal.observable, MAX_TERMS)
        if strings is None:
            raise ValueError(f"The observable has more than {MAX_TERMS:,} Pauli strings, which is too many to measure.")
        flips, signs, weights = strings.where(~strings.is_identity)
        weights = weights / (goal.minimum - goal.mean)
    z, x = ((part[:, None] >> np.arange(qubits)) % 2 == 1 for part in (signs, flips))
    return SparsePauliOp(PauliList.from_symplectic(z, x), weights)


def _measured(circuit: Circuit, group: "SparsePauliOp | None") -> Circuit:
    circuit = circuit.copy()
    if group is not None:
        for qubit in np.flatnonzero(group.paulis.x.any(axis=0)).tolist():
            if group.paulis.z[:, qubit].any():
                circuit.sdg(qubit)
            circuit.h(qubit)
    circuit.measure_all()
    return circuit
