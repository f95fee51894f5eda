import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcore import Schedule
from qcore._support import capacity

VALUES = [[0.5, 0.25], [1, 0], [0, 0.125], [1, 1]]
BARE = "0.5,0.25\n1,0\n0,0.125\n1,1\n"
OWN = "duration,Früh €,b\n0.5,0.5,0.25\n0.5,1,0\n0.5,0,0.125\n0.5,1,1\n"

REWRITES = {
    "clean": lambda text: text,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.strip,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "spaces": lambda text: " " + text.replace(",", "   ").replace("Früh €", '"Früh €"').replace("\n", " \n "),
    "padded": lambda text: text.replace(",", " , "),
    "quoted decimal commas": lambda text: "".join(
        f'"{x}"\n' for x in text.replace(",", '","').replace(".", ",").splitlines()
    ),
    "comments": lambda text: '# a "note; here, 5\n' + text.replace("\n", "\n% more\n", 2),
    "title": lambda text: "Run 3 of the pulse\n\n" + text,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,\n"),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "declared separator": lambda text: "sep=;\n" + text.replace(",", ";"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, duration=2.0, saved_as="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(saved_as))
        return Schedule.from_csv(tmp_path / "a.csv", duration, **options)

    return read


@pytest.mark.parametrize("rewrite", REWRITES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(read, rewrite, encoding):
    assert read(REWRITES[rewrite](BARE), saved_as=encoding) == Schedule.uniform(VALUES, 2.0)
    assert read(REWRITES[rewrite](OWN), None, encoding) == Schedule.uniform(VALUES, 2.0, names=["Früh €", "b"])


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"header": False}, {"index_label": "step"}, {"index_label": False}, {"sep": ";", "decimal": ","}]
)
def test_pandas_tables(read, width, named, options):
    values = np.hstack([VALUES, VALUES])[:, :width]
    names = list("abc"[:width]) if named else None
    text = pd.DataFrame(values, columns=names).to_csv(**options)
    assert read(text) == Schedule.uniform(values, 2.0, names=names if options.get("header", True) else None)


def test_numpy_tables(tmp_path):
    np.savetxt(tmp_path / "a.txt", VALUES, header="my pulse")
    assert Schedule.from_csv(tmp_path / "a.txt", 2.0) == Schedule.uniform(VALUES, 2.0)
    np.savetxt(tmp_path / "a.txt", VALUES, header="duration drive")
    with_durations = Schedule([0.25, 0, 0.125, 1], [0.5, 1, 0, 1], names=["drive"])
    assert Schedule.from_csv(tmp_path / "a.txt") == with_durations


def test_small_shapes_and_numbered_titles(read):
    assert read("1\n0\n") == read("u1\n1\n0\n") == Schedule.uniform([1, 0], 2.0)
    assert read("0,1\n1,0\n") == read("Run, 7\nu1,u2\n0,1\n1,0\n") == Schedule.uniform([[0, 1], [1, 0]], 2.0)
    assert read("1 0 1") == Schedule([[1, 0, 1]], [2.0])


def test_another_code_page_by_name(read):
    assert read("поле\n1\n", saved_as="cp1251", encoding="cp1251").names == ("поле",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0\n1,\n0,1\n", "line 2, column 2: an empty cell"),
        (",0.5\n1,0\n", "line 1, column 1: an empty cell"),
        ("a,b\n\n1,on\n0,1\n", "line 3, column 2: 'on' is not a finite number"),
        ("x,0\n1,0\n", "line 1, column 1: 'x'"),
        ("1,0\n#N/A,1\n", "line 2, column 1: '#N/A'"),
        ("nan,nan\n1,0\n", "line 1, column 1: 'nan'"),
        ("1,0\n1e999,1\n", "line 2, column 1"),
        ("1,0\n1\n", "line 2, column 2: an empty cell"),
        ("a,b\n0,5,0,5\n", "line 2, column 3: '0' has no heading.*Decimal commas"),
        ("0,5\n0,25\n", "line 1, column 2: '5' is no amplitude.*Decimal commas"),
        ("0,5;1\n0.5;1\n", "line 2, column 1: '0.5'.*decimal mark"),
        ("0,1\n0.5,0.5\n1.0,0.0\n", "line 1 may be a step or pandas' column labels"),
        ("time,a\n0,1\n0.1,0\n0.2,1\n", "do not fit the duration 2"),
        ("duration,a\n3,1\n-1,0\n", "line 3, column 1: '-1' makes a duration negative"),
        ("duration,a\n3,1\n", "duration is 2, but the file's durations sum to 3"),
        ("a,b\n", "no row of numbers"),
        ("", "no row of numbers"),
    ],
)
def test_nothing_is_misread_silently(read, text, message):
    with pytest.raises(ValueError, match=rf"a\.csv: .*{message}"):
        read(text)


def test_a_bare_table_needs_its_duration(read):
    with pytest.raises(ValueError, match="duration="):
        read(BARE, None)


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "a.csv", "wb") as file:
        file.truncate(capacity.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="GiB of memory"):
        Schedule.from_csv(tmp_path / "a.csv")


awkward = ["=1+1", "-x", "@a", "+1", "0", "1", "1e5", "'a", " a ", "a,b", 'a"b', "a;b", "#", "duration", "index", "nan",
           "time", "label", "TRUE", "Jan 5", "Ω", "\t=a", "a\n# b", "a\n1;2\nb"]  # fmt: skip
names = st.sampled_from(awkward) | st.text(
    st.characters(exclude_categories=["Cs"], min_codepoint=1), min_size=1
).filter(str.strip)
rows = st.lists(st.tuples(st.floats(1e-300, 1e300), st.floats(0, 1), st.floats(-2, 2)), min_size=1, max_size=4)


@settings(max_examples=300)
@given(rows, st.tuples(names, names))
def test_export_round_trips_exactly_and_names_stay_text(tmp_path_factory, rows, names):
    path, table = tmp_path_factory.getbasetemp() / "round_trip.csv", np.array(rows)
    schedule = Schedule(table[:, 1:], table[:, 0], names=names)
    schedule.to_csv(path)
    assert Schedule.from_csv(path) == schedule
    with open(path, encoding="utf-8-sig", newline="") as file:
        assert all(cell[0] == "'" or cell[0].isalpha() for cell in next(csv.reader(file)))
