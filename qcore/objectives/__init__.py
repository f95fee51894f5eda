"""What to minimize. An objective is an initial block of columns, a value and a costate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qcore._support import checks
from qcore._support.arrays import NOISE, Array, Block, OperatorLike, StateLike, decade, frozen
from qcore.interop.convert import as_dense, as_hermitian, as_mixture
from qcore.interop.foreign import Circuit, Dims, circuit_of, shared_dims
from qcore.operators import apply, centred, dense, lowest_eigenvalue

if TYPE_CHECKING:
    from qcore.objectives.local import LocalGates
    from qcore.objectives.phases import FreePhases


class Reading(NamedTuple):
    """Closed forms of an objective, which the compiled routes and decay need. It may have either, both or none.

    With free phases, F is the least value over the turned probes.
    """

    probe: Block | None = None  # F = 1 − |⟨probe, x⟩|^power
    power: float = 1.0  # 1 or 2
    loss: Callable[[Block], Block] | None = None  # F = ⟨x, loss(x)⟩, for a Hermitian and linear `loss`

    @property
    def exists(self) -> bool:
        return self.probe is not None or self.loss is not None


class Objective(ABC):
    """The base of all goals: a function F of the final block x = U · initial. It is 0 at the goal, and never negative.

    `Custom` makes a goal of a plain function. A subclass instead sets `initial`, the complex d × m array whose columns
    evolve, and writes `value_and_costate`. All else is optional. Between blocks, ⟨a, b⟩ means tr(a† b).

    Its derivatives are compared with differences when they are first needed. A wrong costate is refused. A wrong
    `curvature` gets a warning, and differences stand in for it.

    A subclass of `Gate`, `StateTransfer` or `Energy` is as fast as they are, unless it rewrites the value or a
    derivative. Then it loses their `reading` and their hints.

    Examples
    --------
    >>> class Emptied(Objective):
    ...     initial = np.array([[1], [0]], complex)
    ...
    ...     def value_and_costate(self, final):
    ...         return abs(final[0, 0]) ** 2, 2 * final * [[1], [0]]
    >>> float(Emptied().value(Emptied.initial))
    1.0
    """

    initial: Block

    scale = 1.0  # the paper's optimizers minimize scale · F, and their path depends on it
    dims: Dims = None  # the subsystems' sizes, if QuTiP objects gave them
    phases: "FreePhases | None" = None  # rotations after a gate that cost nothing
    local: "LocalGates | None" = None  # set if one-qubit gates before and after a gate cost nothing
    initial_circuit: Circuit | None = None  # kept if the start came as one, so that a device can run it as it is
    is_mixed = False  # whether the columns together are one density matrix, x x†

    # Hints for the search, which the paper's method does not use.
    is_distance = False  # whether F grows with the distance to the block that `nearest` gives
    floor = 0.0  # F at the goal, which is slightly above 0 if the target was given with few digits
    probe: Block | None = None  # set if F depends on x only through ⟨probe, x⟩; `score` then gives F from that

    work = 0.0  # microseconds for a costate, where that is not negligible; the search plans with it

    @abstractmethod
    def value_and_costate(self, final: Block) -> tuple[float, Block]:
        """F and the block λ with dF = Re ⟨λ, dx⟩."""

    def curvature(self, final: Block, tangents: Array) -> Array:
        """The S × S matrix ∂²F(x + a t_r + b t_s) / ∂a ∂b at real a = b = 0, for the S × d × m `tangents` t."""
        changes = []
        for tangent in tangents:  # by default, from differences of the costate
            step = 1e-5 / (np.linalg.norm(tangent) or 1.0)
            _, after = self.value_and_costate(final + step * tangent)
            _, before = self.value_and_costate(final - step * tangent)
            changes.append(_overlaps(after - before, tangents).real / (2 * step))
        return (np.transpose(changes) + changes) / 2

    def value(self, final: Block) -> float:
        """F alone."""
        return self.value_and_costate(final)[0]

    def reading(self) -> Reading:
        """How F may be read off the final block without calling `value`."""
        return Reading()

    def overrides(self, *methods: str) -> bool:
        """Whether one of `methods` is not that of the class which wrote `reading`, and knew the value."""
        author = next(kind for kind in type(self).__mro__ if "reading" in vars(kind))
        own = [getattr(getattr(self, name), "__func__", None) for name in methods]
        return author is not Objective and own != [getattr(author, name) for name in methods]

    @property
    def has_own_value(self) -> bool:
        """Whether a subclass has rewritten the value or a derivative, so that inherited shortcuts may be wrong."""
        return self.overrides("value", "value_and_costate", "score", "curvature")

    def score(self, overlap: complex) -> float:
        """F from the overlap with the probe."""
        raise TypeError(f"{type(self).__name__} has no probe.")

    def nearest(self, final: Block) -> tuple[Block, Array]:
        """The nearest block at the goal, and the directions in which that may move."""
        raise TypeError(f"{type(self).__name__} is no distance.")

    def least_within(self, basis: Array) -> float:
        """A lower bound on F if x stays in the span of `basis`, which is K × d × m and orthonormal."""
        if self.probe is None:
            return 0.0
        inside = np.tensordot(_overlaps(self.probe, basis).conj(), basis, 1)
        return self.score(complex(np.linalg.norm(inside, "nuc")))

    def details(self, final: Block) -> dict[str, object]:
        """What a result should report beside the value."""
        return {}


class Gate(Objective):
    """The infidelity to a gate, as in the paper's Eq. (3):

        F = 1 − |tr(target† U initial)| / rank(target).

    For a unitary target on q qubits, the rank is the paper's 2^q.

    Parameters
    ----------
    target : operator, shape (d, d), or list of kets
        A unitary, or for a gate on a subspace one that is padded with zeros. Kets are the wanted outputs.
    initial : operator, shape (d, d), or list of kets, optional
        The inputs. By default they are all basis states.
    free_phases : list of commuting operators G_k, each of shape (d, d), optional
        With these, F is the least infidelity to exp(−i Σ θ_k G_k) · target over all angles θ. A result has the best
        angles in `details["phases"]`.
    up_to_local : bool
        For two qubits. If true, F is the least infidelity over all one-qubit gates before and after U, and
        `local_gates` gives the best ones. It takes neither `initial` nor `free_phases`, nor decay, nor an ensemble.

    Examples
    --------
    >>> Gate([[0, 1, 0], [1, 0, 0], [0, 0, 0]]).rank
    2
    """

    is_distance = True

    def __init__(
        self,
        target: OperatorLike,
        *,
        initial: OperatorLike | None = None,
        free_phases: Sequence[OperatorLike] | None = None,
        up_to_local: bool = False,
    ) -> None:
        self.target = as_dense("target", target)
        start = _start_of(self.target, initial)
        # Only the columns that the target reads need to evolve.
        support = _support_of(self.target)
        self.rank = support.shape[1]
        self.initial = frozen(start @ support)
        self.outputs = frozen(self.target @ support)
        gap = np.abs(self.initial.conj().T @ self.initial - np.eye(self.rank)).max()
        if gap > 2 * NOISE:
            raise ValueError(f"initial must be unitary where the target acts, but is off by {gap:.3g}.")
        self.floor = self.score(complex(np.linalg.norm(self.initial @ self.outputs.conj().T, "nuc")))
        generators = checks.operator_list("free_phases", () if free_phases is None else free_phases)
        named = {f"free_phases[{k}]": generator for k, generator in enumerate(generators)}
        if checks.truth("up_to_local", up_to_local):
            from qcore.objectives.local import LocalGates

            if named or initial is not None:
                raise ValueError(
                    "up_to_local takes neither initial nor free_phases, since it compares whole gates and frees all "
                    "one-qubit rotations. Leave them out."
                )
            self.local = LocalGates(self.target)
            self.floor = 0.0  # it takes the noise out of the target
            self.work = 150.0
        elif named:
            from qcore.objectives.phases import FreePhases  # the paper needs none

            self.phases = FreePhases([dense(as_hermitian(*pair)) for pair in named.items()], len(start))
        else:
            self.probe = self.outputs
        self.dims = shared_dims({"target": target, "initial": initial, **named})

    def with_phases(self, angles: Array) -> "Gate":
        """The same gate with its free phases fixed at `angles`, one for each generator."""
        if self.phases is None:
            raise ValueError("This gate has no free_phases to fix.")
        fixed = copy(self)
        fixed.target = self.phases.turned(self.target, np.asarray(angles))
        fixed.probe = fixed.outputs = self.phases.turned(self.outputs, np.asarray(angles))
        fixed.phases = None
        return fixed

    def local_gates(self, unitary: OperatorLike) -> tuple[Array, Array]:
        """The one-qubit gates that complete a gate with `up_to_local`.

        Parameters
        ----------
        unitary : operator, shape (4, 4)
            What a schedule does, as `qcore.evolve` gives it.

        Returns
        -------
        before, after : ndarray, shape (2, 2, 2)
            Each is a pair of 2 × 2 gates. With them, kron(*after) @ unitary @ kron(*before) is nearest to the
            target, up to a phase.
        """
        if self.local is None:
            raise ValueError("local_gates needs a Gate with up_to_local=True.")
        return self.local.completing(unitary)

    def reading(self) -> Reading:
        return Reading() if self.local else Reading(self.outputs / self.rank)

    def score(self, overlap: complex) -> float:
        return clipped(1 - abs(overlap) / self.rank)

    def value_and_costate(self, final: Block) -> tuple[float, Block]:
        goal, overlap = self._goal(final)
        return self.score(overlap), goal / -self.rank

    def curvature(self, final: Block, tangents: Array) -> Array:
        # F is a minimum over the free angles, which follow x and so take some curvature away.
        goal, overlap = self._goal(final)
        if abs(overlap) < 1e-12:
            return np.zeros((len(tangents), len(tangents)))
        free = self.phases or self.local
        if free is None:
            turning = _overlaps(goal, tangents).imag
            return turning[:, None] * (turning / (-abs(overlap) * self.rank))
        turned = free.generated(goal).reshape(-1, goal.size)
        moved = free.generated(final).reshape(-1, goal.size)
        coupling = (tangents.reshape(len(tangents), -1) @ turned.conj().T).imag
        return coupling @ np.linalg.pinv((turned.conj() @ moved.T).real, 1e-10) @ coupling.T / -self.rank

    def nearest(self, final: Block) -> tuple[Block, Array]:
        goal, _ = self._goal(final)
        free = self.phases or self.local
        if free is None:
            return goal, 1j * final[None]
        # A target on an edge of the Weyl chamber can move in fewer directions than `final` can.
        return goal, 1j * free.generated(goal if self.local else final)

    def details(self, final: Block) -> dict[str, object]:
        if self.phases is None:
            return {}
        angles, _ = self.phases.best(self.outputs, final)
        return {"phases": angles.tolist()}

    def _goal(self, final: Block) -> tuple[Block, complex]:
        if self.local:
            return _aligned(self.local.nearest(final), final)
        if self.phases is None:
            return _aligned(self.outputs, final)
        _, turned = self.phases.best(self.outputs, final)
        return _aligned(turned, final)


class StateTransfer(Objective):
    """The infidelity to a state: F = 1 − |⟨target_state|ψ⟩|², with ψ = U · initial_state.

    Parameters
    ----------
    initial_state : vector, shape (d,), density matrix, shape (d, d), or circuit
        The start. A circuit means the state that it prepares from |0…0⟩. For a density matrix ρ, and with decay,
        F = 1 − ⟨target_state|ρ|target_state⟩.
    target_state : vector, shape (d,), or circuit
        The pure state to reach.

    Examples
    --------
    >>> flip = StateTransfer([1, 0], [0, 1])
    >>> flip.value(flip.initial)
    1.0
    """

    target_circuit: Circuit | None = None

    def __init__(self, initial_state: StateLike, target_state: StateLike) -> None:
        self.initial = as_mixture("initial_state", initial_state)
        self.target = as_mixture("target_state", target_state)
        if self.target.shape[1] > 1:
            raise ValueError("target_state must be a pure state, but is mixed. To aim at a mixture, use an Energy.")
        if len(self.target) != len(self.initial):
            raise ValueError(
                f"target_state must have {len(self.initial)} entries like initial_state, but has {len(self.target)}."
            )
        self.is_mixed = self.initial.shape[1] > 1
        if not self.is_mixed:
            self.probe = self.target
            self.is_distance = True
        self.dims = shared_dims({"initial_state": initial_state, "target_state": target_state})
        self.initial_circuit = circuit_of(initial_state)
        self.target_circuit = circuit_of(target_state)

    def reading(self) -> Reading:
        return Reading(self.probe, 2.0, lambda block: block - self.target @ (self.target.conj().T @ block))

    def score(self, overlap: complex) -> float:
        return clipped(1 - abs(overlap) ** 2)

    def value_and_costate(self, final: Block) -> tuple[float, Block]:
        overlaps = self.target.conj().T @ final
        return clipped(1 - np.vdot(overlaps, overlaps).real), self.target * (-2 * overlaps)

    def curvature(self, final: Block, tangents: Array) -> Array:
        changes = self.target[:, 0].conj() @ tangents
        return -2 * (changes.conj() @ changes.T).real

    def nearest(self, final: Block) -> tuple[Block, Array]:
        return _aligned(self.target, final)[0], 1j * final[None]


class Energy(Objective):
    """The energy above the ground state, in units of the mean: F = (E − E_min) / (E_mean − E_min).

    Here E = ⟨ψ|observable|ψ⟩, and E_mean is the mean eigenvalue. For a traceless observable this is the paper's
    Eq. (2), 1 − E / E_min. It is 0 in the ground state and can exceed 1.

    Parameters
    ----------
    observable : operator, shape (d, d)
        What to minimize, in any unit.
    initial_state : vector, shape (d,), density matrix, shape (d, d), or circuit
        The start. A circuit means the state that it prepares from |0…0⟩.

    Examples
    --------
    >>> goal = Energy([[3, 0], [0, 5]], [0, 1])
    >>> goal.value(goal.initial), goal.energy(0.0)
    (2.0, 3.0)
    """

    def __init__(self, observable: OperatorLike, initial_state: StateLike) -> None:
        self.observable = as_hermitian("observable", observable)
        self.initial = as_mixture("initial_state", initial_state)
        self.is_mixed = self.initial.shape[1] > 1
        self.dims = shared_dims({"observable": observable, "initial_state": initial_state})
        self.initial_circuit = circuit_of(initial_state)
        size = self.observable.shape[0]
        if len(self.initial) != size:
            raise ValueError(f"initial_state must have {size} entries like observable, but has {len(self.initial)}.")
        # Without its offset, the observable loses no digits to cancellation.
        self.mean, self._centred = centred(self.observable)
        self._depth = -lowest_eigenvalue(self._centred)
        checks.finite("The spectrum of observable", np.array([self.mean, 2 * self._depth]))
        if self._depth <= 1e-14 * abs(self.mean):
            raise ValueError(f"observable must have two distinct eigenvalues, but all are {self.mean:.6g}.")
        self.minimum = self.mean - self._depth
        self.scale = self._depth / decade(self._depth)

    def energy(self, objective: float) -> float:
        """The energy E at a value of the objective."""
        return self.minimum + objective * self._depth

    def reading(self) -> Reading:
        return Reading(loss=lambda block: block + apply(self._centred, block) / self._depth)

    def value_and_costate(self, final: Block) -> tuple[float, Block]:
        costate = apply(self._centred, final)
        costate *= 2 / self._depth
        return clipped(1 + float(np.vdot(final, costate).real) / 2), costate

    def curvature(self, final: Block, tangents: Array) -> Array:
        return self._between(tangents).real * (2 / self._depth)

    def least_within(self, basis: Array) -> float:
        return clipped(1 + np.linalg.eigvalsh(self._between(basis))[0] / self._depth)

    def _between(self, blocks: Array) -> Array:
        columns = blocks.transpose(1, 2, 0).reshape(len(self.initial), -1)
        return blocks.reshape(len(blocks), -1).conj() @ apply(self._centred, columns).reshape(-1, len(blocks))


def clipped(value: float) -> float:
    """An objective without the floating-point error that takes it below 0. NaN must not pass for 0."""
    if not math.isfinite(value):
        raise ValueError("The objective overflowed. Are the operators, amplitudes and times in matching units?")
    return max(0.0, float(value))


def _start_of(target: Block, initial: OperatorLike | None) -> Block:
    rows, columns = target.shape
    if initial is None and rows != columns:
        raise ValueError(
            f"target must be square, but has shape {target.shape}. "
            "Pad it with zeros, or give the columns that it starts from as `initial`."
        )
    start = np.eye(rows, dtype=complex) if initial is None else as_dense("initial", initial)
    if start.shape != target.shape:
        raise ValueError(f"initial must have the target's shape {target.shape}, but has {start.shape}.")
    return start


def _support_of(target: Block) -> Array:
    """Orthonormal columns that span the inputs on which `target` acts. For a set of basis states, those states."""
    _, singular, right = np.linalg.svd(target, full_matrices=False)
    kept = singular > 0.5
    gaps = np.abs(singular - kept)
    if gaps.max() > NOISE or not kept.any():
        raise ValueError(
            "target must be unitary or a partial isometry (singular values 1 or 0, not all 0), "
            f"but has the singular value {singular[gaps.argmax()]:.8g}."
        )
    if kept.sum() == target.shape[1]:
        return np.eye(target.shape[1])
    rest = right[kept].conj().T @ right[kept]
    basis = []
    for k in range(len(rest)):
        weight = rest[k, k].real
        if weight > 0.5 / len(rest):
            basis.append(rest[:, k] / np.sqrt(weight))
            rest -= np.outer(basis[-1], basis[-1].conj())
    return np.transpose(basis)


def _aligned(target: Block, final: Block) -> tuple[Block, complex]:
    """`target` with the global phase of `final`, and their overlap. At an overlap of 0, any phase will do."""
    overlap = complex(np.vdot(target, final))
    return (overlap / abs(overlap) if overlap else 1.0) * target, overlap


def _overlaps(probe: Block, tangents: Array) -> Array:
    return tangents.reshape(len(tangents), -1) @ probe.conj().ravel()
