import os
import signal
from functools import partial

import pytest

import qcore
from qcore.study._compute import fingerprint, workers
from qcore.study.study import Study


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("QCORE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(fingerprint, "_STARTED", float("inf"))  # other tests write and import modules
    return tmp_path / "cache"


def calls(count=3):
    return {k: partial(qcore.relax, qcore.cnot_problem(5.0), 20 + k) for k in range(count)}


def schedules(results):
    return [result.schedule for _, result in sorted(dict(results).items())]


def test_a_cached_result_keeps_the_time_of_its_computation(monkeypatch):
    first = Study(jobs=1).run(calls())
    monkeypatch.setattr(workers, "compute", None)
    assert Study(jobs=1).run(calls()) == first and first[0].seconds > 0


def test_a_broken_run_resumes_and_a_damaged_entry_is_recomputed(folder):
    with pytest.raises(ValueError, match="steps"):
        Study(jobs=1).run({"bad": partial(qcore.relax, qcore.cnot_problem(5.0), 0), **calls(2)})
    damaged, kept = folder.glob("*/*")
    damaged.write_bytes(damaged.read_bytes()[:-9])
    written = kept.stat().st_mtime_ns
    assert schedules(Study(jobs=1).run(calls(2))) == [call().schedule for call in calls(2).values()]
    assert kept.stat().st_mtime_ns == written


def test_results_do_not_depend_on_the_jobs():
    keyed = {str(key): call for key, call in calls(4).items()}
    one, two = (workers.compute(keyed, jobs, None) for jobs in (1, 2))
    assert schedules(one) == schedules(two)


def test_a_dask_cluster_survives_a_killed_worker():
    from distributed import Client, LocalCluster

    keyed = {f"{key:02}": call for key, call in calls(40).items()}
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        victim, results = min(client.run(os.getpid).values()), {}
        for key, result in workers.compute(keyed, None, cluster.scheduler_address):
            if not results:
                os.kill(victim, signal.SIGKILL)
            results[key] = result
        assert any(event[1].get("action") == "remove-worker" for event in client.get_events("all"))
        assert schedules(Study(scheduler=cluster.scheduler_address).run(calls())) == schedules(results)[:3]
    assert schedules(results) == schedules(workers.compute(keyed, 1, None))
