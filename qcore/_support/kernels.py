"""Compiled kernels: how they are made and cached, and a clock that does not count their compiling."""

import gc
import hashlib
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numba
from numba import njit
from numba.core import event, serialize
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

#: A compiled function. Numba gives it no type that a checker could use.
Kernel: TypeAlias = Any
_CHECKSUM_BYTES = 32


def kernel(**options: object) -> Callable[[Callable[..., object]], Kernel]:
    """A decorator like `njit(**options)`, without the interpreter's lock, and cached on disk where that is possible."""
    options = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", **options}
    if options.get("_nrt") is False:  # without allocation there are no array expressions to rewrite
        options["no_rewrites"] = True

    def compile_lazily(function: Callable[..., object]) -> Kernel:
        compiled: Kernel = njit(**options)(function)  # type: ignore[call-overload]
        with suppress(RuntimeError, OSError):  # neither the installation nor the home folder is writable
            compiled._cache = _CheckedCache(function)
        return compiled

    return compile_lazily


#: For what only kernels call. Left as a call, it would round differently when freshly compiled than from the cache.
inner_kernel = kernel(fastmath=True, no_cpython_wrapper=True, forceinline=True)


def compile_seconds() -> float:
    """How long this process has spent compiling kernels."""
    return _COMPILING.seconds


def now() -> float:
    """A clock in seconds that stands still while a kernel compiles."""
    return time.perf_counter() - _COMPILING.seconds


class _CheckedCache(FunctionCache):
    """Numba's cache, in which a full disk or a damaged file costs a compilation and nothing more.

    Numba's own files have no checksum, so a changed byte would be run as machine code. Here each signature has one
    file and there is no index. The checksum also covers the versions of Numba and of the source.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._versions = (numba.__version__, self._impl.locator.get_source_stamp())

    def load_overload(self, signature: object, context: Any) -> object:
        context.refresh()
        path, origin = self._entry(signature, context.codegen())
        try:
            content = path.read_bytes()
            code = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] != hashlib.sha256(origin + code).digest():
                return None
            return self._impl.rebuild(context, pickle.loads(code))
        except (OSError, ImportError, AttributeError):  # the last two: it names a class that has moved
            return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        path, origin = self._entry(signature, compiled.codegen)
        code = serialize.dumps(self._impl.reduce(compiled))
        with suppress(OSError):  # a file that is cut short fails its checksum
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(hashlib.sha256(origin + code).digest() + code)

    def _entry(self, signature: object, codegen: object) -> tuple[Path, bytes]:
        """The file for a signature on this processor, and what its content must have been compiled from."""
        key = repr(self._index_key(signature, codegen))
        name = hashlib.sha256(key.encode()).hexdigest()[:16]
        path = Path(self.cache_path, f"{self._impl.filename_base}.{name}.nbc")
        return path, f"{self._versions} {key}".encode()


class _Compiling(event.Listener):
    """Adds up the time that this process spends compiling our kernels, and has the progress display say so.

    The garbage collector pauses meanwhile, since it would go through the compiler's many objects again and again.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0  # a kernel compiles those that it calls
        self._started = 0.0
        self._was_collecting = False

    def on_start(self, happening: event.Event) -> None:
        dispatcher: Dispatcher = happening.data["dispatcher"]
        if self._depth:
            self._depth += 1
        elif str(dispatcher.py_func.__module__).startswith("qcore."):
            self._started = time.perf_counter()
            _announce(is_compiling=True)
            self._depth = 1
            self._was_collecting = gc.isenabled()
            gc.disable()

    def on_end(self, happening: event.Event) -> None:
        if not self._depth:
            return
        self._depth -= 1
        if not self._depth:
            self.seconds += time.perf_counter() - self._started
            if self._was_collecting:
                gc.enable()
            _announce(is_compiling=False)


def _announce(is_compiling: bool) -> None:
    from qcore._support import progress  # a run from the cache needs none of it

    progress.show_compiling(is_compiling)


_COMPILING = _Compiling()
event.register("numba:compile", _COMPILING)
