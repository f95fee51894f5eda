"""Independent calls on all cores or on a Dask cluster. Inputs and results travel with the task, not through a disk."""

import hashlib
import multiprocessing
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from importlib.metadata import version
from typing import Any

from joblib import Parallel, delayed

from qcore._support import checks
from qcore._support.interrupts import poll
from qcore._support.paths import PACKAGE
from qcore._support.threads import one_thread

_Call = Callable[[], Any]
_Outcome = tuple[int, Any]  # a call's index and its result

PATIENCE = 10  # seconds to wait for a scheduler, and for its first worker
START_WORKERS = "dask worker ADDRESS --nworkers CORES --nthreads 1"
_ONE_AT_A_TIME = threading.Lock()

#: Runs calls, and yields the index and the result of each as it finishes.
Pool = Callable[[Sequence[_Call]], Iterator[_Outcome]]


@contextmanager
def pool(jobs: int | None, scheduler: str | None) -> Iterator[Pool]:
    """`jobs` local processes (all cores for None), or the workers of `scheduler`. Each call gets one thread."""
    if scheduler is None:
        yield partial(_locally, -1 if jobs is None else checks.whole("jobs", jobs, 1))
    else:
        with connect(scheduler) as client:
            yield partial(_remotely, client)


def connect(scheduler: str) -> Any:
    """A client of a scheduler that has workers, all with this very qcore."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A scheduler needs Dask, the extra `cluster`: pip install '.[cluster]'") from None
    try:
        client = Client(scheduler, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(
            f"scheduler must be the address of a running Dask scheduler, but {scheduler!r} fails: {error}"
        ) from None

    def their_hash() -> str:  # defined here, so that it travels whole to a worker that lacks it
        import importlib

        return importlib.import_module("qcore._support.cluster").source_hash()

    try:
        _await_workers(client)
        for address, found in client.run(their_hash, on_error="return").items():
            _require_same_source(found, source_hash(), f"The worker {address}")
        if max(client.nthreads().values()) > 1:
            advice = f"qcore runs one task at a time in a process. To use all cores, start: {START_WORKERS}"
            warnings.warn(f"Some Dask workers have several threads, but {advice}", stacklevel=2)
    except BaseException:
        client.close()
        raise
    return client


@cache
def source_hash() -> str:
    """Of qcore's code, whatever its line ends, and of the solvers' versions."""
    sources = [path.read_bytes().replace(b"\r\n", b"\n") for path in PACKAGE.rglob("*.py")]
    solvers = [version(package).encode() for package in ("numpy", "scipy", "numba", "highspy")]
    return hashlib.sha256(b"\0".join(sorted(sources) + solvers)).hexdigest()[:16]


def _locally(jobs: int, calls: Sequence[_Call]) -> Iterator[_Outcome]:
    # joblib replaces a worker whose memory has grown, which loses nothing. It says so from a thread of its own.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning, "joblib")
    setup = {"initializer": _end_with_parent, "initargs": (os.getpid(),)}
    parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None, **setup)
    yield from parallel(delayed(_run)(index, call) for index, call in enumerate(calls))


def _end_with_parent(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each watches for that itself."""

    def watch() -> None:
        handle = multiprocessing.parent_process()
        if os.name == "nt" and handle is not None:  # there an orphan keeps its parent's id
            handle.join()
        else:
            while os.getppid() == parent:
                time.sleep(0.5)
        os._exit(1)

    if os.getpid() != parent:
        threading.Thread(target=watch, daemon=True).start()


def _remotely(client: Any, calls: Sequence[_Call]) -> Iterator[_Outcome]:
    from distributed import wait

    waiting = {client.submit(_run_on_worker, source_hash(), k, call, pure=False) for k, call in enumerate(calls)}
    while waiting:
        try:
            with client.as_current():
                done, _ = wait(waiting, timeout=1, return_when="FIRST_COMPLETED")
            future = done.pop()
            outcome = future.result(timeout=PATIENCE)  # its worker may be lost before the result is fetched
        except TimeoutError:
            poll()
            _await_workers(client)
        else:
            waiting.remove(future)
            yield outcome


def _await_workers(client: Any) -> None:
    deadline = time.monotonic() + PATIENCE
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise ValueError(f"The Dask scheduler has had no workers for {PATIENCE} s. Start some: {START_WORKERS}")
        poll()
        time.sleep(0.1)


def _require_same_source(theirs: object, ours: str, who: str) -> None:
    if theirs != ours:
        raise ValueError(
            f"{who} has other qcore source, or other versions of NumPy, SciPy, Numba or HiGHS, so its results "
            "would not be ours. Install the same there, and restart it."
        )


def _run(index: int, call: _Call) -> _Outcome:
    with one_thread():
        return index, call()


def _run_on_worker(source: str, index: int, call: _Call) -> _Outcome:
    _require_same_source(source_hash(), source, "A worker that joined later")
    # BLAS's thread limit belongs to the process, and a second task would spoil the first one's times.
    with _ONE_AT_A_TIME:
        return _run(index, call)
