"""Compile the kernels that the lessons need, so that no lesson waits for them."""

import numpy as np

from qcore.baseline import tr_mt_alb
from qcore.beyond.limits import Limits
from qcore.beyond.proofs import prove
from qcore.beyond.search import solve
from qcore.evolution import duration_gradient, duration_hessian, dynamics_of, gradient
from qcore.instances.systems import ising_problem, not_problem
from qcore.objectives import Gate
from qcore.problem import Problem
from qcore.schedule import Schedule
from qcore.study._compute.workers import warm_up


def compile_kernels() -> None:
    """Run each once, on a small problem. What is compiled already is only loaded."""
    print("Preparing the kernels; the first run compiles them, for a minute or two.", flush=True)
    warm_up()
    gate = not_problem(6)
    decaying = Problem(gate.drift, gate.controls, 6, gate.objective, collapse=[np.eye(3, k=1)])
    plain = Problem(gate.drift, gate.controls, 6, Gate(np.eye(3)))
    binary = Schedule.uniform(np.eye(2)[[0, 1] * 4], 6)
    for problem in (plain, decaying, ising_problem(4, 1, 6), ising_problem(10, 1, 6)):
        gradient(problem, Schedule.uniform(np.full((4, 2), 0.5), 6))
        duration_gradient(problem, binary)
        duration_hessian(problem, binary)
        solve(problem, max_tv=2, effort=1e-3, jobs=1, progress=False)
    gradient(Problem(gate.drift, gate.controls, 6, gate.objective, running_cost=np.eye(3)), binary)
    solve(gate, limits=Limits(min_on=0.1), max_tv=2, effort=1e-3, jobs=1, progress=False)
    solve(gate, clock=0.1, effort=0.03, jobs=1, progress=False)
    prove(gate, 1, jobs=1, progress=False)
    dynamics_of(plain).chain(binary.values).linearize(binary.durations)
    tr_mt_alb(gate, Schedule.uniform(np.full((20, 2), 0.4), 6), tv_weight=0.001, min_steps=5)
