"""Compile the kernels that the lessons need, so that no lesson waits for them."""

import numpy as np

from qcore.beyond.search import solve
from qcore.evolution import duration_gradient, duration_hessian, gradient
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
    for problem in (plain, decaying, ising_problem(4, 1, 6), ising_problem(10, 1, 6)):
        binary = Schedule.uniform(np.eye(2)[[0, 1] * 4], 6)
        gradient(problem, Schedule.uniform(np.full((4, 2), 0.5), 6))
        duration_gradient(problem, binary)
        duration_hessian(problem, binary)
        solve(problem, max_tv=2, effort=1e-3, jobs=1, progress=False)
    solve(gate, clock=0.1, effort=0.03, jobs=1, progress=False)
    solve(plain, max_tv=30, effort=1e-3, initial=Schedule.uniform(np.eye(2)[[0, 1] * 8], 6), jobs=1, progress=False)
