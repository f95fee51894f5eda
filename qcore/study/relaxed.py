"""Relaxed controls from a folder, in place of our own relaxation. The authors' files give their exact numbers."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from qcore.evolution import evaluate
from qcore.instances import Instance
from qcore.result import Result
from qcore.schedule import Schedule

_Key = TypeVar("_Key", bound=Hashable)


def require_folder(folder: str) -> Path:
    path = Path(folder).expanduser()
    if not path.is_dir():
        raise ValueError(f"relaxed_from must be a folder of relaxed controls, but {folder!r} is not a folder.")
    return path


def read_all(folder: str, cases: Mapping[_Key, tuple[Instance, int]]) -> dict[_Key, Result]:
    """The controls that `folder` has for these instances and numbers of steps."""
    path = require_folder(folder)
    files = {key: next((path / n for n in names(*case) if (path / n).is_file()), None) for key, case in cases.items()}
    usual = [case for case in cases.values() if case[0].steps == case[1]]
    if usual and not any(files.values()):
        raise ValueError(f"relaxed_from has no control for this run. It looked for {' and '.join(names(*usual[0]))}.")
    return {key: _read(file, *cases[key]) for key, file in files.items() if file}


def names(instance: Instance, steps: int) -> tuple[str, str]:
    """Our name for the file, and that in the authors' repository."""
    row, _, draw = instance.name.partition("-")
    grid = f"evotime{instance.problem.duration:.1f}_n_ts{steps}_ptypeCONSTANT_offset0.5"
    if row.startswith("Energy"):
        theirs = f"{row}_{grid}" + (f"_instance{draw}" if draw else "")
    elif row.startswith("Circuit"):
        theirs = f"MoleculeVQENew_{row.removeprefix('Circuit')}_{grid}_objUNIT_sum_penalty{instance.penalty}"
    else:
        theirs = f"{'CNOT' if row.startswith('CNOT') else 'NOTleak'}_{grid}_objUNIT"
    return f"{instance.name}{'' if steps == instance.steps else f'-T{steps}'}.csv", f"{theirs}.csv"


def _read(file: Path, instance: Instance, steps: int) -> Result:
    problem = instance.problem
    schedule = Schedule.from_csv(file, problem.duration)
    if schedule.values.shape[1] == 1 and problem.exclusive:  # u2 = 1 − u1
        schedule = Schedule(np.hstack([schedule.values, 1 - schedule.values]), schedule.durations)
    if len(schedule.durations) != steps:
        raise ValueError(f"{file.name} must have {steps} steps, but has {len(schedule.durations)}.")
    schedule = problem.check_relaxed(schedule, file.name)
    # It has no time, which would give all later stages a new key in the cache.
    return Result(schedule, evaluate(problem, schedule), "relaxed_from", "done", f"Read from {file.name}.")
