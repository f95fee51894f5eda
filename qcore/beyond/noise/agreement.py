"""What is true of all members of an ensemble, and the refusal of what is not."""

from collections.abc import Sequence
from typing import TypeVar, overload

import numpy as np

from qcore._support.arrays import Operator
from qcore._support.interrupts import polled
from qcore.objectives import Objective
from qcore.operators import combine, is_zero
from qcore.problem import Problem

ADVICE = "Use one of its .members, or the nominal problem."
_T = TypeVar("_T")


def agreed(name: str, values: Sequence[_T]) -> _T:
    """The value that all members have. It is a ValueError if they differ."""
    if not all_same(values):
        raise ValueError(f"This ensemble has no single {name}, since its members differ in it. {ADVICE}")
    return values[0]


def all_same(values: Sequence[object]) -> bool:
    """Whether these operators, objectives, numbers or tuples of them are all equal."""
    return all(_same(values[0], value) for value in values[1:])


class DifferingControls(Sequence[Operator]):
    """The controls of members that differ in some. They can be counted, and those that all share can be read."""

    def __init__(self, members: Sequence[Problem]) -> None:
        self._members = members

    def __len__(self) -> int:
        return len(self._members[0].controls)

    @overload
    def __getitem__(self, index: int) -> Operator: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Operator]: ...

    def __getitem__(self, index: int | slice) -> Operator | Sequence[Operator]:
        return agreed(f"controls[{index}]", [member.controls[index] for member in self._members])

    def __repr__(self) -> str:
        return f"<{len(self)} controls that differ between the members>"


def require_alike(members: Sequence[Problem]) -> None:
    """Refuse members that one schedule cannot serve, or whose objectives cannot be added."""
    expected = _must_match(members[0])
    for index, member in enumerate(polled(members)):
        for what, found in _must_match(member).items():
            if found != expected[what]:
                raise ValueError(
                    f"problems[{index}] must have the {what} of problems[0], {expected[what]}, but has {found}."
                )
        if member.objective.local:
            raise ValueError(
                "up_to_local does not work with an ensemble, since each member would get one-qubit gates of its own. "
                "Solve the nominal problem, and then fix its local_gates in the target."
            )
        if member.objective.phases != members[0].objective.phases:
            raise ValueError(f"problems[{index}] must have the free_phases of problems[0], since one set serves all.")


def _must_match(problem: Problem) -> dict[str, object]:
    return {
        "number of controls": len(problem.controls),
        "duration": float(f"{problem.duration:.12g}"),
        "dimension": problem.dimension,
        "exclusive": problem.exclusive,
        "objective": type(problem.objective).__name__,
        "names": problem.names,
        "levels": problem.levels.tolist(),
    }


def _same(one: object, other: object) -> bool:
    if one is other:
        return True
    if type(one) is not type(other):
        return False
    if isinstance(one, tuple | list) and isinstance(other, tuple | list):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, Objective):
        return _same(list(vars(one).items()), list(vars(other).items()))
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    if hasattr(one, "toarray"):  # an operator that is stored compactly
        return is_zero(combine([1, -1], [one, other]))
    return bool(one == other)
