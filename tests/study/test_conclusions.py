"""The code that draws conclusions, on small made-up tables: each rule, for each of its outcomes."""

import numpy as np
import pandas as pd
import pytest

import qcore
from qcore._support.paths import DATA
from qcore.instances import ROWS
from qcore.study import alternatives, findings, frontiers, paper, rules, spread, verdict
from qcore.study.replay import replay
from qcore.study.rules import Score
from qcore.study.speed.small_problems import plain_multistart
from twins import X, Z

ALL = list(ROWS)


def table9(rows=ALL, **changed):
    """Every claim holds on it. A keyword gives a method's (objective, TV) in the first so many rows."""
    usual = {"discrete": (0.2, 10), "baseline": (0.1, 10), "objective": (0.05, 8), "deviation": (0.06, 8)}
    lines = {}
    for k, row in enumerate(rows):
        for method, pair in usual.items():
            count, other = changed.get(method, (0, None))
            lines[row, method] = (other if k < count else pair) * 3
    columns = [f"{prefix}{name}" for prefix in ("", "sweep_", "paper_") for name in ("objective", "tv")]
    return pd.DataFrame(lines.values(), pd.MultiIndex.from_tuples(lines, names=["row", "method"]), columns)


def table6(objective=0.1, tv=10, seconds=1):
    lines = {("Energy6", 20, "objective"): (objective, tv, seconds), ("Energy6", 100, "objective"): (0.1, 10, 5)}
    index = pd.MultiIndex.from_tuples(lines, names=["row", "steps", "method"])
    return pd.DataFrame(lines.values(), index, ["objective", "tv", "seconds"])


def seeded(*runs, ratio=1, six=None):
    """A spread with a seed for each `table9` in `runs`. Within TV 8, Obj reaches 0.05 and Cdiff `ratio` times that."""
    lines = []
    for seed, nine in enumerate(runs or [table9()], 1):
        for (row, method), entry in nine.iterrows():
            for name in ROWS[row]:
                steps = qcore.instance(name).steps
                lines.append([name, row, steps, method, seed, entry["objective"], entry["tv"], 5])
        coarse = (0.05, 8, 1) if six is None else six[seed - 1]
        lines += [[name, "Energy6", 20, "objective", seed, *coarse] for name in ROWS["Energy6"]]
    columns = ["instance", "row", "steps", "method", "seed", "objective", "tv", "seconds"]
    curve = pd.DataFrame({"new": [1, 0.05], "objective": [1, 0.05], "deviation": [1, 0.05]}, [0, 8])
    curves = {row: curve.assign(deviation=[1, 0.05 * ratio]) if row == "NOT6" else curve for row in ALL}
    return spread.Spread(
        None, table6(), None, pd.DataFrame(lines, columns=columns), pd.concat(curves, names=["row"]), None
    )


def word(claims, quoted):
    (claim,) = (claim for claim in claims if quoted in claim.quote)
    return claim.verdict


@pytest.mark.parametrize(
    ("quoted", "tables", "expected"),
    [
        ("significantly", seeded(), "holds"),
        ("significantly", seeded(table9(baseline=(5, (0.19, 10)))), "holds"),
        ("significantly", seeded(table9(baseline=(6, (0.19, 10)))), "fails"),
        ("significantly", seeded(table9(baseline=(1, (0.21, 10)))), "fails"),
        ("significantly", seeded(table9(baseline=(1, (0.1, 11)))), "fails"),
        ("significantly", seeded(table9(baseline=(1, (0.9, 10))), table9(), table9()), "holds"),
        ("trade-off", seeded(table9(baseline=(5, (0.01, 10)))), "holds"),
        ("trade-off", seeded(table9(baseline=(6, (0.01, 10)))), "fails"),
        ("trade-off", seeded(table9(baseline=(6, (0.05, 8)))), "fails"),
        ("trade-off", seeded(table9(baseline=(6, (0.1, 7))), table9()), "sometimes"),
        ("same order", seeded(ratio=9), "holds"),
        ("same order", seeded(ratio=11), "fails"),
        ("same order", seeded(ratio=0.09), "fails"),
        ("Fewer steps", seeded(six=[(0.07, 11, 1)]), "holds"),
        ("Fewer steps", seeded(six=[(0.08, 8, 1)]), "fails"),
        ("Fewer steps", seeded(six=[(0.05, 13, 1)]), "fails"),
        ("Fewer steps", seeded(six=[(0.05, 8, 6)]), "fails"),
        ("Fewer steps", seeded(table9(), table9(), six=[(0.05, 8, 1), (0.08, 8, 1)]), "sometimes"),
    ],
)
def test_the_claims_on_the_spread(quoted, tables, expected):
    assert word(verdict.on_spread(tables), quoted) == expected


def test_a_rate_stands_with_its_interval():
    tables = seeded(*[table9()] * 3, six=[(0.05, 8, 1), (0.08, 8, 1), (0.08, 8, 1)])
    shown = verdict.shown(verdict.table(verdict.on_spread(tables)))
    # The exact ends solve 1 − (1 − p)³ = 0.025 and (1 − p)³ + 3p(1 − p)² = 0.025.
    assert list(shown["Passed"]) == ["12 of 12 rows", "3 of 3 runs", "12 of 12 rows", "1 of 3 runs (1% to 91%)"]


@pytest.mark.parametrize(
    ("baseline", "expected"),
    [((0.1, 8), "win"), ((0.05, 9), "win"), ((0.05, 8), "tie"), ((0.04, 20), "loss"), ((0.5, 7), "loss")],
)
def test_the_sweep_is_set_against_one_pair_of_the_baseline(baseline, expected):
    pair = pd.DataFrame([baseline], pd.Index(["NOT6"], name="row"), ["objective", "tv"])
    assert list(verdict.against_sweep(seeded().curves, pair)) == [expected]


def test_one_run_is_judged_only_on_all_rows():
    assert {claim.verdict for claim in verdict.on_one_run(table9(), table6())} == {"holds"}
    assert word(verdict.on_one_run(None, table6(objective=0.16)), "Fewer steps") == "fails"
    assert word(verdict.on_one_run(table9(baseline=(6, (0.01, 10))), None), "trade-off") == "fails"
    assert {claim.verdict for claim in verdict.on_one_run(table9(ALL[:11]), None)} == {"untested"}


@pytest.mark.parametrize(
    ("objectives", "tvs", "expected"),
    [([1, 2, *[2] * 13], [9, 9, *[3] * 13], "holds"), ([1, 2, *[1.9] * 13], [9, 5, *[3] * 13], "fails"),
     ([1, 2, *[3] * 13], [9, 3, *[5] * 13], "fails"), ([1, 2, 3], [9, 5, 3], "untested")],
)  # fmt: skip
def test_the_claim_on_the_price(objectives, tvs, expected):
    assert word(verdict.on_alpha(pd.DataFrame({"objective": objectives, "tv": tvs}), 1e-6), "α") == expected


@pytest.mark.parametrize(("fast_rows", "speedup", "expected"), [(7, 2.1, "holds"), (6, 1.9, "fails")])
def test_the_claims_on_time(fast_rows, speedup, expected):
    times = {"round_objective": [0.09] * fast_rows + [0.11] * (12 - fast_rows), "round_deviation": 0.01}
    table4 = pd.DataFrame(times, ALL).assign(round_baseline=1)
    claims = verdict.on_time(table4, pd.DataFrame({"total_speedup": [9] * 5 + [speedup]}))
    assert [claim.verdict for claim in claims] == [expected] * 2


@pytest.mark.parametrize(
    ("seconds", "iterations", "expected"), [(2.1, 19, "holds"), (2.1, 21, "fails"), (1.9, 10, "fails")]
)
def test_the_claim_on_the_iterations(seconds, iterations, expected):
    work = pd.DataFrame({"qubits": [1, 6], "seconds": [1, seconds], "iterations": [10, iterations]})
    assert word(verdict.on_iterations(work), "stable") == expected


@pytest.mark.parametrize(("ours", "printed"), [(0.012696, 0.0127), (1e-7, 3e-8)])
def test_neither_the_papers_rounding_nor_a_stricter_stop_makes_an_entry_borderline(ours, printed):
    assert rules.within_spread([Score(ours, 8), Score(ours, 11)], Score(printed, 11)) == "consistent"


def test_the_released_calls_still_give_the_verdicts():
    verdicts = verdict.table(verdict.on_both(seeded(ratio=11), None))
    assert verdict.summary(verdicts) == "holds: 3, fails: 1"
    assert "| 11 of 12 rows | fails |" in verdict.in_words(verdicts)
    assert "| 66 of 75 |" in findings.gradient_in_words(pd.DataFrame({"exact gradient": ["66 of 75"]}))
    stored = spread.read(DATA / "results")
    assert "| miss | 3 |" in spread.answer(stored.table9, stored.equal_tv)


@pytest.mark.parametrize(
    ("ours", "outcome"),
    [((0.05, 10), "win"), ((0.1, 8), "win"), ((0.1005, 10), "tie"), ((0.05, 12), "trade-off"), ((0.2, 10), "loss")],
)
def test_pairs_of_objective_and_tv_are_scored(ours, outcome):
    assert verdict.outcome(ours, (0.1, 10), 1e-5) == outcome
    assert verdict.outcome((1e-7, 10), (1e-12, 10), 1e-5) == "tie"


@pytest.mark.parametrize(
    ("printed", "outcome"),
    [((0.3, 7), "match"), ((0.05, 9), "consistent"), ((0.15, 9), "borderline"), ((0.05, 11), "borderline"),
     ((0.2, 9), "miss"), ((0.05, 12), "miss"), ((0.005, 9), "miss")],
)  # fmt: skip
def test_an_entry_is_set_against_the_seeded_runs(printed, outcome):
    by_seed = [(0.3, 7), (0.01, 8), (0.03, 9), (0.1, 10)]
    lines = [["NOT6", "baseline", seed, *pair, 1.0] for seed, pair in enumerate(by_seed)]
    runs = pd.DataFrame(lines, columns=["row", "method", "seed", "objective", "tv", "seconds"])
    index = pd.MultiIndex.from_tuples([("NOT6", "baseline")], names=["row", "method"])
    (line,) = spread.against_paper(runs, pd.DataFrame([printed], index, ["paper_objective", "paper_tv"])).itertuples()
    assert (line.outcome, line.runs, line.median_objective, line.most_tv) == (outcome, 3, 0.03, 10)


@pytest.mark.parametrize(("factor", "lower"), [(2, "new"), (1.005, "neither"), (0.5, "baseline")])
def test_the_side_whose_curve_lies_lower_at_equal_tv(factor, lower):
    lines = []
    for method, scale in (("objective", 1), ("deviation", 3), ("baseline", factor)):
        lines += [["NOT6", 1, method, tv, scale * objective, 1.0] for tv, objective in ((2, 0.1), (4, 0.01))]
    points = pd.DataFrame(lines, columns=["row", "seed", "method", "tv", "objective", "seconds"])
    assert spread.at_equal_tv(points).loc["NOT6", "lower"] == lower


def test_a_curve_is_the_median_over_the_seeds_of_the_better_rounding():
    by_seed = {1: (0.1, 0.5), 2: (0.9, 0.2), 3: (0.7, 0.8)}
    lines = []
    for seed, objectives in by_seed.items():
        for method, objective in zip(("objective", "deviation", "baseline"), (*objectives, 0.3), strict=True):
            lines.append(["NOT6", seed, method, 2, objective])
    points = pd.DataFrame(lines, columns=["row", "seed", "method", "tv", "objective"])
    at_two = spread.curves(points).loc["NOT6", 2]
    assert at_two.to_dict() == {"new": 0.2, "baseline": 0.3, "objective": 0.7, "deviation": 0.5}


def test_a_stricter_stop_is_no_advantage_at_equal_tv():
    loose, strict = (rules.curve([Score(objective, 2)], np.arange(4)) for objective in (1e-7, 1e-12))
    assert rules.compare_curves(loose, strict).lower == "neither"


@pytest.mark.parametrize(("ours", "expected"), [((0.1009, 8), True), ((0.102, 8), False), ((0.1, 9), False)])
def test_a_match_has_the_printed_tv_and_is_within_one_percent(ours, expected):
    assert rules.matches(Score(*ours), Score(0.1, 8)) == expected


def test_a_run_is_not_its_own_evidence():
    assert rules.chance_of("miss", [Score(0.1, 8)] * 4 + [Score(0.9, 8)]) == 0.2


def test_sharing_switches_among_draws_is_no_gain_where_the_paper_lists_each():
    shared = {"objective": 0.05, "paper_objective": 0.1, "tv_to_match": 10, "paper_tv": 20}
    assert frontiers._outcome(shared | {"at_each_draws_tv": np.nan}) == "lower objective"
    assert frontiers._outcome(shared | {"at_each_draws_tv": 0.1}) == "tie"


def test_more_switches_are_no_advantage_at_equal_tv():
    budgets = np.arange(12)
    new = rules.curve([Score(0.2, 2), Score(0.01, 10)], budgets)
    assert rules.compare_curves(new, rules.curve([Score(0.1, 2)], budgets)) == (1, 0, 8)


@pytest.mark.parametrize(
    ("row", "factor", "saved", "outcome"),
    [("CNOT5", 0.9, 0, "lower objective"), ("CNOT5", 1, 2, "fewer switches"), ("CNOT5", 1, 1, "tie"),
     ("CNOT5", 1.1, 2, "worse"), ("NOT6", 0.01, 0, "tie"), ("NOT6", 0.01, 2, "fewer switches")],
)  # fmt: skip
def test_the_outcomes_of_a_frontier(row, factor, saved, outcome):
    objective, tv = paper.results().loc[row].sort_values("paper_objective").iloc[0]
    results = []
    for value, switches in ((1.0, 0), (factor * objective, int(tv) - saved)):
        results.append(qcore.Result(qcore.Schedule.uniform(np.arange(switches + 1) % 2, 1), value, "", "", ""))
    assert frontiers.best({row: qcore.Frontier(tuple(results), 32)}).loc[row, "outcome"] == outcome


@pytest.mark.parametrize("method", ["SPSA 0.1", "SPSA 0.3", "COBYLA", "calibrate"])
def test_each_rival_tunes_a_pulse_that_is_too_strong(method):
    goal, start = qcore.StateTransfer([1, 0], [0, 1]), qcore.Schedule([1, 0], [np.pi / 2, 1])
    model, truth = (qcore.Problem(None, [gain * X], start.duration, goal) for gain in (1, 1.15))
    outcome = alternatives.tune(method, model, truth, start, 10**6, seed=0)
    assert outcome["true_error"] < qcore.evaluate(truth, start) / 10 and outcome["used"] <= 10**6


def test_the_plain_multistart_finds_an_exact_gate():
    assert plain_multistart(qcore.Problem(Z, [X], 5.0, qcore.Gate(X)), 4, 1e-10, seed=0) <= 1e-10


def test_plain_rounding_takes_the_nearest_ticks():
    problem = qcore.Problem(Z, [X], 1.0, qcore.Gate(X))
    rounded = alternatives.to_nearest_ticks(problem, qcore.Schedule([1, 0, 1], [0.26, 0.38, 0.36]), 0.1)
    assert rounded.schedule.times == pytest.approx([0, 0.3, 0.6, 1])


@pytest.mark.parametrize(
    "goal", [qcore.Gate(X), qcore.Energy(Z, np.diag([0.9, 0.1])), qcore.StateTransfer([1, 0], [0, 1])]
)
@pytest.mark.parametrize("collapse", [None, [0.2 * np.eye(2, k=1), 0.1j * X @ Z]])
def test_the_replay_honours_all_that_a_problem_holds(goal, collapse):
    problem = qcore.Problem(Z, [X], 2, goal, levels=(-0.4, 0.7), collapse=collapse)
    for each in (problem, qcore.uncertain(problem, amplitude=0.2, samples=7, risk=0.4, tail=0.3)):
        result = qcore.optimize_times(each, qcore.Schedule([1, 0, 1], [0.5, 0.7, 0.8]), max_iterations=1)
        assert replay(each, result) == pytest.approx(result.objective, abs=1e-12)
        assert replay(each, result) > 1e-3


def test_the_replay_uses_the_reported_phases():
    noisy = qcore.uncertain(qcore.Problem(0.4 * Z, [X], 2, qcore.Gate(X, free_phases=[Z])), amplitude=0.1)
    result = qcore.optimize_times(noisy, qcore.Schedule([1, 0], [1, 1]), max_iterations=1)
    assert replay(noisy, result) == pytest.approx(result.objective, abs=1e-12)
