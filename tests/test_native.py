"""Native code gives what Python gives for the same function, and refuses what it cannot translate."""

import math
import os
import subprocess
import sys
import tracemalloc
from bisect import bisect_left, bisect_right
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcore._support.native import LightNative, Matrix, Native, NotNativeError, Packs, Vector

FLOATS = st.floats(-1e6, 1e6)
INDICES = st.integers(-40, 40)
LISTS = st.lists(FLOATS, min_size=1, max_size=40)  # longer than a new list has room for
SHIFT = 3


class Point(NamedTuple):
    place: int
    heights: list[float]
    is_up: bool

    @property
    def top(self) -> float:
        return sorted(self.heights)[-1]


@dataclass
class Counter:
    total: float
    last: Point | None
    name: str = "has no native type, and is left out"

    def add(self, amount: float = 1.5, *, twice: bool = False) -> None:
        self.total += 2 * amount if twice else amount

    def add_all(self, amounts: list[float]) -> float:
        for amount in amounts:
            self.add(amount)
        self.add(twice=True)
        return self.total


class Subtracter(Counter):
    def add(self, amount: float = 1.5, *, twice: bool = False) -> None:
        self.total -= amount


def numbers(x: float, y: float, k: int) -> list[float]:
    whole = [k * k - SHIFT, k >> 2, (k ^ 5 | 8) & 29, 1 << (k & 7), k.bit_count(), k.bit_length(), -abs(k)]
    whole.append(math.floor(x) + int(y) + min(k, 2, 7))
    real = [x * y - k / 7, -x, abs(y), max(x, y, k), math.sqrt(abs(x)), x if k > 0 else k]
    return [*real, *[float(each) for each in whole], float(x < y <= k), float(not k or (x != y and k >= 0))]


def slices(items: list[float], start: int, stop: int) -> list[list[float]]:
    copy = items.copy()
    copy[-1] += 1
    copy[0], copy[-1] = copy[-1], copy[0]
    return [items[start:stop], items[:stop] + items[start:], [1.0, *items, *copy], list(accumulate(items))]


def loops(items: list[float], limit: float) -> list[int]:
    found: list[int] = []
    for place, (before, after) in enumerate(pairwise(items)):
        if after < before:
            continue
        if after > limit:
            break
        found.append(place)
    left = len(items)
    while left > 2:
        left -= 3
    ordered = sorted(items)
    counts = [int(a > b) for a, b in zip(items, ordered[1:], strict=False) if a != 0]
    lefts = [left * left for left in range(-2, left)]  # its variable is not the one outside
    return [*found, *lefts, left, sum(counts), bisect_left(ordered, items[0]), bisect_right(ordered, items[0], 1)]


def records(point: Point, counter: Counter, other: Subtracter, extra: float | None) -> list[Point]:
    place, heights, is_up = point
    if counter.last is None:
        counter.last = point
    totals = [counter.add_all(heights), other.add_all(heights), point.top, 0.5 if extra is None else extra]
    return [Point(place + 1, totals, not is_up), Point(0, heights[:0], counter.last is point), counter.last]


def arrays(table: Matrix, weights: Vector, packs: Packs) -> float:
    for row in range(len(table)):
        table[row, 1] += sum(entry * weight for entry, weight in zip(table[row], weights[:2], strict=False))
    packs[0] = packs[1] * packs[2].conjugate() - 1j * packs[0] + packs[2] * 0.5 + packs[1, 3]
    number = packs[0].sum() * complex(math.cos(1), math.exp(math.log(2)))
    return number.real - number.imag


def first_above(vector: Vector, stop: int, least: float | None) -> Point | None:
    total: float = 0
    rows: list[list[float]] = []
    for entry in vector[:stop]:
        total += entry
        rows.append([total])
        if not least or entry > least:
            return Point(is_up=True, heights=rows[-1], place=sum(each > 1 for each in vector[:stop]))


def wasteful(count: int) -> int:
    return sum(len([k for k in range(1000)]) for _ in range(count))  # noqa: C416


COMPILED = {
    function: (Native(function), LightNative(function)) for function in (numbers, slices, loops, records, first_above)
}


def assert_same(function, make_arguments):
    for compiled in COMPILED[function]:
        assert compiled(*make_arguments()) == function(*make_arguments())


@settings(deadline=None)
@given(FLOATS, FLOATS, INDICES)
def test_numbers(x, y, k):
    assert_same(numbers, lambda: (x, y, k))


@settings(deadline=None)
@given(LISTS, INDICES, INDICES)
def test_slices(items, start, stop):
    assert_same(slices, lambda: (items, start, stop))


@settings(deadline=None)
@given(LISTS, FLOATS)
def test_loops(items, limit):
    assert_same(loops, lambda: (items, limit))


@settings(deadline=None)
@given(LISTS, st.booleans(), st.none() | FLOATS)
def test_records(heights, has_last, extra):
    last = Point(7, [2.0], True) if has_last else None
    assert_same(records, lambda: (Point(3, heights, np.False_), Counter(1.0, last), Subtracter(2.0, None), extra))


@settings(deadline=None)
@given(INDICES, st.none() | st.floats(0, 5))
def test_a_function_that_may_end_without_a_result(stop, least):
    assert_same(first_above, lambda: (np.arange(4.0), stop, least))


def test_arrays_are_shared_with_the_caller():
    def arguments():
        rng = np.random.default_rng(0)
        return rng.normal(size=(5, 3)), rng.normal(size=4), rng.normal(size=(3, 8)).view(complex)

    ours, theirs = arguments(), arguments()
    assert Native(arrays)(*ours) == pytest.approx(arrays(*theirs), rel=1e-13)
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-13)
    assert not np.allclose(ours[0], arguments()[0])


@pytest.mark.parametrize("table", [np.ones((2, 2), int), np.ones((2, 4))[:, ::2], np.ones(4), [[1.0, 2.0]]])
def test_an_array_of_another_layout_is_refused(table):
    with pytest.raises(TypeError, match="C-contiguous array of float64"):
        Native(arrays)(table, np.ones(2), np.ones((3, 4), complex))


def test_a_call_leaves_no_memory_behind():
    compiled = LightNative(wasteful)
    compiled(1)
    tracemalloc.start()
    try:
        assert compiled(1000) == 1000**2
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak > 8e6 and left < 1e5


def test_threads_share_nothing():
    compiled = Native(wasteful)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(compiled, range(200))) == [1000 * count for count in range(200)]


def narrowing(x: float) -> float:
    total = 0
    total += x
    return total


def dividing(k: int) -> int:
    return k // 2


def printing(k: int) -> int:
    print(k)
    return k


def stepping(k: int) -> int:
    return sum(j for j in range(0, k, 2))


def numbering(k: int) -> int:
    return sum(place for place, _ in enumerate([k], start=1))


def starting(k: int) -> int:
    return sum([k], start=1)


def unfinished(k: int) -> int:
    if k > 5:
        return k


def comparing(k: int) -> bool:
    return complex(k, 1) == 1j


def misspelling(k: int) -> float:
    return Point(k, [1.0], True).lowest()


def copying(vector: Vector) -> float:
    return vector.copy()[0]


def mixing(k: int) -> int:
    return len([k, 0.5])


def raising(k: int) -> int:
    raise ValueError


@pytest.mark.parametrize(
    "function",
    [
        narrowing,
        dividing,
        printing,
        stepping,
        numbering,
        starting,
        mixing,
        raising,
        unfinished,
        comparing,
        misspelling,
        copying,
    ],
)
def test_what_is_not_translated_is_refused_by_name(function):
    with pytest.raises(NotNativeError, match=f"In {function.__name__}, at `"):
        Native(function)(1)


SAMPLE = """from qcore._support.native import Native
def offset() -> int:
    return {}
@Native
def add(x: int) -> int:
    return x + offset()
"""
RUN = "import sample; from qcore._support.compiling import compile_seconds as c; print(sample.add(1), c() > 0)"


def test_the_cache_notices_damage_a_changed_callee_and_a_folder_that_cannot_be_made(tmp_path):
    def run(folder="cache"):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / folder), "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output([sys.executable, "-c", RUN], cwd=tmp_path, env=environment, text=True).split()

    (tmp_path / "sample.py").write_text(SAMPLE.format(1))
    assert [run(), run()] == [["2", "True"], ["2", "False"]]
    (file,) = (tmp_path / "cache").rglob("*.o")
    file.write_bytes(file.read_bytes()[:-9])
    assert run() == ["2", "True"]
    (tmp_path / "sample.py").write_text(SAMPLE.format(5))
    assert run() == run("sample.py") == ["6", "True"]


def test_a_source_that_changed_after_its_import_asks_for_a_restart(tmp_path):
    (tmp_path / "sample.py").write_text(SAMPLE.format(1))
    script = "import sample, pathlib; p = pathlib.Path('sample.py'); p.write_text('\\n' + p.read_text()); sample.add(1)"
    failed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert "restart Python" in failed.stderr


def test_an_interrupt_while_llvm_works_harms_nothing(tmp_path):
    (tmp_path / "sample.py").write_text(SAMPLE.format(1))
    script = """
import gc, sample
from unittest.mock import patch
try:
    with patch("qcore._support.native.machine._optimize", side_effect=KeyboardInterrupt):
        sample.add(1)
except KeyboardInterrupt:
    print("interrupted")
gc.collect()
print(sample.add(1))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)
    assert printed.split() == ["interrupted", "2"]
