"""The sizes that qcore accepts. Each is checked before the memory is allocated."""

import os
import sys
from functools import cache

MAX_DIMENSION = 2**22
MAX_DENSE_DIMENSION = 2**12
MAX_STEPS = 10**6
MAX_CONTROLS = 1000
MAX_FILE_BYTES = 2**28
_ALWAYS_AFFORDABLE = 2**24


def in_bytes(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} PiB"


def require_at_most(what: str, size: int, limit: int, needed_bytes: float) -> None:
    if size > limit:
        raise ValueError(
            f"{what} must be at most {limit:,}, but is {size:,}: that would need {in_bytes(needed_bytes)} of memory."
        )


def require_memory(what: str, needed_bytes: float) -> None:
    if needed_bytes > _ALWAYS_AFFORDABLE and needed_bytes > (budget := _memory_budget()):
        raise ValueError(f"{what} would need {in_bytes(needed_bytes)} of memory, but the limit is {in_bytes(budget)}.")


def _memory_budget() -> float:
    """Half of what this process may use, which leaves room for the interpreter and the inputs."""
    if sys.platform == "win32":
        return 2**33
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return (_physical_memory() if cap == resource.RLIM_INFINITY else min(cap, _physical_memory())) / 2


@cache
def _physical_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
