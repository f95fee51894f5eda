"""Small problems: the time to the answer beside a plain multistart, and what stopping early misses."""

from time import perf_counter

import numpy as np
from scipy.linalg import expm
from scipy.optimize import LinearConstraint, minimize

from qcore._support.arrays import Array
from qcore.beyond.limits import Limits
from qcore.beyond.noise.ensemble import uncertain
from qcore.beyond.search import engine
from qcore.beyond.search.state import Search
from qcore.objectives import Energy, Gate, Objective, StateTransfer
from qcore.operators import dense
from qcore.problem import Problem


def plain_multistart(problem: Problem, max_tv: int, wanted: float, seed: int, seconds: float = 20) -> float:
    """SLSQP on random sequences of `max_tv`, until one reaches `wanted` or time is up. Returns the best value."""
    rng = np.random.default_rng(seed)
    all_off, *additions = (dense(operator) for operator in problem.generators)
    count = len(additions)
    segments = max_tv // 2 + 1 if problem.exclusive else max_tv + 1
    total = LinearConstraint(np.ones(segments), problem.duration, problem.duration)
    best = np.inf
    started = perf_counter()
    while best > wanted and perf_counter() - started < seconds:
        if problem.exclusive:
            values = np.eye(count)[(rng.integers(count) + rng.integers(1, count, segments).cumsum()) % count]
        else:
            values = (
                rng.integers(2, size=count) + np.eye(count)[rng.integers(count, size=segments)].cumsum(axis=0)
            ) % 2
        modes = np.linalg.eigh(all_off + np.tensordot(values, additions, 1))
        found = minimize(
            _objective_and_slopes,
            rng.dirichlet(np.full(segments, 2.0)) * problem.duration,
            args=(problem.objective, *modes),
            jac=True,
            method="SLSQP",
            bounds=[(0, None)] * segments,
            constraints=total,
            options={"ftol": 1e-14, "maxiter": 200},
        )
        if abs(found.x.sum() / problem.duration - 1) < 1e-9:
            best = min(best, found.fun)
    return float(best)


def random_problem(seed: int) -> tuple[Problem, int]:
    """A problem of dimension 2 to 4 with 1 to 3 controls, now and then with decay or errors, and a TV budget for it."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 5))
    count = int(rng.integers(1, 4))
    entries = rng.normal(size=(count + 3, size, size)) + 1j * rng.normal(size=(count + 3, size, size))
    drift, observable, turn, *controls = (entries + entries.conj().mT) / (2 * size**0.5)
    start = np.eye(size)[0]
    goals = [Gate(expm(3j * turn)), StateTransfer(start, expm(3j * turn) @ start), Energy(observable, start)]
    exclusive = count > 1 and rng.random() < 0.5
    noise = rng.choice(["none", "decay", "errors"], p=[0.7, 0.15, 0.15])
    collapse = [0.2 * np.eye(size, k=1)] if noise == "decay" else None
    problem = Problem(drift, controls, rng.uniform(1, 6), goals[seed % 3], exclusive=exclusive, collapse=collapse)
    if noise == "errors":
        problem = uncertain(problem, amplitude=0.05, samples=8)
    return problem, int(rng.integers(2, 9)) * (2 if exclusive else 1)


def early_and_full(seed: int) -> dict[str, float]:
    """A random problem's best objective and TV at the default settings, and when all the work is spent."""
    problem, max_tv = random_problem(seed)
    line: dict[str, float] = {}
    for name, stops_early in (("early", True), ("full", False)):
        search = Search(problem, Limits(max_tv=max_tv).on(problem), seed=seed, stops_early=stops_early)
        engine.run(search)
        line[f"{name} objective"] = search.archive.best.objective
        line[f"{name} tv"] = search.archive.best.tv
        line[f"{name} moves"] = search.account.moves
    is_higher = line["early objective"] > line["full objective"] * (1 + 1e-4) + 1e-12
    is_longer = line["full objective"] < 1e-12 and line["early tv"] > line["full tv"]
    return line | {"missed": is_higher or is_longer}


def _objective_and_slopes(durations: Array, goal: Objective, energies: Array, bases: Array) -> tuple[float, Array]:
    maps = bases * np.exp(-1j * energies * durations[:, None])[:, None] @ bases.conj().mT
    hamiltonians = bases * energies[:, None] @ bases.conj().mT
    states = [goal.initial]
    for step in maps:
        states.append(step @ states[-1])
    value, costate = goal.value_and_costate(states[-1])
    slopes = np.empty(len(durations))
    for s in reversed(range(len(durations))):
        slopes[s] = np.vdot(costate, hamiltonians[s] @ states[s + 1]).imag
        costate = maps[s].conj().T @ costate
    return value, slopes
