"""The rules of docs/files.md: a table is read as it is written, or it is refused with its cause."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcore
from qcore import Schedule
from twins import X, Y, Z


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("rules") / "a.csv"

    def read(text, **options):
        path.write_bytes(text.replace("|", "\n").encode())
        return Schedule.from_csv(path, **options)

    return read


@pytest.mark.parametrize(
    ("text", "options", "lengths"),
    [
        ("duration,a|10,True|20,FALSE", {}, [10, 20]),
        ("name,duration,a|start,10,1|end,20,0", {}, [10, 20]),
        ("Run,7|step,duration,a|A,10,1|B,20,0", {}, [10, 20]),
        ("duration,a,purpose|10,1,init|20,0,wait|5,1,read", {}, [10, 20, 5]),
        ("duration a notes|10 1 wait 5 ns|20 0", {}, [10, 20]),
        ("duration,unit,a|10,ns,1|20,ns,0", {}, [10, 20]),
        ("time,1|ns,V|0,1|20,0", {"duration": 30}, [20, 10]),
        ("N,time,a|1,0,1|2,5,0|3,7,1", {"duration": 10}, [5, 2, 3]),
        ('duration,a|"1,200",1|350,0', {}, [1200, 350]),
        ("duration;a|1.200,5;1|1 350;0", {}, [1200.5, 1350]),
        ("duration;a|1,200;1|350;0", {}, [1.2, 350]),
        ("duration;a|1.200;1|350;0", {"decimal": ","}, [1200, 350]),
        ("time,a|0,1|250004,0|500000,1|749997,0|1000000,0", {"duration": 1e6}, [250004, 249996, 249997, 250003]),
        ("time,a|0,1|0.250004,0|0.5,1|0.75,0", {"duration": 1}, [0.250004, 0.249996, 0.25, 0.25]),
        ("time,a|0,1|999990,0", {"duration": 1e6}, [999990, 10]),
        ("time,a|0,1|0.333333,0|0.666667,1", {"duration": 1}, [1 / 3] * 3),
        ("start,duration,a|0,0.333333,1|0.333333,0.333333,0|0.666667,1,1", {}, [0.333333, 0.333333, 1]),
        ("start,duration,a|0,0.70004,1|0.70004,0.53399,0|1.234,2,1", {}, [0.70004, 0.53399, 2]),
        ("time,a|0,1|0.375004,0|0.75,1|1.125,0|1.5,0", {"duration": 1.5}, [0.375004, 0.374996, 0.375, 0.375]),
        ("start,duration,a|0,9783.65,1|9783.65,978.365,0|10762,5,1", {}, [9783.65, 978.365, 5]),
        ("mid,duration,a|55.3692,110.738,1|111.238,1,0", {}, [110.738, 1]),
        ("Second,a|0,1|0.05,0", {"duration": 0.4, "columns": ["a"]}, [0.05, 0.35]),
        ("Zeit,a|0,1|0.3,0", {"duration": 0.4, "times": "start"}, [0.3, 0.1]),
        ("start,stop,a|100,120,1|120,130,0", {"times": "start"}, [20, 10]),
        ("start,width,a|0,10,1|20,5,0", {"times": "durations"}, [10, 5]),
        ("time,a|0,1|20,0", {"duration": 3e6, "times": "start"}, [20, 3e6 - 20]),
        (
            "end,a|0.100000001490116119,1|7.30000019073486328,0",
            {"duration": 7.3},
            [0.100000001490116, 7.199999998509884],
        ),
        ("```csv|duration,a|10,1|20,0|```", {}, [10, 20]),
        ("mid,a|0.5,1|2,0", {}, [1, 2]),
        ("time,a|0,1|20,0|50", {}, [20, 30]),
        ("X,CH1|0,1|1,0|2,1|3,0", {"duration": 8e-7}, [2e-7] * 4),
    ],
)
def test_a_table_is_read_as_written(read, text, options, lengths):
    schedule = read(text, **options)
    assert schedule.values.tolist() == [[1 - k % 2] for k in range(len(lengths))]
    assert schedule.durations == pytest.approx(lengths, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("start,end,a|0,20,1|70,110,1|110,3000000,0", {}, "line 3.*gap"),
        ("duration,start,a|2e-8,0,1|4e-8,7e-8,1|3e-3,1.1e-7,0", {}, "line 3.*gap"),
        ("start,stop,a|0,10,1|9,30,0", {"time_column": "start", "columns": ["a"]}, "line 3.*overlap"),
        ("start,end,a|100,120,1|120,130,0", {}, "line 2.*gap"),
        ("start,a|100,1|120,0|200,0", {"duration": 200}, "line 2.*first start"),
        ("t0,t1,a|0,10,1|20,30,1", {"duration": 30, "columns": ["a"]}, "column 2.*ends"),
        ("a,duration,unit|1,500,ns|0,1.2,us", {"columns": ["a"]}, "line 3.*another unit"),
        ("start,duration,a|us,ns,|0,10,1", {}, "units"),
        ("duration,note,a|500,ns,1|1,us,0", {}, "line 3.*another unit"),
        ("start,duration,a|0,2e-8,1|7e-8,3.0005e-3,0", {}, "line 3.*gap"),
        ("start,duration,a|0,3.0005e-3,1|3.00055e-3,2e-8,0", {}, "line 3.*gap"),
        ("start,duration,a|0,1234.5,1|1234.5,2998765.5,0|3000001,20,1", {}, "line 4.*gap"),
        ("time,a|1,1|2,0|3,1", {"duration": 4}, "line 4.*times="),
        ("duration,a|5 ns,1 V|10,0|20,1", {"duration": 30}, "line 2.*without a unit"),
        ("duration,a|n/a,n/a|10,0", {}, "line 2.*'n/a'"),
        ("length,a|pi/2,1|pi,0", {"duration": 3}, "line 2.*'pi/2'"),
        ("duration,a|5 ns,1", {}, "line 2.*without a unit"),
        ("time,a|0,1|0.02,0|0.13,1|0.2,0", {"duration": 200}, "line 5.*units"),
        ("Zeit,a|0,1|0.05,0|0.3,1", {"duration": 1, "columns": ["a"]}, "may be times.*times="),
        ("Dauer,a|10,1|20,0|10,1", {"duration": 4e-8, "columns": ["a"]}, "lengths.*times="),
        ("time,a,time,b|0,1,0,0|5,0,6,1", {"duration": 10}, "line 3.*time_column="),
        ("duration,a,shutter|10,1,open|20,0,closed", {}, "line 2, column 3: 'open'.*columns="),
        ("duration,a,b|10,1,an|20,0,aus|5,1,an", {}, "line 2, column 3: 'an'"),
        ("duration,out|10,0101|20,0000", {}, "line 2.*bit pattern"),
        ("duration,out|10,0x1F", {}, "line 2.*bit pattern"),
        ("duration,mask|10,1|20,5", {}, "line 3.*bit pattern"),
        ("label,duration,a|x,10,1|y,20,0|Total,30,1", {}, "line 4.*total"),
        ("duration,a|10,1|20,1|30,2", {}, "line 4.*total"),
        ("duration,a|10,1|Part two|20,0", {}, "line 3"),
        ("step,duration,a|1,5,1|3,5,0", {}, "line 3.*columns="),
        ("duration;a|1.200;1|350;0", {}, "line 2.*decimal="),
        ("duration,a|1,200,1|2,500,0", {}, "line 2.*thousands"),
        ("time a b|0 1 0|5 1", {"duration": 10, "columns": ["a"]}, "line 3.*short row"),
        ("X,CH1,Start,Increment,|Sequence,Volt,0,2e-7,|0,0,|1,1,", {"duration": 4e-7}, "Rigol"),
    ],
)
def test_a_refusal_names_the_cause(read, text, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, **options)


@pytest.mark.parametrize(("step", "rows"), [(1e-9, 10_050), (0.05, 20_003), (0.125, 8_010)])
def test_a_long_trace_keeps_its_last_sample(read, step, rows):
    text = "time,a|" + "|".join(f"{k * step:.10g},{k % 2}" for k in range(rows))
    assert read(text, duration=rows * step).durations == pytest.approx([step] * rows, rel=1e-9, abs=0)


def test_a_long_trace_from_one_is_not_taken_for_midpoints(read):
    with pytest.raises(ValueError, match="do not say when"):
        read("time,a|" + "|".join(f"{k},{k % 2}" for k in range(1, 60_000)))


LAYOUTS = ["duration", "width_ns", "start", "end", "mid", "time", "start stop", "start duration", "start end duration"]
STYLES = [(",", ".", ""), (",", ".", ","), (";", ",", ""), (";", ",", "."), ("\t", ".", "'"), (" ", ".", "")]


@settings(max_examples=500)
@given(
    segments=st.lists(st.tuples(st.integers(1, 10**7), st.booleans(), st.booleans()), min_size=2, max_size=8),
    layout=st.sampled_from(LAYOUTS),
    style=st.sampled_from(STYLES),
    names=st.sampled_from([("laser", "mw"), ("1", "2")]),
    extra=st.sampled_from([None, "step", "name"]),
    states=st.sampled_from([("0", "1"), ("False", "True")]),
    title=st.sampled_from(["", "# by hand|", "Run 7||"]),
    is_time_last=st.booleans(),
)
def test_random_schedules_in_each_layout(read, segments, layout, style, names, extra, states, title, is_time_last):
    table = np.array(segments)
    wanted = Schedule(table[:, 1:], table[:, 0] / 4, names=names)
    starts, ends = wanted.times[:-1], wanted.times[1:]
    moments = {"start": starts, "time": starts, "end": ends, "stop": ends, "mid": (starts + ends) / 2}
    separator, decimal, thousands = style

    def written(time):
        text = f"{time:,.4f}".translate({ord(","): thousands, ord("."): decimal})
        return f'"{text}"' if separator in text else text

    timing = [[head, *map(written, moments.get(head, wanted.durations))] for head in layout.split()]
    controls = [[name, *(states[bit] for bit in bits)] for name, bits in zip(names, table.T[1:], strict=True)]
    columns = controls + timing if is_time_last else timing + controls
    if extra:
        columns.insert(0, [extra, *(f"{'p' * (extra == 'name')}{k}" for k in range(len(table)))])
    text = title + "|".join(separator.join(row) for row in zip(*columns, strict=True))
    kind = "start" if layout in ("start", "time") else "auto"  # a long last step would be queried
    assert read(text, duration=wanted.duration, times=kind) == wanted


@pytest.mark.parametrize("header", ["q,i", "Q,I", "Q (V),I (V)", "Q/V,I/V"])
def test_controls_in_another_order_are_refused_until_they_are_picked(read, header):
    problem = qcore.Problem(Z, [X, Y], 1, qcore.Gate(X), names=["i", "q"])
    text = f"duration,{header}|0.3,0,1|0.7,1,1"
    with pytest.raises(ValueError, match=r"order.*columns="):
        qcore.evaluate(problem, read(text))
    picked = read(text, columns=header.split(",")[::-1])
    assert qcore.evaluate(problem, picked) == qcore.evaluate(problem, Schedule([[1, 0], [1, 1]], [0.3, 0.7]))


@pytest.mark.parametrize("options", [{}, {"duration": 30}, {"columns": ["a"]}])
def test_a_column_that_repeats_each_next_start_holds_the_ends(options, tmp_path):
    (tmp_path / "steps.csv").write_text("t0,t1,a\n0,10,1\n10,20,0\n20,30,1\n")
    assert qcore.Schedule.from_csv(tmp_path / "steps.csv", **options) == qcore.Schedule(
        [1, 0, 1], [10, 10, 10], names=["a"]
    )
