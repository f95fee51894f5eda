"""The kernels' cache survives a full disk and damage, and compiling is shown without a trace."""

import ast
import gc
import importlib.util
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import numba
import pytest
from nbclient import NotebookClient
from numba.core.errors import TypingError

from qcore._support import kernels, progress
from qcore._support.kernels import kernel
from qcore._support.paths import PACKAGE

SOURCE = "from qcore._support.kernels import kernel\n@kernel()\ndef add(x):\n    return x + {}\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a kernel afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "sample.py").write_text(SOURCE.format(1))

    def load():
        spec = importlib.util.spec_from_file_location("sample", tmp_path / "sample.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "sample", module)
        spec.loader.exec_module(module)
        return module.add

    return load


def flip_a_bit(content):
    place = content.index(b"add") + 400
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize("damage", [lambda c: b"", lambda c: c[: len(c) // 2], lambda c: bytes(len(c)), flip_a_bit])
def test_a_damaged_file_costs_one_compilation(load, tmp_path, damage):
    load()(1)
    (file,) = (tmp_path / "cache").rglob("*.nb?")
    file.write_bytes(damage(file.read_bytes()))
    second, third = load(), load()
    assert second(1) == 2 and not second.stats.cache_hits
    assert third(1) == 2 and third.stats.cache_hits


def test_a_full_disk_neither_fails_nor_serves_the_code_of_an_older_source(load, tmp_path, monkeypatch):
    def no_space(path, content):
        raise OSError(28, "No space left on device")

    load()(1)
    (tmp_path / "sample.py").write_text(SOURCE.format(100))
    monkeypatch.setattr(Path, "write_bytes", no_space)
    assert [load()(1), load()(1)] == [101, 101]


def test_a_change_to_a_file_that_a_kernel_only_calls_reaches_it(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "qcore", ignore=shutil.ignore_patterns("__pycache__"))
    inner = tmp_path / "qcore" / "inner.py"
    (tmp_path / "qcore" / "outer.py").write_text(
        "from qcore.inner import add\n" + SOURCE.format("add(x)").replace("def add", "def outer")
    )

    def answer(program="print(outer(1), bool(outer.stats.cache_hits))"):
        command = [sys.executable, "-B", "-c", f"from qcore.outer import outer; {program}"]
        return subprocess.check_output(
            command, cwd=tmp_path, text=True, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        ).strip()

    inner.write_text(SOURCE.format(1))
    assert [answer(), answer()] == ["3 False", "3 True"]
    inner.write_text(SOURCE.format(2))
    assert answer() == "4 False"
    # An upgrade under a running program: its old code must not be stored as the new one's.
    answer(f"open({str(inner)!r}, 'w').write({SOURCE.format(3)!r}); outer(1.0)")
    assert answer("print(outer(1.0))") == "5.0"


def test_kernels_read_only_from_the_files_that_the_cache_watches():
    watched = kernels.kernel_files()
    found = 0
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and "qcore" in node.module]
        homes = {alias.asname or alias.name: node.module for node in imports for alias in node.names}
        for function in ast.walk(tree):
            if isinstance(function, ast.FunctionDef) and "kernel" in "".join(map(ast.unparse, function.decorator_list)):
                found += 1
                assert path in watched
                names = {node.id for line in function.body for node in ast.walk(line) if isinstance(node, ast.Name)}
                for name in names & set(homes):
                    assert Path(importlib.util.find_spec(homes[name]).origin) in watched, (function.name, name)
    assert found > 30


def test_each_signature_has_its_own_code(load):
    assert [load()(x) for x in (1, 0.5, 1, 0.5)] == [2, 1.5, 2, 1.5]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def test_the_bar_says_when_this_process_compiles():
    with progress.progress_bar("solve", 10, show=True) as bar:
        progress.show_compiling(True)
        assert eventually(lambda: "compiling" in bar.desc)
        progress.show_compiling(False)
        assert eventually(lambda: bar.desc == "solve")


def test_a_notebook_is_left_with_no_red_box_and_no_notice(monkeypatch):
    monkeypatch.delenv("QCORE_PROGRESS", raising=False)
    compiling = """
import IPython.display, numba
from qcore._support import kernels, progress
shown, update = [], IPython.display.DisplayHandle.update
IPython.display.DisplayHandle.update = lambda self, data, **options: shown.append(data) or update(self, data, **options)
for fresh in (lambda x: x + 1, lambda x: x + 2):
    fresh.__module__ = kernels.__name__
    numba.njit(fresh)(1)
assert "compiling" in shown[0]["text/plain"]
"""
    ending_early = """
with progress.progress_bar("solve", 10) as bar:
    bar.update(3)
    bar.refresh()
    assert shown[-1]["text/plain"].startswith("solve  30% █")
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in (compiling, ending_early)])
    first, second = NotebookClient(notebook, timeout=300).execute().cells
    assert [output.get("data") for output in first.outputs] == [{"text/plain": ""}]
    assert [output.get("data") for output in second.outputs] == [{"text/plain": ""}]


@pytest.mark.parametrize("is_collecting", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was_even_if_it_fails(is_collecting):
    def untypable():
        return object()

    untypable.__module__ = "qcore.made_up"
    if not is_collecting:
        gc.disable()
    try:
        with pytest.raises(TypingError):
            kernel()(untypable)()
        assert gc.isenabled() == is_collecting
    finally:
        gc.enable()
