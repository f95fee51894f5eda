"""A finished run's files take the place of the last run's, with a record of what made them."""

import json
import os
import platform
import re
import shutil
import subprocess
from contextlib import ExitStack, suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_info

from qcore._support.cluster import source_hash
from qcore._support.paths import IN_CHECKOUT, ROOT
from qcore.interop.files import write_atomically
from qcore.study.speed.timing import processor

RESULTS = Path("data", "results")
RECORDS = RESULTS / "provenance"
#: The tables that are about time. Elsewhere a time is a side note, in a column or a field that ends in "seconds".
ON_TIME = ("table4", "table5", "benchmark", "run_times")
_PACKAGES = ("binary-quantum-control", "numpy", "scipy", "numba", "highspy", "pandas", "matplotlib", "qiskit")
_OUTDATED = b"> **This page is out of date: a later run has replaced its files.** `qcore reproduce` renews it.\n\n"
_NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]\d+)?|-?\d+e[-+]\d+)")


def machine() -> dict[str, object]:
    """What decides the last digits, besides the code."""
    kernels = {library.get("architecture") for library in threadpool_info()}
    return {"python": platform.python_version(), "processor": processor(), "blas": sorted(filter(None, kernels))}


def git(*arguments: str) -> bytes:
    """What git prints in the checkout. It is empty without git, or without a checkout."""
    with suppress(OSError, subprocess.CalledProcessError):
        if IN_CHECKOUT:
            return subprocess.check_output(["git", *arguments], cwd=ROOT, stderr=subprocess.DEVNULL)
    return b""


def publish(draft: Path, out: Path, notebook: str, parameters: dict[str, object]) -> None:
    """Put the files under `draft` into `out`, and remove all of an earlier run that they would be mixed with."""
    own = RECORDS / f"{notebook}.json"
    files = {own.as_posix(), *(path.relative_to(draft).as_posix() for path in draft.rglob("*.*"))}
    record = {
        "parameters": parameters,
        "commit": git("rev-parse", "HEAD").decode().strip(),
        "source": source_hash(),
        "versions": {package: version(package) for package in _PACKAGES},
        **machine(),
        "files": sorted(files),
    }
    write_atomically(draft / own, json.dumps(record, indent=1, default=str).encode() + b"\n")
    earlier = [json.loads(path.read_bytes())["files"] for path in (out / RECORDS).glob("*.json")]
    outdated = set().union(*filter(files.intersection, earlier)) - files
    changed = [file for file in files if not _is_same(draft / file, out / file)]

    # A full disk or a folder that is closed must show before the first file is replaced.
    with ExitStack() as folders:
        ready = {}
        for file in changed:
            (out / file).parent.mkdir(parents=True, exist_ok=True)
            beside = folders.enter_context(TemporaryDirectory(dir=(out / file).parent))
            ready[shutil.copy(draft / file, beside)] = out / file
        for source, target in ready.items():
            os.replace(source, target)
    for file in outdated:
        (out / file).unlink(missing_ok=True)
    # `qcore reproduce` writes the pages next, but plain papermill does not.
    for page in out.glob("docs/*.md"):
        if changed and page.stem in ("results", "appendix", "beyond"):
            write_atomically(page, _OUTDATED + page.read_bytes().removeprefix(_OUTDATED))


def without_times(path: Path) -> pd.DataFrame:
    """A saved table without its columns of seconds."""
    return pd.read_csv(path, usecols=lambda column: not column.endswith("seconds"))


def _is_same(new: Path, old: Path) -> bool:
    """Whether two files differ at most in times and in last digits."""
    if not old.exists():
        return False
    if new.suffix == ".pdf":  # it has more digits than its PNG, and other fonts change its size
        is_same_size = abs(new.stat().st_size / (old.stat().st_size + 1) - 1) < 0.01
        return is_same_size and _is_same(new.with_suffix(".png"), old.with_suffix(".png"))
    if (
        new.suffix not in (".csv", ".json")
        or new.name.startswith((*ON_TIME, "table6_fewer"))
        or RECORDS.name in new.parts
    ):
        return new.read_bytes() == old.read_bytes()
    ours, theirs = (_NUMBER.split(_timeless_text(path)) for path in (new, old))
    return ours[::2] == theirs[::2] and np.allclose(
        np.array(ours[1::2], float), np.array(theirs[1::2], float), 1e-5, 1e-12
    )


def _timeless_text(path: Path) -> str:
    if path.suffix == ".csv":
        with suppress(ValueError):  # an old file may be damaged
            return without_times(path).to_csv()
    return re.sub(r'seconds": [^,}]+', "", path.read_text(encoding="utf-8", errors="replace"))
