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
from threadpoolctl import threadpool_limits

from ..arrays import Array, dense
from ..objectives import Gate
from ..problem import Problem
from ..relaxation import relax
from ..rounding import round_by_deviation, round_by_objective
from ..schedule import Schedule
from ..switching import optimize_times
from .systems import ising_problem


def seconds(call: Callable[[], Any], repeats: int = 7) -> float:
    """The median time of a call on one BLAS thread, after a warm-up."""
    times = []
    with threadpool_limits(1):
        for _ in range(repeats + 1):
            started = perf_counter()
            call()
            times.append(perf_counter() - started)
    return statistics.median(times[1:])


def allocated_mib(call: Callable[[], Any]) -> float:
    """The most memory that a call holds at once."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def peer_gradient(problem: Problem, steps: int) -> Callable[[Array], Array]:
    """The gradient of a gate problem by qutip-qtrl, as a function of the amplitudes."""
    from qutip import Qobj, qeye
    from qutip_qtrl.pulseoptim import create_pulse_optimizer

    assert isinstance(problem.objective, Gate)
    drift, *controls = (Qobj(dense(operator)) for operator in (problem.drift, *problem.controls))
    ends = qeye(problem.dimension).to("dense"), Qobj(problem.objective.target)
    options = {"dyn_type": "UNIT", "fid_params": {"phase_option": "PSU"}}
    peer = create_pulse_optimizer(drift, controls, *ends, steps, problem.duration, **options).dynamics
    peer.initialize_controls(np.zeros((steps, len(controls))))

    def gradient(values: Array) -> Array:
        peer.update_ctrl_amps(values)
        peer.flag_system_changed()  # it would otherwise answer a repeated input from its cache
        return peer.fid_computer.get_fid_err_gradient()

    return gradient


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
        if task == "optimize_times":
            mixer_is_on = np.arange(size) % 2
            lengths = 0.1 + np.where(mixer_is_on, ramp, 1 - ramp)
            schedule = Schedule(np.eye(2)[1 - mixer_is_on], lengths * problem.duration / lengths.sum())
            return optimize_times(problem, schedule).objective
        relaxed = Schedule.uniform(np.column_stack([ramp, 1 - ramp]), problem.duration)
        if task == "relax":
            return relax(problem, size, max_iterations=100).objective
        return {"round_by_objective": round_by_objective, "round_by_deviation": round_by_deviation}[task](
            problem, relaxed, 0.01
        ).objective

    with threadpool_limits(1):
        run(ising_problem(3, 1, 3.0, sparse=True))  # loads the kernels
        started = perf_counter()
        objective = run(ising_problem(qubits, 1, 3.0, sparse=True))
    return {"objective": objective, "seconds": perf_counter() - started, "peak_mib": _peak_bytes() / 2**20}


def _peak_bytes() -> float:
    if sys.platform == "linux":  # ru_maxrss would include the parent's peak
        return 1024 * float(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
