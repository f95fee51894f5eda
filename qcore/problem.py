"""The control problem, and the checks that a schedule fits it."""

import re
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qcore._support import capacity, checks
from qcore._support.arrays import NOISE, Array, Operator, OperatorLike, frozen
from qcore.interop.convert import DECAY_ADVICE, as_hermitian, as_square, hermitian_part
from qcore.interop.foreign import Dims, shared_dims
from qcore.objectives import Objective
from qcore.operators import combine, dense, is_compact, zero_like
from qcore.result import Result, schedule_of
from qcore.schedule import Schedule


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """A quantum system with controls that are either on or off, and a goal to reach in a given time.

    This is the paper's model (P), Eq. (1):

        minimize F(x(duration))  over  u(t) ∈ {0, 1}^N,  where  i dx/dt = (H_0 + Σ_j u_j(t) H_j) x.

    Operators are angular frequencies (ħ = 1), in the inverse of whatever unit the duration has. Each may be an array,
    a SciPy sparse matrix, a QuTiP `Qobj` or one of Qiskit's operators. The problem keeps copies, which are arrays,
    sparse arrays or Pauli sums; `toarray()` gives the matrix of the last two.

    Parameters
    ----------
    drift : operator, shape (d, d), or None
        H_0, the Hamiltonian that is always on.
    controls : list of N operators, each of shape (d, d)
        H_j, the Hamiltonians that can be switched.
    duration : float
        The total time.
    objective : Gate, StateTransfer, Energy or Custom
        The goal, which gives the initial state and the objective F. It may also be your own subclass of `Objective`.
    exclusive : bool
        Whether exactly one control is on at any time. The paper calls this SOS1.
    names : list of N str, optional
        The controls' labels in plots and files. By default they are u1, u2, ….
    levels : array_like, shape (2,) or (N, 2)
        The factors of H_j when it is off and when it is on. A schedule's values stay 0 and 1.
    collapse : list of operators, each of shape (d, d), optional
        With these, the state decays by the Lindblad equation. Like QuTiP's `c_ops`, each includes the square
        root of its rate. The problem keeps them as arrays.
    running_cost : operator, shape (d, d), optional
        A cost C per unit of time, with no negative eigenvalue. The objective gains ∫ ⟨C⟩ dt: for a gate as a mean over
        its inputs, and for a mixed start in that mixture. A result has this part in `details["running_cost"]`.

    Examples
    --------
    >>> from qcore import StateTransfer
    >>> X = [[0, 1], [1, 0]]
    >>> Problem(None, [X], 2.0, StateTransfer([1, 0], [0, 1]), names=["drive"])
    Problem(StateTransfer, dimension 2, 1 free control, duration 2)
    """

    drift: Operator
    controls: tuple[Operator, ...]
    duration: float
    objective: Objective
    exclusive: bool
    names: tuple[str, ...]
    levels: Array  # N × 2
    collapse: tuple[Array, ...]
    running_cost: Array | None
    spectra: tuple[Any, ...]  # those of `uncertain`, if this is one of its members
    dims: Dims
    _leaks: dict[str, float]  # by operator, the rate at which its anti-Hermitian part would change a norm

    def __init__(
        self,
        drift: OperatorLike | None,
        controls: Sequence[OperatorLike] | Array,
        duration: float,
        objective: Objective,
        *,
        exclusive: bool = False,
        names: Sequence[str] | None = None,
        levels: ArrayLike = (0, 1),
        collapse: Sequence[OperatorLike] | Array | None = None,
        running_cost: OperatorLike | None = None,
    ) -> None:
        duration = checks.positive("duration", duration)
        _check_objective(objective)
        size = len(objective.initial)
        given = _by_name("controls", controls, least=1)
        count = len(given)
        capacity.require_at_most("The number of controls", count, capacity.MAX_CONTROLS, 16 * size**2 * count)
        level_table = checks.level_table(levels, count)
        if drift is not None:
            given["drift"] = drift
        operators, leaks = _hamiltonians(given, size, level_table)
        jumps = {} if collapse is None else _by_name("collapse", collapse)

        # The class is frozen, so the fields are set past it.
        vars(self).update(
            drift=zero_like(operators[0]) if drift is None else operators[count],
            controls=tuple(operators[:count]),
            duration=duration,
            objective=objective,
            exclusive=checks.truth("exclusive", exclusive),
            names=checks.control_names(names, count),
            levels=level_table,
            collapse=_collapse_operators(jumps, size),
            running_cost=None if running_cost is None else _checked_cost(running_cost, size),
            spectra=(),
            dims=shared_dims({"the objective": objective.dims, **given, **jumps, "running_cost": running_cost}),
            _leaks=leaks,
        )
        self._refuse_leaks()

    @property
    def dimension(self) -> int:
        """The number d of basis states."""
        return len(self.objective.initial)

    @property
    def block_shape(self) -> tuple[int, int]:
        """The d × m shape of what evolves: one column for a pure state, and one for each input of a gate."""
        size, columns = self.objective.initial.shape
        return size, columns

    @property
    def generators(self) -> list[Operator]:
        """H with all controls off, and then what turning on each adds: the operators with the levels worked in."""
        off, on = self.levels.T
        all_off = combine([1, *off], [self.drift, *self.controls])
        additions = [combine([rise], [control]) for rise, control in zip(on - off, self.controls, strict=True)]
        return [all_off, *additions]

    def amplitudes(self, values: Array) -> Array:
        """The physical factors of the controls: a schedule's values with the levels worked in.

        Parameters
        ----------
        values : ndarray, shape (S, N)
            With levels other than 0 and 1, values outside [0, 1] are refused, since they may be amplitudes already.

        Returns
        -------
        ndarray, shape (S, N)
            off · (1 − values) + on · values.
        """
        if (self.levels != (0, 1)).any():
            advice = " If they are amplitudes already, read them with Schedule.from_csv(path, levels=problem.levels)."
            expected = "lie between 0 and 1, since the problem's levels turn those into amplitudes"
            _require_near("schedule", expected, values, values.clip(0, 1), advice)
            is_a_level = (np.abs(values[:, :, None] - self.levels) <= NOISE * np.ptp(self.levels)).any(axis=2)
            if is_a_level.all() and np.abs(values - values.round()).max() > NOISE:
                raise ValueError(f"schedule holds the problem's levels themselves, where 0 and 1 belong.{advice}")
        off, on = self.levels.T
        return off * (1 - values) + on * values

    def with_duration(self, duration: float) -> Self:
        """The same problem over another total time `duration`."""
        problem = self._with(duration=checks.positive("duration", duration))
        problem._refuse_leaks()
        return problem

    def with_operators(self, drift: Operator, controls: Sequence[Operator]) -> Self:
        """The same problem with another `drift` and other `controls`. They are not checked, and not converted."""
        return self._with(drift=drift, controls=tuple(controls))

    def schedule(self, values: Array, durations: Array) -> Schedule:
        """The schedule of S × N `values` and S `durations`, with the names of this problem's controls."""
        return Schedule(values, durations, names=self.names)

    def check(self, schedule: Schedule | Result, name: str = "schedule") -> Schedule:
        """Make sure that a schedule can be played on this problem.

        Parameters
        ----------
        schedule : Schedule or Result
            It must have the problem's controls and duration. The Result of `shortest` may also be shorter.
        name : str
            What an error calls the argument.

        Returns
        -------
        Schedule
            The schedule itself, or that of the Result.
        """
        may_be_shorter = isinstance(schedule, Result) and "longest" in schedule.options
        schedule = schedule_of(schedule, name)
        rows, columns = schedule.values.shape
        count = len(self.names)
        if columns != count:
            hint = " It looks transposed: it needs a row per segment." if rows == count else ""
            raise ValueError(f"{name} must have {count} controls (columns), but has {columns}.{hint}")
        excess = schedule.duration / self.duration - 1
        if excess > NOISE or (excess < -NOISE and not may_be_shorter):
            raise ValueError(
                f"{name} must last the problem's duration {self.duration:.10g}, but lasts {schedule.duration:.10g}. "
                "If both are in the same unit, use problem.with_duration(schedule.duration)."
            )
        if schedule.names != self.names and _is_reordered(schedule.names, self.names):
            raise ValueError(
                f"{name} must have its controls in the order {self.names}, but has {schedule.names}. "
                "Schedule.from_csv(path, columns=[…]) takes a file's columns in the order that you list them."
            )
        return schedule

    def check_relaxed(self, schedule: Schedule | Result, name: str) -> Schedule:
        """As `check`, for a schedule that must fill the duration and lie in [0, 1]. Its noise is clipped."""
        schedule = self.check(schedule_of(schedule, name), name)
        clipped = schedule.values.clip(0, 1)
        _require_near(name, "lie between 0 and 1", schedule.values, clipped)
        return self.schedule(clipped, schedule.durations)

    def check_binary(self, schedule: Schedule | Result, name: str) -> Schedule:
        """As `check`, for a schedule that must fill the duration, be binary and obey `exclusive`."""
        schedule = self.check(schedule_of(schedule, name), name)
        bits = (schedule.values > 0.5).astype(float)
        _require_near(name, "be binary (round it first)", schedule.values, bits)
        controls_on = bits.sum(axis=1)
        if self.exclusive and (controls_on != 1).any():
            row = (controls_on != 1).argmax()
            raise ValueError(f"{name} must have exactly one control on, but row {row} has {controls_on[row]:g} on.")
        return self.schedule(bits, schedule.durations)

    def _with(self, **changes: object) -> Self:
        problem = copy(self)
        vars(problem).update(changes)
        return problem

    def _refuse_leaks(self) -> None:
        for name, rate in self._leaks.items():
            if rate * self.duration > NOISE:
                raise ValueError(
                    f"{name} must be Hermitian, but its anti-Hermitian part times the duration is "
                    f"{rate * self.duration:.3g}, which would change the norm. {DECAY_ADVICE}"
                )

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"running_cost": None, "spectra": ()} | state)
        if "levels" not in state:  # it was pickled by the first release
            vars(self).update(levels=checks.level_table((0, 1), len(self.names)), collapse=(), dims=None, _leaks={})

    def __repr__(self) -> str:
        goal = type(self.objective).__name__
        if self.collapse:
            goal += " with decay"
        if self.running_cost is not None:
            goal += " and a running cost"
        kind = "exclusive" if self.exclusive else "free"
        noun = "control" if len(self.names) == 1 else "controls"
        return (
            f"Problem({goal}, dimension {self.dimension}, {len(self.names)} {kind} {noun}, duration {self.duration:g})"
        )


def _check_objective(objective: object) -> None:
    kind = type(objective).__name__
    if not isinstance(objective, Objective):
        raise ValueError(f"objective must be a Gate, Energy or StateTransfer, but is of type {kind}.")
    initial = getattr(objective, "initial", None)
    if not (isinstance(initial, np.ndarray) and initial.ndim == 2 and initial.dtype == complex):
        raise ValueError(
            f"{kind}.initial must be a complex array of shape (d, m), as np.array([[1], [0]], complex) is."
        )


def _is_reordered(names: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether shared names come in another order: as written, in any case, or without a unit and punctuation."""
    for plain in (str, str.casefold, _bare):
        ours = [name for name in map(plain, wanted) if name in map(plain, names)]
        theirs = [name for name in map(plain, names) if name in ours]
        if ours != theirs and sorted(ours) == sorted(theirs):
            return True
    return False


def _bare(name: str) -> str:
    return re.sub(r"[(\[/].*|[\W_]", "", name).casefold()


def _by_name(name: str, operators: object, least: int = 0) -> dict[str, OperatorLike]:
    """The operators of a list, under the names by which errors call them."""
    return {f"{name}[{j}]": operator for j, operator in enumerate(checks.operator_list(name, operators, least))}


def _hamiltonians(given: dict[str, OperatorLike], size: int, levels: Array) -> tuple[list[Operator], dict[str, float]]:
    """The Hermitian parts of the controls and then of the drift, and the rates at which the rest would leak norm."""
    strengths = [*np.abs(levels).max(axis=1), 1]
    operators = []
    leaks = {}
    for (name, value), strength in zip(given.items(), strengths, strict=False):
        operator, leak = hermitian_part(name, value)
        operators.append(_sized(name, operator, size))
        leaks[name] = leak * strength
        if not is_compact(operator):
            capacity.require_memory(f"{len(given)} operators of dimension {size:,}", len(given) * operator.nbytes)
    return operators, leaks


def _collapse_operators(given: dict[str, OperatorLike], size: int) -> tuple[Array, ...]:
    if given:
        what = "With collapse operators, the dimension"
        capacity.require_at_most(what, size, capacity.MAX_OPEN_DIMENSION, 20 * 8 * size**4)
    matrices = [_sized(name, as_square(name, value), size) for name, value in given.items()]
    return tuple(frozen(dense(matrix)) for matrix in matrices)


def _checked_cost(value: OperatorLike, size: int) -> Array:
    capacity.require_path_dimension(size)
    cost = dense(_sized("running_cost", as_hermitian("running_cost", value), size))
    rates = np.linalg.eigvalsh(cost)
    if rates[0] < -NOISE * rates[-1]:
        raise ValueError(
            f"running_cost must have no negative eigenvalue, but has {rates[0]:.6g}. Add a multiple of the identity."
        )
    return frozen(cost)


def _sized(name: str, operator: Operator, size: int) -> Operator:
    if operator.shape[0] != size:
        raise ValueError(f"{name} must have shape {(size, size)} to match the objective, but has {operator.shape}.")
    return operator


def _require_near(name: str, expected: str, values: Array, allowed: Array, advice: str = "") -> None:
    row, column = np.unravel_index(np.abs(values - allowed).argmax(), values.shape)
    if abs(values[row, column] - allowed[row, column]) > NOISE:
        raise ValueError(f"{name} must {expected}, but values[{row}, {column}] is {values[row, column]:.8g}.{advice}")
