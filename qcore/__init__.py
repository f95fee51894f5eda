"""Binary (bang-bang) quantum optimal control.

The paper's algorithm is in `relaxation`, `rounding`, `switching` and `pipeline`. It works on a `Problem`, and gives a
`Result` that holds a `Schedule`. All else loads when it is first used.
"""

import importlib
from typing import TYPE_CHECKING

from qcore import _aliases
from qcore._support.version import __version__
from qcore.evolution import duration_gradient, duration_hessian, evaluate, evolve, gradient
from qcore.objectives import Energy, Gate, Objective, StateTransfer
from qcore.pipeline import Stages, relax_round_optimize
from qcore.problem import Problem
from qcore.relaxation import relax
from qcore.result import Result, load
from qcore.rounding import round_by_deviation, round_by_objective
from qcore.schedule import Schedule
from qcore.switching import optimize_times

if TYPE_CHECKING:  # editors and type checkers see the names that `_LAZY` loads
    from qcore.baseline import local_branching, tr_mt_alb
    from qcore.beyond.calibration import calibrate
    from qcore.beyond.calibration.primitives import qiskit_measure
    from qcore.beyond.instruments.circuits import to_circuit
    from qcore.beyond.instruments.ramps import add_ramps
    from qcore.beyond.instruments.waveforms import to_qutip, waveform
    from qcore.beyond.limits import Limits
    from qcore.beyond.noise.assessment import Assessment, assess
    from qcore.beyond.noise.ensemble import Ensemble, uncertain
    from qcore.beyond.noise.plots import plot_robustness
    from qcore.beyond.noise.spectra import Spectrum, filter_function
    from qcore.beyond.pontryagin import plot_switching_function, switching_function
    from qcore.beyond.proofs import prove
    from qcore.beyond.search import Frontier, frontier, shortest, solve
    from qcore.instances import INSTANCES, Instance, instance
    from qcore.instances.systems import cnot_problem, gmon_problem, ising_problem, not_problem
    from qcore.objectives.custom import Custom
    from qcore.plots import plot_objective, plot_populations

_LAZY = {
    "baseline": ["local_branching", "tr_mt_alb"],
    "beyond.calibration": ["calibrate"],
    "beyond.calibration.primitives": ["qiskit_measure"],
    "beyond.instruments.circuits": ["to_circuit"],
    "beyond.instruments.ramps": ["add_ramps"],
    "beyond.instruments.waveforms": ["to_qutip", "waveform"],
    "beyond.limits": ["Limits"],
    "beyond.noise.assessment": ["Assessment", "assess"],
    "beyond.noise.ensemble": ["Ensemble", "uncertain"],
    "beyond.noise.plots": ["plot_robustness"],
    "beyond.noise.spectra": ["Spectrum", "filter_function"],
    "beyond.pontryagin": ["plot_switching_function", "switching_function"],
    "beyond.proofs": ["prove"],
    "beyond.search": ["Frontier", "frontier", "shortest", "solve"],
    "instances": ["INSTANCES", "Instance", "instance"],
    "instances.systems": ["cnot_problem", "gmon_problem", "ising_problem", "not_problem"],
    "objectives.custom": ["Custom"],
    "plots": ["plot_objective", "plot_populations"],
}

__all__ = [
    "INSTANCES", "Assessment", "Custom", "Energy", "Ensemble", "Frontier", "Gate", "Instance", "Limits", "Objective",
    "Problem", "Result", "Schedule", "Spectrum", "Stages", "StateTransfer", "__version__", "add_ramps", "assess",
    "calibrate", "cnot_problem", "duration_gradient", "duration_hessian", "evaluate", "evolve", "filter_function",
    "frontier", "gmon_problem", "gradient", "instance", "ising_problem", "load", "local_branching", "not_problem",
    "optimize_times", "plot_objective", "plot_populations", "plot_robustness", "plot_switching_function", "prove",
    "qiskit_measure", "relax", "relax_round_optimize", "round_by_deviation", "round_by_objective", "shortest", "solve",
    "switching_function", "to_circuit", "to_qutip", "tr_mt_alb", "uncertain", "waveform",
]  # fmt: skip

if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> object:
        for module, names in _LAZY.items():
            if name in names:
                return getattr(importlib.import_module(f"qcore.{module}"), name)
        return _aliases.attribute("qcore", name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__} - {"TYPE_CHECKING", "importlib"})


_aliases.install()
