"""The sizes that qcore accepts. Each is checked before the memory is allocated."""

import os
import sys
from functools import cache
from pathlib import Path

MAX_DIMENSION = 2**26
MAX_DENSE_DIMENSION = 2**12
MAX_PATH_DIMENSION = 256
MAX_OPEN_DIMENSION = 2**5
MAX_STEPS = 10**6
MAX_CONTROLS = 1000
MAX_FILE_BYTES = 2**28
_ALWAYS_AFFORDABLE = 2**24


def in_bytes(size: float) -> str:
    """A number of bytes as people write it."""
    size = min(size, 1e300)
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} PiB"


def require_at_most(what: str, size: int, limit: int, needed_bytes: float) -> None:
    """Refuse a `size` above `limit`, and say what memory it would need."""
    if size > limit:
        raise ValueError(
            f"{what} must be at most {limit:,}, but is {size:,}: that would need {in_bytes(needed_bytes)} of memory."
        )


def require_memory(what: str, needed_bytes: float) -> None:
    """Refuse `what` if it needs more memory than one computation may use."""
    if needed_bytes <= _ALWAYS_AFFORDABLE:
        return
    budget = _memory_budget()
    if needed_bytes > budget:
        raise ValueError(f"{what} would need {in_bytes(needed_bytes)} of memory, but the limit is {in_bytes(budget)}.")


def require_dimension(name: str, dimension: int, is_dense: bool) -> None:
    """Refuse an operator or a state that is too large."""
    if is_dense:
        what = f"The dimension of {name}, as a dense matrix,"
        require_at_most(what, dimension, MAX_DENSE_DIMENSION, 16 * dimension**2)
    # A gradient holds about six states, and converting a matrix as many copies of it.
    require_at_most(f"The dimension of {name}", dimension, MAX_DIMENSION, 96 * dimension)
    require_memory(f"{name}, of dimension {dimension:,},", 96 * dimension ** (1 + is_dense))


def require_path_dimension(dimension: int) -> None:
    what = "A running_cost or a spectrum is integrated with full matrices, so the dimension"
    require_at_most(what, dimension, MAX_PATH_DIMENSION, 2**14 * dimension**2)


def container_memory(root: Path = Path("/")) -> float:
    """The tightest limit of this process's control group and of those above it, in cgroup version 1 or 2."""
    membership = root / "proc/self/cgroup"
    limit = float("inf")
    if not membership.exists():
        return limit
    for line in membership.read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers == "":
            pattern = "sys/fs/cgroup/{}/memory.max"
        elif "memory" in controllers.split(","):
            pattern = "sys/fs/cgroup/memory/{}/memory.limit_in_bytes"
        else:
            continue
        innermost = Path(group.lstrip("/"))
        for folder in (innermost, *innermost.parents):
            path = root / pattern.format(folder)
            if os.access(path, os.R_OK) and path.read_text().strip().isdigit():
                limit = min(limit, int(path.read_text()))
    return limit


def _memory_budget() -> float:
    """Half of what this process may use, which leaves room for the interpreter and the inputs."""
    if sys.platform == "win32":
        return 2**33
    import resource

    caps = {resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)}
    return min({_physical_memory(), *caps} - {resource.RLIM_INFINITY}) / 2


@cache
def _physical_memory() -> float:
    return min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), container_memory())
