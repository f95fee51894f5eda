"""Kernels that Numba compiles: how they are made and cached."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numba
from numba import njit
from numba.core import event, serialize
from numba.core.caching import FunctionCache

from qcore._support.compiling import compiling, read_checked, write_checked

#: A compiled function. Numba gives it no type that a checker could use.
Kernel: TypeAlias = Any


def kernel(**options: object) -> Callable[[Callable[..., object]], Kernel]:
    """A decorator like `njit(**options)`, without the interpreter's lock, and cached on disk where that is possible."""
    options = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", **options}

    def compile_lazily(function: Callable[..., object]) -> Kernel:
        compiled: Kernel = njit(**options)(function)  # type: ignore[call-overload]
        with suppress(RuntimeError, OSError):  # neither the installation nor the home folder is writable
            compiled._cache = _CheckedCache(function)
        return compiled

    return compile_lazily


#: For what only kernels call. Left as a call, it would round differently when freshly compiled than from the cache.
inner_kernel = kernel(fastmath=True, no_cpython_wrapper=True, forceinline=True)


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
        code = read_checked(*self._entry(signature, context.codegen()))
        try:
            return code and self._impl.rebuild(context, pickle.loads(code))
        except (ImportError, AttributeError):  # it names a class that has moved
            return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        if self._impl.check_cachable(compiled):
            path, origin = self._entry(signature, compiled.codegen)
            write_checked(path, origin, serialize.dumps(self._impl.reduce(compiled)))

    def _entry(self, signature: object, codegen: object) -> tuple[Path, bytes]:
        """The file for a signature on this processor, and what its content must have been compiled from."""
        key = repr(self._index_key(signature, codegen))
        name = hashlib.sha256(key.encode()).hexdigest()[:16]
        path = Path(self.cache_path, f"{self._impl.filename_base}.{name}.nbc")
        return path, f"{self._versions} {key}".encode()


class _Compiling(event.Listener):
    """Reports when Numba compiles one of our kernels."""

    def __init__(self) -> None:
        self._under_way: list[ExitStack] = []

    def on_start(self, happening: event.Event) -> None:
        self._under_way.append(ExitStack())
        if str(happening.data["dispatcher"].py_func.__module__).startswith("qcore."):
            self._under_way[-1].enter_context(compiling())

    def on_end(self, happening: event.Event) -> None:
        if self._under_way:
            self._under_way.pop().close()


event.register("numba:compile", _Compiling())
