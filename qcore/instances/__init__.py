"""The instances of the paper's Table 1, with the settings that give its numbers."""

import csv
import runpy
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from qcore._stages.arguments import checked_penalty
from qcore._support import checks
from qcore._support.arrays import Array
from qcore._support.paths import DATA
from qcore.instances import systems
from qcore.problem import Problem
from qcore.relaxation import relax
from qcore.result import Result
from qcore.schedule import Schedule

_DRAWS = range(1, 6)
_RANDOM_ROWS = ("Energy4", "Energy6")
_METHODS = ("objective", "deviation", "baseline")
_MOLECULES = ("H2", "LiH", "BeH2")
# The limits on the relaxation's iterations in the authors' runs.
_ENERGY_ITERATIONS = 100
_GATE_ITERATIONS = 3000

with open(DATA / "paper" / "settings.csv", encoding="utf-8") as _file:
    _SETTINGS = {row["instance"]: row for row in csv.DictReader(_file)}

#: The 12 rows of the paper's tables, and the instances that each row averages.
ROWS = {row: tuple(f"{row}-{draw}" for draw in _DRAWS) if row in _RANDOM_ROWS else (row,) for row in _SETTINGS}
#: The names of the paper's 20 instances.
INSTANCES = tuple(name for names in ROWS.values() for name in names)


@dataclass(frozen=True)
class Instance:
    """A problem, and the settings with which the paper solves it.

    Attributes
    ----------
    name : str
        The name in the paper's Table 1, followed by the number of the draw if the couplings are random.
    problem : Problem
        The system and the objective.
    qubits : int
        The number of qubits.
    steps : int
        The number of steps of the grid.
    penalty : float or None
        ρ, the weight with which `relax` keeps exclusive controls apart.
    alpha, beta : float
        The weights of `round_by_objective` and `round_by_deviation`.
    starts : dict
        The `start` of `optimize_times` after each of "objective", "deviation" and "baseline".
    max_iterations : int
        The limit of `relax`.
    tv_weight : float
        The baseline's price of a switch; see `tr_mt_alb`.
    min_steps : int
        The baseline's least number of steps between two switches of a control.

    Examples
    --------
    >>> energy = instance("Energy6-4")
    >>> energy.row, energy.steps, energy.alpha
    ('Energy6', 100, 0.015)
    """

    name: str
    problem: Problem
    qubits: int
    steps: int
    penalty: float | None
    alpha: float
    beta: float
    starts: dict[str, str]
    max_iterations: int
    tv_weight: float
    min_steps: int

    @property
    def row(self) -> str:
        """The row of the paper's tables to which this instance belongs."""
        return self.name.partition("-")[0]

    @property
    def benchmark_options(self) -> dict[str, Any]:
        """The keyword arguments of `tr_mt_alb`."""
        return {"tv_weight": self.tv_weight, "min_steps": self.min_steps, "penalty": self.penalty}

    @property
    def weights(self) -> dict[str, float]:
        """α and β, under the names of their roundings."""
        return {"objective": self.alpha, "deviation": self.beta}

    def relaxation(self, steps: int | None = None) -> partial[Result]:
        """The call of `relax` with the paper's settings, not yet made. `steps` replaces the paper's number."""
        steps = steps or self.steps
        return partial(relax, self.problem, steps, penalty=self.penalty, max_iterations=self.max_iterations)

    def random_start(self, seed: int) -> Schedule:
        """Uniform random amplitudes for `seed`, with each step's sum scaled to 1 if the controls are exclusive."""
        values = np.random.default_rng(seed).random((self.steps, len(self.problem.controls)))
        if self.problem.exclusive:
            values /= values.sum(axis=1, keepdims=True)
        return Schedule.uniform(values, self.problem.duration)


def instance(name: str) -> Instance:
    """One of the paper's instances.

    Parameters
    ----------
    name : str
        One of `INSTANCES`, such as "Energy2", "Energy6-4", "CNOT10", "NOT6" or "CircuitLiH".

    Returns
    -------
    Instance
        The problem with the paper's settings.

    Examples
    --------
    >>> instance("CNOT10").problem
    Problem(Gate, dimension 4, 2 free controls, duration 10)
    """
    return _build(checks.one_of("instance", name, INSTANCES))


def select(names: Sequence[str]) -> dict[str, Instance]:
    """Several instances, in the paper's order.

    Parameters
    ----------
    names : list of str
        Instances or rows. A row, such as "Energy6", stands for all its draws. "file.py:name" is the `Problem` that
        this file defines under that name. It comes last, and gets 100 steps and the prices α = β = 0.01.

    Returns
    -------
    dict
        Each `Instance` under its name.

    Examples
    --------
    >>> list(select(["NOT2", "Energy2"]))
    ['Energy2', 'NOT2']
    """
    if isinstance(names, str):
        names = [names]
    valid = dict.fromkeys([*INSTANCES, *ROWS])
    for name in list(names) or [""]:
        if name not in valid and ":" not in name:
            raise ValueError(f"Unknown instance {name!r}. Give file.py:name, or one of {', '.join(valid)}.")
    asked = {member for name in names for member in ROWS.get(name, [name])}
    chosen = {name: instance(name) for name in INSTANCES if name in asked}
    for file, _, name in (name.rpartition(":") for name in names if ":" in name):
        if name in {*ROWS, *chosen}:
            raise ValueError(f"Another instance has the name {name!r}. Rename the one in {file}.")
        chosen[name] = _own(Path(file).expanduser().resolve(), name)
    return chosen


def uccsd_target(molecule: str) -> Array:
    """The committed UCCSD unitary of the `molecule` "H2", "LiH" or "BeH2"."""
    checks.one_of("molecule", molecule, _MOLECULES)
    return np.loadtxt(DATA / "targets" / f"{molecule}.txt", complex)


def _own(file: Path, name: str) -> Instance:
    if str(file.parent) not in sys.path:  # it may import its neighbours, as a script does
        sys.path.append(str(file.parent))
    try:
        problem = runpy.run_path(str(file)).get(name)
    except Exception as error:
        raise ValueError(f"The instance's file must run, but {file} raises {error!r}.") from error
    if not isinstance(problem, Problem):
        raise ValueError(f"{file} must define {name} as a qcore.Problem, but there it is {problem!r}.")
    qubits = (problem.dimension - 1).bit_length()
    penalty = checked_penalty(problem, None)
    starts = dict.fromkeys(_METHODS, "warm")
    return Instance(name, problem, qubits, 100, penalty, 0.01, 0.01, starts, _GATE_ITERATIONS, 0.001, min_steps=5)


@cache
def _build(name: str) -> Instance:
    row, _, draw = name.partition("-")
    given = _SETTINGS[row]
    qubits = int(given["qubits"])
    duration = float(given["duration"])
    max_iterations = _GATE_ITERATIONS
    if row.startswith("Energy"):
        problem = systems.ising_problem(qubits, int(draw or 0), duration)
        max_iterations = _ENERGY_ITERATIONS
    elif row.startswith("Circuit"):
        problem = systems.gmon_problem(uccsd_target(row.removeprefix("Circuit")), duration)
    elif row.startswith("CNOT"):
        problem = systems.cnot_problem(duration)
    else:
        problem = systems.not_problem(duration)
    return Instance(
        name,
        problem,
        qubits,
        steps=int(given["steps"]),
        penalty=float(given["penalty"]) if given["penalty"] else None,
        alpha=float(given["alpha"]),
        beta=float(given["beta"]),
        starts={method: given[f"start_{method}"] for method in _METHODS},
        max_iterations=max_iterations,
        tv_weight=float(given["tv_weight"]),
        min_steps=int(given["min_steps"]),
    )
