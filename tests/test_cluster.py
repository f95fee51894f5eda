"""Dask, with real local worker processes."""

import os
import subprocess
import sys
from functools import partial
from itertools import count
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import qcore
from qcore._support import cluster
from qcore.beyond.search.state import Workers

LOCAL = {"host": "127.0.0.1", "dashboard_address": None}


@pytest.fixture(scope="module")
def address():
    """Workers that are started as the docs say."""
    with LocalCluster(n_workers=0, **LOCAL) as scheduler, Client(scheduler, set_as_default=False) as client:
        words = cluster.START_WORKERS.replace("ADDRESS", scheduler.scheduler_address).replace("CORES", "2").split()
        command = [Path(sys.executable).with_name(words[0]), *words[1:], "--host", "127.0.0.1", "--no-dashboard"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as workers:
            try:
                client.wait_for_workers(2, timeout=120)
                yield scheduler.scheduler_address
            finally:
                workers.terminate()


def test_a_search_gives_the_same_result_as_locally(address):
    problem, options = qcore.instance("CNOT20").problem, {"max_tv": 11, "effort": 0.08}
    for search in (qcore.solve, lambda *problem, **options: qcore.frontier(*problem, **options).best()):
        here, there = search(problem, jobs=1, **options), search(problem, scheduler=address, **options)
        assert here.schedule == there.schedule and here.evaluations == there.evaluations
    noisy = qcore.uncertain(problem, amplitude=0.01)
    assert qcore.assess(noisy, here, samples=50, scheduler=address).mean == qcore.assess(noisy, here, samples=50).mean


def test_tasks_run_elsewhere_on_one_thread(address):
    with cluster.pool(None, address) as pool:
        found = dict(pool([os.getpid, threadpool_info]))
    assert found[0] != os.getpid() and {library["num_threads"] for library in found[1]} == {1}


def test_a_worker_with_other_source_is_refused(address, monkeypatch):
    monkeypatch.setattr(cluster, "source_hash", lambda: "another")
    with pytest.raises(ValueError, match="other qcore source"):
        qcore.solve(qcore.instance("NOT2").problem, scheduler=address)


def test_no_workers_give_a_message_and_several_threads_a_warning(monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 1)
    with LocalCluster(n_workers=0, threads_per_worker=2, **LOCAL) as local:
        with pytest.raises(ValueError, match=r"no workers.*dask worker"):
            cluster.connect(local.scheduler_address)
        local.scale(1)
        local.wait_for_workers(1)
        with pytest.warns(UserWarning, match="--nthreads 1"):
            cluster.connect(local.scheduler_address).close()


def test_a_worker_that_is_replaced_for_its_memory_loses_nothing_and_says_nothing(recwarn):
    def hoard(mebibytes):
        import sys
        import time

        vars(sys).setdefault("hoard", []).append(b"x" * (mebibytes << 20))
        time.sleep(1.1 * bool(mebibytes))  # the memory is looked at once a second
        return mebibytes

    sizes = [0] * 8 + [320] + [1] * 3
    with cluster.pool(2, None) as pool:
        assert dict(pool([partial(hoard, size) for size in sizes])) == dict(enumerate(sizes))
    assert not recwarn


@pytest.mark.parametrize("victim", ["worker", "scheduler"])
def test_a_search_survives_the_loss_of_its_cluster(victim, monkeypatch):
    problem, options = qcore.instance("CNOT20").problem, {"max_tv": 11, "effort": 0.05}
    monkeypatch.setattr(cluster, "PATIENCE", 2)
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as local:
        rounds = count()

        def lose_it_in_the_third_round(workers, share):
            if next(rounds) == 2:
                local.scale(0) if victim == "worker" else local.close()
            return True

        monkeypatch.setattr(Workers, "_are_worthwhile", lose_it_in_the_third_round)
        with pytest.warns(UserWarning, match="goes on in this process"):
            result = qcore.solve(problem, scheduler=local.scheduler_address, **options)
    assert result.schedule == qcore.solve(problem, jobs=1, **options).schedule
