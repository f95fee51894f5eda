"""Pulse files with a column of times, and paths that must not be replaced."""

import os
import sys

import numpy as np
import pytest

import qcore

VALUES, EDGES = [[1, 0], [0, 1], [1, 1], [0, 0.5]], np.array([0, 2.5, 5, 7.5, 10])


def read(tmp_path, text, *duration, **options):
    (tmp_path / "pulse.txt").write_text(text, encoding="utf-8")
    return qcore.Schedule.from_csv(tmp_path / "pulse.txt", *duration, **options)


@pytest.mark.parametrize("unit", [1, 1e-9, 240])
@pytest.mark.parametrize("kind", ["start", "midpoint", "end", "edges"])
@pytest.mark.parametrize("head", ["", "t a b\n", "# time [ns] Re(ampl) [GHz] b\n", "time a b\nns V V\n"])
def test_every_layout_of_times_gives_the_same_schedule(tmp_path, unit, kind, head):
    times = {"start": EDGES[:-1], "midpoint": EDGES[:-1] + 1.25, "end": EDGES[1:], "edges": EDGES}[kind] * unit
    text = head + "".join(f"{t:.6g} {a} {b}\n" for t, (a, b) in zip(times, [*VALUES, [0, 0]], strict=False))
    for options in ({}, {"times": kind}):
        schedule = read(tmp_path, text, 10 * unit, **options)
        assert schedule.values.tolist() == VALUES and schedule.durations == pytest.approx(2.5 * unit, rel=1e-9)


def test_a_doubtful_column_is_settled_by_an_argument(tmp_path):
    text = "0 1\n0.25 0\n0.5 1\n0.75 1\n"
    with pytest.raises(ValueError, match="times="):
        read(tmp_path, text, 1)
    assert [read(tmp_path, text, 1, times=kind).values.shape for kind in ("start", "none")] == [(4, 1), (4, 2)]


def test_units_and_notes_are_skipped(tmp_path):
    schedule = read(tmp_path, "duration,drive,notes\nns,on/off,\n2,1,pi pulse\n3,0,\n")
    assert schedule == qcore.Schedule([1, 0], [2, 3], names=["drive"])


def test_switching_times_read_back_exactly(tmp_path):
    schedule = qcore.Schedule(VALUES, [1 / 3, 1e-13, 2.7, 0.1], names=["time", "end"])
    schedule.to_csv(tmp_path / "times.csv", times=True)
    assert (tmp_path / "times.csv").read_text().startswith("start,end,duration,")
    assert qcore.Schedule.from_csv(tmp_path / "times.csv") == schedule


@pytest.mark.skipif(sys.platform == "win32", reason="needs a named pipe")
def test_saving_replaces_no_pipe_and_no_read_only_file(tmp_path, monkeypatch):
    schedule, pipe, kept = qcore.Schedule([1], [1]), tmp_path / "pipe", tmp_path / "kept.csv"
    os.mkfifo(pipe)
    kept.write_text("mine")
    kept.chmod(0o444)
    for path, cause in ((pipe, "regular file"), (kept, "read-only")):
        with pytest.raises(ValueError, match=cause):
            schedule.to_csv(path)
    assert pipe.is_fifo() and kept.read_text() == "mine"
    monkeypatch.setenv("HOME", str(tmp_path))
    schedule.to_csv("~/home.csv")
    assert qcore.Schedule.from_csv("~/home.csv") == schedule and (tmp_path / "home.csv").is_file()


@pytest.mark.parametrize("order", ["a,duration,end,start", "duration,start,end,a", "start,a,end"])
def test_times_are_no_controls_in_any_order_of_the_columns(tmp_path, order):
    columns = {"a": [1, 0], "duration": [1.5, 2.5], "start": [0, 1.5], "end": [1.5, 4]}
    rows = [",".join(str(columns[name][k]) for name in order.split(",")) for k in range(2)]
    text = "\n".join([order, ",".join("-" * len(order.split(","))), *rows])
    assert read(tmp_path, text) == qcore.Schedule([1, 0], [1.5, 2.5], names=["a"])


@pytest.mark.parametrize("name", ["duration_s", "Duration (s)", "pulse length", "dt", "width_ns", "tau [s]"])
@pytest.mark.parametrize("total", [(), (1.8e-7,)])
def test_a_column_of_lengths_is_no_control(tmp_path, name, total):
    schedule = read(tmp_path, f"mw,{name}\n1,4e-8\n0,1.2e-7\n1,2e-8\n", *total)
    assert schedule == qcore.Schedule([1, 0, 1], [4e-8, 1.2e-7, 2e-8], names=["mw"])


@pytest.mark.parametrize("head", ["", "x,mw\n"])
def test_a_column_that_sums_to_the_duration_is_queried(tmp_path, head):
    text = head + "0.4,1\n0.1,0\n0.5,1\n"
    with pytest.raises(ValueError, match="times='durations'"):
        read(tmp_path, text, 1)
    assert read(tmp_path, text, 1, times="durations").durations.tolist() == [0.4, 0.1, 0.5]
    assert read(tmp_path, text, 1, times="none").values.shape == (3, 2)


@pytest.mark.parametrize("head", ["", "time,a\n", "x-axis,1\nsecond,Volt\n"])
@pytest.mark.parametrize("unit", [1e-9, 0.1, 1e3])
def test_times_may_start_before_the_trigger(tmp_path, head, unit):
    rows = "".join(f"{(k - 2) * unit:.3E},{u}.0\n" for k, u in enumerate([0, 1, 1, 0]))
    schedule = read(tmp_path, head + rows, 4 * unit)
    assert schedule.values.ravel().tolist() == [0, 1, 1, 0] and schedule.durations == pytest.approx(unit, rel=1e-9)


def test_the_rising_amplitudes_of_a_shape_file_are_no_times(tmp_path):
    head, rows = "##TITLE= own\n##JCAMP-DX= 5.00\n##XYPOINTS= (XY..XY)\n", "0.0, 0.0\n14.0, 0.0\n100.0, {}\n"
    assert read(tmp_path, head + rows.format(0.0), 300) == qcore.Schedule([0, 0.14, 1], [100] * 3)
    with pytest.raises(ValueError, match="phase"):
        read(tmp_path, head + rows.format(180.0), 300)
    with pytest.raises(ValueError, match="may be times or a control"):
        read(tmp_path, rows.format(0.0), 300)


def test_columns_and_levels_are_picked_by_the_user(tmp_path):
    text = "monitor,gate,stamp,drive\n0.3,5,0,-1\n0.2,0,1,1\n0.4,5,3,1\n"
    wanted = qcore.Schedule([[0, 1], [1, 0], [1, 1]], [1, 2, 1], names=["drive", "gate"])
    for columns, stamp in ((["drive", "gate"], "stamp"), (np.array([3, 1]), 2)):
        assert read(tmp_path, text, 4, columns=columns, time_column=stamp, levels=[(-1, 1), (0, 5)]) == wanted
    with pytest.raises(ValueError, match=r"line 2.*between the levels"):
        read(tmp_path, text, 4, columns=["gate"], time_column="stamp", levels=(0, 3.3))
    with pytest.raises(ValueError, match=r"columns has 'laser'.*'monitor'"):
        read(tmp_path, text, 4, columns=["laser"])


def test_columns_that_are_not_picked_may_hold_anything(tmp_path):
    schedule = read(tmp_path, "duration,gate,spare,a\n1,X,,1\n2,idle,3,0\n", columns=["A"])
    assert schedule == qcore.Schedule([1, 0], [1, 2], names=["a"])
