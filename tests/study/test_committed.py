"""What the repository holds: the full profile's output, the notebooks and the pinned environment."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import yaml
from packaging.requirements import Requirement

import qcore
import twins
from qcore._support.paths import DATA, NOTEBOOKS, ROOT
from qcore.study import paper, spread, verdict
from qcore.study._pages import report

RESULTS = DATA / "results"
TABLES = {path.stem: pd.read_csv(path) for path in RESULTS.glob("*.csv")}


def with_its_local_gates(problem, schedule):
    pulse = twins.unitary(problem, schedule.values, schedule.durations)
    before, after = qcore.Gate(problem.objective.target, up_to_local=True).local_gates(pulse)
    return twins.objective_of(problem, np.kron(*after) @ pulse @ np.kron(*before))


def test_every_schedule_replays_to_the_objective_in_its_table():
    replayed = {}
    for table in (table for table in TABLES.values() if "schedule" in table):
        for entry in table.to_dict("records"):
            problem, saved = qcore.instance(entry["instance"]).problem, qcore.load(RESULTS / entry["schedule"])
            if entry.get("goal") == "up to one-qubit gates":
                replayed[entry["schedule"]] = with_its_local_gates(problem, saved.schedule)
            elif entry["schedule"] not in replayed:
                replayed[entry["schedule"]] = twins.replay(problem, problem.check(saved.schedule).merged())
            objective = replayed[entry["schedule"]]
            assert saved.objective == pytest.approx(objective, abs=1e-10)
            expected = {"objective": objective, "tv": saved.tv}
            if "gap" in entry:
                expected["gap"] = -objective * problem.objective.minimum
            for column in expected.keys() & entry.keys():
                assert entry[column] == pytest.approx(expected[column], rel=3e-5, abs=1e-9)  # last digits may be older
    assert replayed and set(replayed) == {f"schedules/{path.name}" for path in (RESULTS / "schedules").iterdir()}


def test_table_9_is_complete_and_averages_its_runs():
    table, runs = TABLES["table9_objective_tv"].set_index(["row", "method"]), TABLES["table9_runs"]
    assert set(table.index) == set(paper.results().index) and set(runs["instance"]) == set(qcore.INSTANCES)
    for setting, prefix in (("published", ""), ("sweep", "sweep_")):
        means = runs[runs["setting"] == setting].groupby(["row", "method"])[["objective", "tv"]].mean()
        np.testing.assert_allclose(table.loc[means.index, [f"{prefix}objective", f"{prefix}tv"]], means)


def test_the_entries_that_repeat_match_the_papers():
    matched = TABLES["scorecard"].groupby("table")["matched"].sum()
    assert matched["Table 7"] == 75 and matched["Table 8"] >= 70 and matched["Table 9"] >= 23


def test_the_spread_follows_from_its_runs():
    saved = spread.read(RESULTS)
    again = spread.against_paper(spread.on_usual_steps(TABLES["spread_runs"]), paper.results())
    assert len(again) == 48 and again["runs"].min() >= 19
    pd.testing.assert_frame_equal(again, saved.table9.drop(columns="method_name"), check_dtype=False)


def test_the_verdicts_follow_from_their_tables():
    by_alpha = TABLES["table3_means_by_alpha"].set_index("weight")
    on_time = verdict.on_time(TABLES["table4_times"], TABLES["table5_acceleration"])
    claims = verdict.on_alpha(by_alpha, 1e-6), verdict.on_spread(spread.read(RESULTS)), on_time
    again = verdict.table(*claims, verdict.on_iterations(TABLES["table4_iterations"]))
    pd.testing.assert_frame_equal(again.reset_index(), TABLES["verdict"], check_dtype=False)


@pytest.fixture(scope="module")
def follow_up():
    """What the notebook `spread` defines for its follow-up on BeH2."""
    cells = ["".join(cell["source"]) for cell in json.loads((NOTEBOOKS / "spread.ipynb").read_bytes())["cells"]]
    (imports,) = (cell.partition("study = ")[0] for cell in cells if "Study.of" in cell)
    (definitions,) = (cell for cell in cells if "def with_varied_target" in cell)
    names = {}
    exec(imports + definitions, names)
    return names


def test_a_varied_target_is_as_far_from_ours_as_the_authors(follow_up):
    beh2 = qcore.instance("CircuitBeH2")
    ours = beh2.problem.objective.target
    first, second = (follow_up["with_varied_target"](beh2, seed).problem.objective.target for seed in (1, 2))
    assert [abs(each - ours).max() for each in (first, second)] == pytest.approx([4.3e-4] * 2, rel=0.01)
    assert abs(first - second).max() > 1e-4
    np.testing.assert_allclose(first.conj().T @ first, np.eye(64), atol=1e-10)


def test_the_follow_up_follows_from_its_runs(follow_up):
    saved, varied = spread.read(RESULTS), TABLES["spread_target_runs"]
    assert sorted(varied["seed"]) == sorted([*range(1, 20)] * 2)
    fixed = spread.on_usual_steps(saved.runs).query("row == 'CircuitBeH2'")
    again = follow_up["beside_the_entries"]({"fixed": fixed, "varied": varied})
    pd.testing.assert_frame_equal(again, saved.follow_up.drop(columns="method_name"), check_dtype=False)


def test_every_figure_and_table_of_the_paper_is_there():
    for suffix in ("png", "pdf"):
        assert sorted(path.name[6:8] for path in (ROOT / "figures").glob(f"figure*.{suffix}")) == [
            f"{n:02}" for n in range(1, 11)
        ]
    assert {name[5] for name in TABLES if name.startswith("table")} == set("123456789")
    assert {path.name[5] for path in RESULTS.glob("table*.tex")} == set("123456789")
    assert [path.name for path in (ROOT / "figures").glob("*.pdf") if b"/Type3" in path.read_bytes()] == []


def test_each_numbered_notebook_has_a_record_of_its_files():
    for notebook in NOTEBOOKS.glob("[0-9]*.ipynb"):
        text = (RESULTS / "provenance" / f"{notebook.stem}.json").read_text(encoding="utf-8")
        assert all((ROOT / file).is_file() for file in json.loads(text)["files"]) and str(ROOT) not in text


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_executed_clean(path):
    cells = [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert cells[0]["metadata"]["tags"] == ["parameters"]
    for output in (output for cell in cells for output in cell["outputs"]):
        assert output["output_type"] != "error" and output.get("name") != "stderr"
        assert str(ROOT) + "/" not in json.dumps(output)


def test_conda_and_make_install_the_same_pins():
    (pip,) = (
        entry["pip"]
        for entry in yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
        if isinstance(entry, dict)
    )
    assert pip == ["-c constraints.txt", "-e .[study]"] and "-c constraints.txt -e" in (ROOT / "Makefile").read_text()
    pinned = dict(re.findall(r"^([\w.-]+)==([^\s;]+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            assert wanted.name == project["name"] or wanted.specifier.contains(pinned[wanted.name])


def test_the_pages_are_not_stale():
    for path, text in report.render(ROOT).items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is stale: run make reproduce"
        assert "Not part of this run" not in text and "This is a partial or changed run" not in text


def test_the_appendix_shows_every_figure_and_table():
    page = (ROOT / "docs" / "appendix.md").read_text(encoding="utf-8")
    assert all(f"![Figure {n}]" in page for n in range(1, 11)) and all(f"**Table {n}.**" in page for n in range(1, 10))
