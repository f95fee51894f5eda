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

from qcore._support.compiling import compiling
from qcore._support.paths import PACKAGE

#: A compiled function. Numba gives it no type that a checker could use.
Kernel: TypeAlias = Any
_CHECKSUM_BYTES = 32


def kernel_files() -> list[Path]:
    """The files that may hold what a kernel calls, and the constants that it reads. A test holds kernels to that."""
    signs = (b"numba", b"_support.kernels")
    return [path for path in sorted(PACKAGE.rglob("*.py")) if any(map(path.read_bytes().__contains__, signs))]


def _sources() -> bytes:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in kernel_files())).digest()


_SOURCES_AT_IMPORT = _sources()


def kernel(**options: object) -> Callable[[Callable[..., object]], Kernel]:
    """A decorator like `njit(**options)`, without the interpreter's lock, and cached on disk where that is possible."""
    options = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", **options}

    def compile_lazily(function: Callable[..., object]) -> Kernel:
        compiled: Kernel = njit(**options)(function)  # type: ignore[call-overload]
        with suppress(RuntimeError, OSError):  # neither the installation nor the home folder is writable
            compiled._cache = _CheckedCache(function)
        return compiled

    return compile_lazily


#: For what other kernels call. Left as a call, it would round differently when freshly compiled than from the cache.
inner_kernel = kernel(fastmath=True, no_cpython_wrapper=True, forceinline=True)
#: The same for one that Python calls too. It cannot allocate, which makes the views of its arrays free.
shared_kernel = kernel(fastmath=True, forceinline=True, _nrt=False)


class _CheckedCache(FunctionCache):
    """Numba's cache, in which a full disk, a damaged file or an upgrade costs a compilation and nothing more.

    Numba's own files have no checksum, so a changed byte would be run as machine code, and it does not notice a change
    to a file that a kernel only calls. Here each signature has one file and there is no index. The checksum also covers
    Numba's version and all files with kernels.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._versions = (numba.__version__, self._impl.locator.get_source_stamp(), _SOURCES_AT_IMPORT)

    def load_overload(self, signature: object, context: Any) -> object:
        context.refresh()
        path, origin = self._entry(signature, context.codegen())
        with suppress(OSError, ImportError, AttributeError):  # it is missing, or names a class that has moved
            stored = path.read_bytes()
            code = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == hashlib.sha256(origin + code).digest():
                return self._impl.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        with suppress(OSError):  # a file that is cut short fails its checksum
            # After an upgrade under a running program, that may hold a mixture of both versions.
            if self._impl.check_cachable(compiled) and _sources() == _SOURCES_AT_IMPORT:
                path, origin = self._entry(signature, compiled.codegen)
                code = serialize.dumps(self._impl.reduce(compiled))
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(hashlib.sha256(origin + code).digest() + code)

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
