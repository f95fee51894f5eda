"""Binary (bang-bang) quantum optimal control."""

from typing import TYPE_CHECKING, Any

from .assessment import Assessment, assess
from .baseline import local_branching, tr_mt_alb
from .calibration import calibrate
from .calibration.primitives import qiskit_measure
from .circuits import to_circuit
from .ensemble import Ensemble, uncertain
from .evolution import duration_gradient, duration_hessian, evaluate, evolve, gradient
from .export import to_qutip, waveform
from .files.results import load
from .objectives import Energy, Gate, StateTransfer
from .pipeline import Stages, relax_round_optimize
from .problem import Problem
from .relaxation import relax
from .result import Result
from .rounding import round_by_deviation, round_by_objective
from .schedule import Schedule
from .search import Frontier, frontier, shortest, solve
from .study.instances import INSTANCES, Instance, instance
from .study.systems import cnot_problem, gmon_problem, ising_problem, not_problem
from .switching import optimize_times
from .version import __version__

if TYPE_CHECKING:
    from .plots import plot_objective, plot_populations, plot_robustness

__all__ = [
    "INSTANCES", "Assessment", "Energy", "Ensemble", "Frontier", "Gate", "Instance", "Problem", "Result", "Schedule",
    "Stages", "StateTransfer", "__version__", "assess", "calibrate", "cnot_problem", "duration_gradient",
    "duration_hessian", "evaluate", "evolve", "frontier", "gmon_problem", "gradient", "instance", "ising_problem",
    "load", "local_branching", "not_problem", "optimize_times", "plot_objective", "plot_populations", "plot_robustness",
    "qiskit_measure", "relax", "relax_round_optimize", "round_by_deviation", "round_by_objective", "shortest", "solve",
    "to_circuit", "to_qutip", "tr_mt_alb", "uncertain", "waveform",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    # Matplotlib is slow to import, and the search's workers never draw.
    if name in ("plot_objective", "plot_populations", "plot_robustness"):
        from . import plots

        return getattr(plots, name)
    raise AttributeError(f"module 'qcore' has no attribute {name!r}")
