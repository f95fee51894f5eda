"""Binary (bang-bang) quantum optimal control."""

from .baseline import local_branching, tr_mt_alb
from .evolution import duration_gradient, duration_hessian, evaluate, evolve, gradient
from .objectives import Energy, Gate, Objective, StateTransfer
from .pipeline import Stages, relax_round_optimize
from .problem import Problem
from .relaxation import relax
from .result import Result
from .rounding import round_by_deviation, round_by_objective
from .schedule import Schedule
from .search import Frontier, frontier, solve
from .study.instances import INSTANCES, Instance, instance
from .study.systems import cnot_problem, gmon_problem, ising_problem, not_problem
from .switching import optimize_times
from .version import __version__
