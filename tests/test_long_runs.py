"""Ctrl-C, compiling, memory and overflow."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import qcore
import twins
from qcore._support import capacity, kernels, progress
from qcore._support.compiling import compile_seconds
from qcore._support.interrupts import seconds_left, time_limited
from twins import X, Z


@pytest.mark.skipif(sys.platform == "win32", reason="needs a signal from another process")
def test_ctrl_c_at_any_moment_returns_a_schedule():
    script = """
import os, signal, subprocess, qcore
signal.signal(signal.SIGINT, signal.default_int_handler)
problem = qcore.instance("CNOT5").problem
qcore.solve(problem, max_tv=10, jobs=1, effort=0.01)
for k in range(12):
    with subprocess.Popen(["sh", "-c", f"sleep {0.3 + k / 70}; kill -INT {os.getpid()}"]):
        print((qcore.solve if k % 3 else qcore.shortest)(problem, max_tv=10, jobs=1, effort=99, seed=k).status)
"""
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
        == ["interrupted"] * 12
    )


def test_a_search_runs_outside_the_main_thread():
    found = []
    thread = threading.Thread(
        target=lambda: found.append(qcore.solve(qcore.instance("Energy2").problem, max_tv=4, jobs=1))
    )
    thread.start()
    thread.join()
    assert found[0].status == "solved"


def test_compiling_is_announced_and_moves_the_deadline(monkeypatch, capsys):
    def fresh(x):
        return x + 1

    fresh.__module__ = "qcore._support.kernels"
    progress._print_once.cache_clear()
    monkeypatch.delenv("QCORE_PROGRESS")
    before = compile_seconds()
    started = time.perf_counter()
    with time_limited(100):
        assert kernels.njit(fresh)(1) == 2 and "compiling" in capsys.readouterr().err
        left = seconds_left()
    assert compile_seconds() > before
    assert 100 >= left >= 100 - (time.perf_counter() - started) + compile_seconds() - before


def test_the_first_run_gives_the_same_digits_as_one_from_the_cache(tmp_path):
    script = """
import numpy as np, qcore
from qcore.beyond.tune.newton import newton
from qcore.evolution import dynamics_of
for problem in (qcore.instance("CNOT20").problem, qcore.ising_problem(10, 1, 2.0)):
    chain = dynamics_of(problem).chain(np.eye(2)[np.arange(20) % 2])
    durations = np.random.default_rng(0).dirichlet(np.ones(20)) * problem.duration
    steps = iter(range(5, -1, -1))
    print(chain.value_and_gradient(durations)[1].tolist(), newton(chain, durations, 0, 1, steps.__next__)[0].tolist())
for clock in (None, 0.05):
    print(qcore.solve(qcore.instance("CNOT20").problem, clock=clock, effort=0.01).schedule.durations.tolist())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, cached = (subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2))
    assert first == cached and any(tmp_path.rglob("*.nbc"))


def test_it_imports_where_no_cache_can_be_written():
    script = """
import numba.core.caching as caching
def refuse(self):
    raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
import qcore
problem = qcore.Problem(None, [[[1, 0], [0, 1]]], 1, qcore.Gate([[0, 1], [1, 0]]))
print(qcore.evaluate(problem, qcore.Schedule([0.5], [1])))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "1.0\n"


@pytest.mark.parametrize(
    ("membership", "file"), [("0::/a/b", "a/memory.max"), ("4:cpu,memory:/a/b", "memory/memory.limit_in_bytes")]
)
def test_a_containers_limit_is_seen(membership, file, tmp_path):
    for name, text in (("proc/self/cgroup", membership), (f"sys/fs/cgroup/{file}", "12345\n")):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert capacity.container_memory(tmp_path) == 12345


@pytest.mark.parametrize(
    "call",
    [
        lambda p, long: qcore.duration_hessian(p, long),
        lambda p, long: qcore.duration_hessian(qcore.Ensemble([p]), long),
        lambda p, long: qcore.duration_hessian(qcore.Problem(Z, [X], 5, p.objective, collapse=[Z]), long),
        lambda p, long: qcore.optimize_times(p, long),
        lambda p, long: qcore.solve(p, initial=long),
        lambda p, long: qcore.calibrate(p, long, print, shots=10**4),
        lambda p, long: qcore.waveform(p, qcore.Schedule([1], [5]), 1e-9),
        lambda p, long: qcore.uncertain(p, amplitude=0.1, samples=10**8),
    ],
)
def test_a_large_allocation_is_refused_before_it_happens(call, monkeypatch):
    monkeypatch.setattr(capacity, "_memory_budget", lambda: 2**31)
    with pytest.raises(ValueError, match="memory"):
        call(qcore.Problem(Z, [X], 5, qcore.Gate(X)), qcore.Schedule.uniform(np.arange(40_000) % 2, 5))


@pytest.mark.parametrize(("scale", "amplitude"), [(1e308, 1), (1e200, 1), (1, 1e300), (1e17, 1)])
def test_overflow_is_never_an_objective(scale, amplitude):
    for function in (qcore.evaluate, qcore.gradient, qcore.duration_gradient):
        with pytest.raises(ValueError, match="units"):
            function(qcore.Problem(Z, [scale * X], 5, qcore.Gate(X)), qcore.Schedule([amplitude], [5]))


@pytest.mark.parametrize("options", [{}, {"stop_at": 1e-9}, {"multilevel": True}])
def test_a_relaxation_does_not_converge_on_a_maximum(options):
    problem = qcore.Problem(None, [X], 2 * np.pi, qcore.StateTransfer([1, 0], [0, 1]))
    assert qcore.relax(problem, 20, **options).objective < 1e-6


def test_switching_times_do_not_converge_on_a_maximum():
    problem = qcore.Problem(None, [X], 2 * np.pi, qcore.StateTransfer([1, 0], [0, 1]))
    result = qcore.optimize_times(problem, qcore.Schedule.uniform([1, 0], 2 * np.pi))
    twins.assert_sound(problem, result)
    assert result.objective < 1e-5
