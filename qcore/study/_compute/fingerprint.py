"""A fingerprint of a call and of all code that it may run. When in doubt, it changes."""

import hashlib
import io
import os
import re
import sys
import sysconfig
import time
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
import psutil

from qcore._support.paths import DATA, PACKAGE

_INSTALLED = re.compile(f"(site|dist)-packages|{re.escape(sysconfig.get_path('stdlib'))}")
_STARTED = psutil.Process().create_time()
if sys.platform == "linux":  # which counts from a boot time in whole seconds, and in ticks of 0.01 s
    _STARTED += time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) - psutil.boot_time() + 0.02


def code_on_disk() -> dict[Path, float]:
    """When each file last changed: of qcore, of its inputs, of the user's modules, and each package's list of files."""
    files = {*PACKAGE.rglob("*.py"), *DATA.glob("paper/*"), *DATA.glob("targets/*")}
    loaded = [vars(module).get("__file__") for module in list(sys.modules.values()) if hasattr(module, "__dict__")]
    for folder in map(str, {*sys.path, *map(os.path.dirname, filter(None, loaded))}):
        if not _INSTALLED.search(folder):
            files.update(Path(folder).resolve().glob("*.py"))
        elif folder.endswith("-packages"):
            files.update(Path(folder).glob("*.dist-info/RECORD"))
    return {file: max(file.stat().st_mtime, file.stat().st_ctime) for file in sorted(files) if file.exists()}


def edited(code: dict[Path, float]) -> list[Path]:
    """The files that changed after this process began. It may have loaded either version of them."""
    return [file for file, changed in code.items() if _STARTED < changed <= time.time()]


def fingerprint(call: partial[object], context: str) -> str:
    """A hash of `call` and of the text `context`. What a notebook's cells define counts with all that it refers to."""
    content = io.BytesIO()
    # Each argument alone, so that the hash does not depend on which of them share memory.
    for part in (context, call.func, *call.args, *sorted(call.keywords.items())):
        _Pickler(content).dump(part)
    return hashlib.sha256(content.getvalue()).hexdigest()


class _Pickler(cloudpickle.Pickler):
    """Leaves out what differs between two kernels that run the same cells. Its pickles are only hashed."""

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, CodeType):
            return self.dispatch_table[CodeType](part.replace(co_filename=""))
        if hasattr(part, "cache_info"):  # pickle would take only the name of a function under functools.cache
            return list, (part.__wrapped__,)
        reduced = super().reducer_override(part)
        if isinstance(part, type) and reduced is not NotImplemented:  # cloudpickle numbers each class at random
            return list, (part.__name__, part.__bases__), *reduced[2:]
        return reduced
