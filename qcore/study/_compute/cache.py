"""Results on disk, keyed by the call that made them and by the code that it runs."""

import hashlib
import os
import pickle
from pathlib import Path
from typing import Any

import cloudpickle

from qcore._support.paths import workspace
from qcore.interop.files import write_atomically


def default_folder() -> Path:
    return Path(os.environ.get("QCORE_CACHE") or workspace() / ".qcore-cache").resolve()


def results_folder() -> Path:
    return default_folder() / "results"


def get(key: str) -> Any:
    """The stored result, or None if it is missing or damaged."""
    try:
        digest, _, content = (results_folder() / key).read_bytes().partition(b"\n")
    except FileNotFoundError:
        return None
    return pickle.loads(content) if digest == _digest(content) else None


def put(key: str, result: object) -> Any:
    """Store a result. Return it as `get` would, so that calls which take it have the same key in the next run."""
    content = cloudpickle.dumps(result)
    write_atomically(results_folder() / key, _digest(content) + b"\n" + content)
    return pickle.loads(content)


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
