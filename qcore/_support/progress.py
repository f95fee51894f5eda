"""Progress bars that suit where they are shown, and that say when code is being compiled.

In a notebook nothing goes to stderr, which Jupyter would show as a red box, and nothing stays behind. The bar is
plain text there too, since a notebook that was saved with a widget reopens with an error in its place.
"""

import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from IPython.display import DisplayHandle
    from tqdm import tqdm

COMPILING = "compiling for this computer, on first use only"
_LAYOUT = "{desc} {percentage:3.0f}% {bar:30} {elapsed}{postfix}"
_POLL_SECONDS = 0.25

_open_bars: list["tqdm"] = []
_is_compiling = threading.Event()


@contextmanager
def progress_bar(title: str, total: int, show: bool | None = None) -> Iterator["tqdm"]:
    """A tqdm bar that counts to `total`, and goes away at the end.

    Unless `show` decides, it appears in a terminal or a notebook, but not if QCORE_PROGRESS=0 is set.
    """
    from tqdm import tqdm

    cell = _notebook_cell()
    if show is None:
        is_terminal = sys.stderr is not None and sys.stderr.isatty()
        show = (cell is not None or is_terminal) and _is_wanted()
    stream = sys.stderr if cell is None or not show else _stream_into(_line_below(cell))
    with tqdm(desc=title, total=total, disable=not show, leave=False, bar_format=_LAYOUT, file=stream) as bar:
        if show:
            with _watched(bar, title):
                yield bar
        else:
            yield bar


def show_compiling(is_compiling: bool) -> None:
    """Say that this process has begun to compile, or take that back: on the open bar, or else in a line of its own."""
    if is_compiling:
        _is_compiling.set()
    else:
        _is_compiling.clear()
    if _open_bars or not _is_wanted() or multiprocessing.current_process().name != "MainProcess":
        return
    cell = _notebook_cell()
    if cell is None:
        _print_once()
    else:
        text = f"qcore is {COMPILING} …" if is_compiling else ""
        _line_below(cell).update({"text/plain": text}, raw=True)


@contextmanager
def _watched(bar: "tqdm", title: str) -> Iterator[None]:
    """Keep the bar's time running, and its title true to whether this process compiles."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(_POLL_SECONDS):
            bar.set_description_str(f"{title} ({COMPILING})" if _is_compiling.is_set() else title)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    _open_bars.append(bar)
    try:
        yield
    finally:
        _open_bars.pop()
        finished.set()
        watcher.join()


def _stream_into(output: "DisplayHandle") -> Any:
    """A stream whose last line replaces an output of a notebook. tqdm ends by writing a blank one."""

    def write(text: str) -> None:
        if text.startswith("\r"):  # the rest moves a terminal's cursor between nested bars
            output.update({"text/plain": text.strip()}, raw=True)

    return SimpleNamespace(write=write, encoding="utf-8")


@cache
def _print_once() -> None:
    if sys.stderr is not None:
        print(f"qcore is {COMPILING}. That may take some seconds.", file=sys.stderr, flush=True)


@cache
def _line_below(cell: int) -> "DisplayHandle":
    """An empty output of the running cell, which all its bars and compilations share."""
    from IPython.display import display

    return display({"text/plain": ""}, raw=True, display_id=True)


def _notebook_cell() -> int | None:
    """The number of the running cell, or None outside a notebook."""
    if "IPython" not in sys.modules:
        return None
    shell = sys.modules["IPython"].get_ipython()
    if not hasattr(shell, "kernel"):
        return None
    return shell.execution_count


def _is_wanted() -> bool:
    return os.environ.get("QCORE_PROGRESS") != "0"
