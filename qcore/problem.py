"""The control problem, and the checks that a schedule fits it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from . import checks, limits
from .arrays import Array, Operator, frozen
from .convert import NOISE, as_hermitian
from .objectives import Objective
from .schedule import Schedule


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """Minimize `objective` over u(t) ∈ {0, 1}^N, where i dx/dt = (drift + Σ_j u_j(t) controls[j]) x for `duration`.

    Operators are angular frequencies (ħ = 1), in any unit that is the inverse of the duration's. `drift` may be None.
    With `exclusive`, exactly one control is on at any time (the paper's SOS1).

    >>> from qcore import StateTransfer
    >>> Problem(None, [[[0, 1], [1, 0]]], 2.0, StateTransfer([1, 0], [0, 1]), names=["drive"])
    Problem(StateTransfer, dimension 2, 1 free control, duration 2)
    """

    drift: Operator
    controls: tuple[Operator, ...]
    duration: float
    objective: Objective
    exclusive: bool
    names: tuple[str, ...]

    def __init__(
        self,
        drift: Any,
        controls: Sequence[Any],
        duration: float,
        objective: Objective,
        *,
        exclusive: bool = False,
        names: Sequence[str] | None = None,
    ) -> None:
        duration = checks.positive("duration", duration)
        if not isinstance(objective, Objective):
            raise ValueError(
                f"objective must be a Gate, Energy or StateTransfer, but is of type {type(objective).__name__}."
            )
        if not isinstance(exclusive, bool | np.bool_):
            raise ValueError(f"exclusive must be True or False, but is {exclusive!r}.")
        is_list = isinstance(controls, list | tuple) or (isinstance(controls, np.ndarray) and controls.ndim == 3)
        if not is_list or len(controls) == 0:
            came = "empty" if is_list else f"of type {type(controls).__name__}"
            raise ValueError(f"controls must be a list of one or more operators, as in [h1], but is {came}.")
        size = len(objective.initial)
        limits.require_at_most(
            "The number of controls", len(controls), limits.MAX_CONTROLS, 16 * size**2 * len(controls)
        )
        operators = tuple(_operator(f"controls[{j}]", control, size) for j, control in enumerate(controls))
        if drift is not None:
            drift = _operator("drift", drift, size)
        elif isinstance(operators[0], np.ndarray):
            drift = frozen(np.zeros((size, size)))
        else:
            drift = sparse.csr_array((size, size))
        vars(self).update(
            drift=drift,
            controls=operators,
            duration=duration,
            objective=objective,
            exclusive=bool(exclusive),
            names=checks.control_names(names, len(operators)),
        )

    @property
    def dimension(self) -> int:
        return len(self.objective.initial)

    def schedule(self, values: Array, durations: Array) -> Schedule:
        """A schedule that carries the names of this problem's controls."""
        return Schedule(values, durations, names=self.names)

    def check(self, schedule: Schedule, name: str = "schedule") -> Schedule:
        """`schedule`, if it has this problem's controls and duration."""
        if not isinstance(schedule, Schedule):
            hint = "Pass its .schedule." if hasattr(schedule, "schedule") else "Use Schedule.uniform(values, duration)."
            raise ValueError(f"{name} must be a Schedule, but is of type {type(schedule).__name__}. {hint}")
        rows, columns = schedule.values.shape
        if columns != len(self.controls):
            hint = " It looks transposed: it needs a row per segment." if rows == len(self.controls) else ""
            raise ValueError(f"{name} must have {len(self.controls)} controls (columns), but has {columns}.{hint}")
        if abs(schedule.duration / self.duration - 1) > NOISE:
            raise ValueError(
                f"{name} must last the problem's duration {self.duration:.10g}, but lasts {schedule.duration:.10g}."
            )
        if schedule.names != self.names and sorted(schedule.names) == sorted(self.names):
            raise ValueError(f"{name} must have its controls in the order {self.names}, but has {schedule.names}.")
        return schedule

    def check_relaxed(self, schedule: Schedule, name: str) -> Schedule:
        """`schedule` with its noise clipped, if it also lies in [0, 1]."""
        values = self.check(schedule, name).values
        _require_near(name, "lie between 0 and 1", values, values.clip(0, 1))
        return self.schedule(values.clip(0, 1), schedule.durations)

    def check_binary(self, schedule: Schedule, name: str) -> Schedule:
        """`schedule` with its noise rounded away, if it is also binary and obeys `exclusive`."""
        values = self.check(schedule, name).values
        bits = (values > 0.5).astype(float)
        _require_near(name, "be binary (round it first)", values, bits)
        if self.exclusive and (wrong := np.flatnonzero(bits.sum(axis=1) != 1)).size:
            raise ValueError(
                f"{name} must have exactly one control on, but row {wrong[0]} has {bits[wrong[0]].sum():g} on."
            )
        return self.schedule(bits, schedule.durations)

    def __repr__(self) -> str:
        count = len(self.controls)
        controls = f"{count} {'exclusive' if self.exclusive else 'free'} control{'s' * (count != 1)}"
        goal = type(self.objective).__name__
        return f"Problem({goal}, dimension {self.dimension}, {controls}, duration {self.duration:g})"


def _operator(name: str, value: Any, size: int) -> Operator:
    operator = as_hermitian(name, value)
    if operator.shape[0] != size:
        raise ValueError(f"{name} must have shape {(size, size)} to match the objective, but has {operator.shape}.")
    return operator


def _require_near(name: str, expected: str, values: Array, allowed: Array) -> None:
    row, column = np.unravel_index(np.abs(values - allowed).argmax(), values.shape)
    if abs(values[row, column] - allowed[row, column]) > NOISE:
        raise ValueError(f"{name} must {expected}, but values[{row}, {column}] is {values[row, column]:.8g}.")
