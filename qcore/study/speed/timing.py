"""Measuring tools for the benchmark notebook."""

import multiprocessing
import platform
import re
import statistics
import sys
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from qcore._support.arrays import Array
from qcore._support.threads import one_thread
from qcore.evolution import dynamics_of
from qcore.instances.systems import ising_problem
from qcore.problem import Problem
from qcore.relaxation import relax
from qcore.rounding import round_by_deviation, round_by_objective
from qcore.schedule import Schedule
from qcore.study.speed.other_tools import qtrl_gradient
from qcore.switching import optimize_times

peer_gradient = qtrl_gradient  # released under this name


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """The time of a call on one thread, and its result."""
    with one_thread():
        started = perf_counter()
        result = call()
        return perf_counter() - started, result


def seconds(call: Callable[[], Any], repeats: int = 7) -> float:
    """The median time of a call, after a warm-up."""
    return statistics.median([timed(call)[0] for _ in range(repeats + 1)][1:])


def race(ours: Callable[[], Array], theirs: Callable[[], Array], repeats: int = 5) -> dict[str, float]:
    """Both times, their ratio, and how far the results differ."""
    difference = np.abs(timed(ours)[1] - timed(theirs)[1]).max()  # which is also the warm-up
    our_ms, their_ms = (1e3 * statistics.median(timed(call)[0] for _ in range(repeats)) for call in (ours, theirs))
    return {"ms": our_ms, "peer ms": their_ms, "ratio": their_ms / our_ms, "difference": float(difference)}


def memory_bandwidth(size: int) -> float:
    """Bytes per second that one core reads and writes while it scales an array of `size` bytes in place."""
    array = np.ones(size // 8)
    return 2 * size / seconds(lambda: np.multiply(array, 1.0, out=array))


def state_traffic(qubits: int, layers: int) -> float:
    """Bytes that a QAOA gradient moves. A mixer takes a pass per eight qubits, and the cost one, with its levels."""
    passes = -(-qubits // 8) + 1
    return 2**qubits * layers * (3 * passes * 2 * 16 + 2 * 8)


def allocated_mib(call: Callable[[], Any]) -> float:
    """The most memory that a call holds at once."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def ising_run(task: str, qubits: int, size: int) -> dict[str, Any]:
    """Time and peak memory of one task on a sparse Ising problem with `size` steps or segments, in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_ising_run, task, qubits, size).result()


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


def _ising_run(task: str, qubits: int, size: int) -> dict[str, Any]:
    def run(problem: Problem) -> float:
        ramp = np.linspace(1, 0, size)
        if task in ("optimize_times", "duration_gradient"):
            mixer_is_on = np.arange(size) % 2
            lengths = 0.1 + np.where(mixer_is_on, ramp, 1 - ramp)
            schedule = Schedule(np.eye(2)[1 - mixer_is_on], lengths * problem.duration / lengths.sum())
            if task == "duration_gradient":
                return dynamics_of(problem).chain(schedule.values).value_and_gradient(schedule.durations)[0]
            return optimize_times(problem, schedule).objective
        relaxed = Schedule.uniform(np.column_stack([ramp, 1 - ramp]), problem.duration)
        if task == "relax":
            return relax(problem, size, max_iterations=100).objective
        return {"round_by_objective": round_by_objective, "round_by_deviation": round_by_deviation}[task](
            problem, relaxed, 0.01
        ).objective

    with one_thread():
        run(ising_problem(min(qubits, 7), 1, 3.0, sparse=True))  # loads the kernels
        started = perf_counter()
        objective = run(ising_problem(qubits, 1, 3.0, sparse=True))
    return {"objective": objective, "seconds": perf_counter() - started, "peak_mib": _peak_bytes() / 2**20}


def _peak_bytes() -> float:
    if sys.platform == "linux":  # ru_maxrss would include the parent's peak
        return 1024 * float(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "win32":  # which has no module `resource`
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
