"""Each written finding of the pages, beside the condition on the committed tables that makes it true.

When a run changes a finding, its test fails and quotes the sentence. Rewrite that in qcore/study/_pages/ or in the
README, and then here. A condition on a chaotic result uses the seeded runs, or leaves a wide margin.
"""

import numpy as np
import pandas as pd
import pytest

import qcore
from qcore._support.paths import DATA, ROOT
from qcore.study import paper, rules, spread, verdict

RESULTS = DATA / "results"
README, ARTICLE, APPENDIX, BEYOND = "README.md", "docs/results.md", "docs/appendix.md", "docs/beyond.md"
SEEDED = spread.read(RESULTS)
MISSES = {("Energy4", "objective"), ("CircuitBeH2", "objective"), ("CircuitBeH2", "deviation")}


def says(page, words, is_true):
    """The page has these words, and they are true."""
    text = " ".join((ROOT / page).read_text(encoding="utf-8").split())
    assert words in text, f"{page} no longer says: {words}"
    assert is_true, f"The numbers no longer fit this in {page}: {words}"


def table(name, *keys):
    return pd.read_csv(RESULTS / f"{name}.csv", index_col=list(keys) or None)


def where(condition):
    return set(condition.index[condition])


@pytest.mark.parametrize(("words", "is_true"), [("The method works", False), ("The method is useless", True)])
def test_a_false_or_a_missing_sentence_fails(words, is_true):
    with pytest.raises(AssertionError, match=words):
        says(ARTICLE, words, is_true)


def test_the_article_is_short():
    assert len((ROOT / ARTICLE).read_text(encoding="utf-8").split()) <= 2500


def test_the_summary():
    verdicts = table("verdict", "the paper says")
    counts = verdicts["verdict"].value_counts().to_dict()
    says(ARTICLE, "Of nine tests of its claims, six hold and none fails.", counts == {"holds": 6, "sometimes": 3})
    rates = verdicts.query("verdict == 'sometimes'").eval("passed / cases")
    says(ARTICLE, "The other three pass in about half of our runs", rates.between(0.4, 0.6).all())
    says(ARTICLE, "one of them is the claim of a better trade-off", rates.index.str.contains("trade").any())
    says(README, "Five of these verdicts rest on the stored seeded runs", len(list(verdict.on_spread(SEEDED))) == 5)
    says(README, "in about half an hour on 2 cores", 15 < table("run_times")["seconds"].sum() / 60 < 45)


def test_the_entries():
    outcomes = SEEDED.table9["outcome"]
    is_found = outcomes.isin(["match", "consistent"])
    says(ARTICLE, "most of the printed numbers either repeat or lie within the range", is_found.mean() > 0.75)
    is_half = 0.4 < (outcomes == "match").mean() < 0.6
    says(ARTICLE, "About half of Table 9 cannot repeat.", is_half)
    says(README, "About half of the paper's main table repeats to within 1%.", is_half)
    says(ARTICLE, "ran the experiment with 19 *seeds*", set(SEEDED.table9["runs"]) == {19})
    is_swept = set(SEEDED.equal_tv["seeds"]) == {5} and set(SEEDED.equal_tv["new_runs"]) == {73 * 2 * 2}
    says(ARTICLE, "With five of the seeds we also *swept* both new roundings over the paper's 73 prices.", is_swept)

    misses = where(outcomes == "miss")
    says(ARTICLE, "They are Obj on Energy4, and both new roundings on BeH2.", misses == MISSES)
    says(README, "three of the 48 entries lie clearly outside their range", (len(misses), len(outcomes)) == (3, 48))
    expected = spread.outcomes(SEEDED.table9).iloc[-1, -1]
    says(ARTICLE, "The three misses are more than chance would give.", expected < 1)

    never_varies = np.isclose(SEEDED.table9["least_objective"], SEEDED.table9["most_objective"], rtol=rules.SAME)
    unmatched = where((outcomes != "match") & never_varies)
    is_one = len(misses) == 3 and unmatched == {("Energy4", "objective")}
    says(ARTICLE, "Three of its 48 entries miss: one probably from an offset in the logs", is_one)


def test_the_second_set_of_seeded_runs():
    outcomes = table("second_kernel/table9_spread", "row", "method")["outcome"]
    says(ARTICLE, "has the same three misses", where(outcomes == "miss") == MISSES)
    lower = table("second_kernel/equal_tv", "row")["lower"]
    says(ARTICLE, "the same winner of each row at equal TV", lower.equals(SEEDED.equal_tv["lower"]))


def test_moving_the_switches():
    medians = SEEDED.table9["median_objective"].unstack()
    small_gains = where(medians["baseline"] > 0.9 * medians["discrete"])
    says(ARTICLE, "It gains less than a tenth only on CNOT5 and NOT2", small_gains == {"CNOT5", "NOT2"})
    relaxed = [qcore.instance(name).relaxation()().objective for name in small_gains]
    says(ARTICLE, "where even the relaxation stays far from the goal", min(relaxed) > 0.1)
    runs = SEEDED.by_seed()["objective"].unstack("method")
    harmed = {row for row, _ in where(runs["baseline"] > 1.01 * runs["discrete"])}
    starts = {qcore.instance(row).starts["baseline"] for row in harmed}
    says(ARTICLE, "can get worse, because the authors restart STO from equal durations", starts == {"even"})


def test_the_same_order():
    differing = where(~verdict.is_same_order(SEEDED.by_seed()["objective"].unstack("method")))
    says(ARTICLE, "The exceptions are always circuits.", all(row.startswith("Circuit") for row, _ in differing))


def test_the_times():
    limits = table("table4_times")["work_limit"]
    says(ARTICLE, "stops at a limit of work in most rows", limits.notna().mean() > 0.5)
    work = table("table4_iterations")
    says(ARTICLE, "but hardly grow with the qubits", 0.5 < verdict.growth(work["iterations"], work["qubits"]) < 2)
    says(ARTICLE, "so there our test would fail", verdict.growth(work["iterations"], np.log(work["size"])) >= 2)
    says(ARTICLE, "From one qubit to six", (work["qubits"].min(), work["qubits"].max()) == (1, 6))


def test_the_coarse_grid():
    runs = SEEDED.on_both_grids()["objective"]
    cdiff = runs.xs(("Energy6", "deviation"), level=("row", "method"))
    says(ARTICLE, "On Energy6, Cdiff loses nothing by it.", (cdiff[20] <= cdiff[100]).all())

    first = SEEDED.runs.query("instance == 'Energy6-1' and steps == 20 and method == 'objective'")
    ends = first.set_index("seed")["objective"].round(2)
    says(ARTICLE, "the first draw ends either at", ends.nunique() == 2)
    obj = runs.xs(("Energy6", "objective"), level=("row", "method"))
    failing = where(obj[20] > verdict.SIMILAR * obj[100])
    says(ARTICLE, "That all but decides the test", len(failing ^ where(ends == ends.max())) <= 1)

    is_reached = runs.xs("CircuitBeH2") <= 1.01 * 1.25e-3
    says(ARTICLE, "mostly compares runs that failed on both grids", is_reached.groupby("steps").mean().max() < 0.5)
    says(README, "most runs miss the goal on both grids", (~is_reached.unstack("steps").any(axis=1)).mean() > 0.5)
    grids = runs.xs("CircuitBeH2").unstack("steps")
    ratios = grids[40] / grids[200]
    is_unlike = ratios.between(1 / verdict.SIMILAR, verdict.SIMILAR).mean() < 1 / 3 and ratios.median() < 1
    says(ARTICLE, "seldom similar: the coarse one tends to be lower", is_unlike)


def test_the_trade_off():
    theirs = paper.results()
    pairs = theirs.assign(**{f"{p}{c}": theirs[f"paper_{c}"] for p in ("", "sweep_") for c in ("objective", "tv")})
    printed = verdict.tradeoffs(pairs, verdict.FLOOR)["the printed pairs"]
    counts = printed.value_counts().to_dict()
    says(ARTICLE, "wins five rows and ties two", counts == {"win": 5, "tie": 2, "trade-off": 5})
    objectives = paper.results()["paper_objective"].unstack().loc[printed == "trade-off"]
    is_lower = objectives[list(paper.ROUNDINGS)].min(axis=1) < objectives["baseline"]
    says(ARTICLE, "in the other five it buys a lower objective with more switches", is_lower.all())

    baseline = SEEDED.by_seed().xs("baseline", level="method")
    on_medians = verdict.against_sweep(SEEDED.curves, baseline.groupby("row").median())
    says(ARTICLE, "it comes out as the paper says, by one row", (on_medians == "win").sum() == 7)
    as_printed = paper.results().xs("baseline", level="method").set_axis(["objective", "tv"], axis=1)
    wins = verdict.against_sweep(SEEDED.curves, as_printed) == "win"
    says(ARTICLE, "Against the printed baseline it falls short.", wins.sum() <= 6)
    by_seed = verdict.against_sweep(SEEDED.curves, baseline).groupby("seed").value_counts().unstack(fill_value=0)
    says(ARTICLE, "the new roundings win more rows than they lose", (by_seed["win"] > by_seed["loss"]).all())
    pairs = SEEDED.by_seed()[["objective", "tv"]]
    won = {
        (row, seed)
        for (row, method, seed), pair in pairs.reorder_levels(["row", "method", "seed"]).iterrows()
        if method in paper.ROUNDINGS
        and verdict.outcome(pair, baseline.loc[(row, seed), ["objective", "tv"]], rules.FLOOR) == "win"
    }
    says(ARTICLE, "they never win a majority", 0 < np.bincount([seed for _, seed in won]).max() <= 6)


def test_the_tuned_baseline():
    compared = SEEDED.equal_tv
    won = where(compared["lower"] == "baseline")
    costs = compared.eval("baseline_runs * baseline_seconds / (new_runs * new_seconds)")
    wins_dearly = (len(won), (compared["lower"] == "new").sum()) == (7, 4) and costs.min() > 1
    for page in (README, ARTICLE):
        says(page, "it wins seven of the 12 problems and loses four, at a higher cost", wins_dearly)
    runs = set(zip(compared["new_runs"], compared["baseline_runs"], strict=True))
    says(APPENDIX, "292 runs for the new roundings and 54 for the baseline", runs == {(292, 54)})
    says(ARTICLE, "among them all three CNOT gates", {"CNOT5", "CNOT10", "CNOT20"} <= won)
    says(ARTICLE, "the baseline gets 27 settings", set(compared["baseline_runs"]) == {27 * 2})
    says(ARTICLE, "they are far cheaper", costs.median() > 10)

    spins = SEEDED.curves.loc["Energy2"].query("new != baseline")
    says(ARTICLE, "though Energy2 only at useless budgets", "Energy2" in won and spins["baseline"].min() > 0.5)
    says(APPENDIX, "budgets at which both are far from the goal decide alone", spins["baseline"].min() > 0.5)
    lih = SEEDED.curves.loc["CircuitLiH"].loc[:40]
    early = rules.compare_curves(lih["new"].to_numpy(), lih["baseline"].to_numpy()).lower
    is_reversed = (early, compared.loc["CircuitLiH", "lower"]) == ("baseline", "new")
    says(APPENDIX, "up to 40 switches, the baseline is lower more often", is_reversed)


def test_what_the_paper_does_not_say():
    matches = table("finding_gradient", "in one run").map(lambda count: int(count.split()[0]))
    is_fewer = (matches["exact gradient"] < matches["first-order gradient"]).all()
    says(ARTICLE, "With the method as it is written, fewer entries match.", is_fewer)
    plain, raised, printed = (rules.Score(*pair) for pair in table("finding_offset")[["objective", "tv"]].to_numpy())
    is_explained = rules.matches(raised, printed) and not rules.matches(plain, printed)
    says(ARTICLE, "With that offset we get the printed entry.", is_explained)
    cnot5 = table("finding_amplitudes", "instance").loc["CNOT5"]
    says(ARTICLE, "On CNOT5 it uses amplitudes above 2.", cnot5["largest amplitude"] > 2)
    says(APPENDIX, "it ends below its own relaxation", cnot5["objective after TR"] < cnot5["relaxed objective"])


def test_the_varied_target():
    outcomes = SEEDED.follow_up["outcome"].xs("varied", level="target")
    says(ARTICLE, "the miss of Obj, whose entry becomes consistent", outcomes["objective"] == "consistent")
    says(ARTICLE, "Cdiff still misses.", outcomes["deviation"] == "miss")
    cdiff = table("spread_target_runs").query("method == 'deviation'")["objective"]
    says(ARTICLE, "None of these runs comes near its printed objective", cdiff.min() > 2 * 1.25e-3)


def test_the_figures_of_controls():
    lines = pd.concat([table("controls"), table("controls_tuned")])
    h2 = lines.query("figure == 8").tail(3).set_index("stage")
    is_below = h2.loc["optimized", "objective"] < h2.loc["relaxed", "objective"]
    says(APPENDIX, "The last row shows both.", is_below and h2.loc["optimized", "tv"] < h2.loc["rounded", "tv"])
    fine, coarse = lines.query("figure > 8 and stage == 'optimized'")["objective"]
    says(APPENDIX, "the final objective depends on them and not on the grid", np.isclose(fine, coarse, rtol=1e-3))


def test_the_search():
    outcomes = table("frontier_best", "row")["outcome"]
    is_never_worse = len(outcomes) == 12 and "worse" not in set(outcomes)
    says(README, "It matches or beats the paper's best on all 12 problems.", is_never_worse)
    is_mostly_better = is_never_worse and (outcomes != "tie").mean() > 0.5
    says(BEYOND, "as good as the paper's best method in every row, and better in most", is_mostly_better)

    equal = table("frontier_tolerance", "by", "instance")
    ours, theirs = equal.loc["solve"], equal.loc["the paper's method"]
    says(BEYOND, "both methods make these gates *exact*", equal["objective"].max() < 1e-12)
    is_leaner = (ours["tv"] < theirs["tv"]).all() and ours["seconds"].sum() > theirs["seconds"].sum()
    says(BEYOND, "the search takes longer but needs fewer switches", is_leaner)
    is_15_to_26 = abs(ours.loc["CNOT10", "tv"] - 15) <= 1 and theirs.loc["CNOT10", "tv"] == 26
    says(README, "CNOT10 exact with about 15 switches, where the paper's method takes 26", is_15_to_26)
    swept = SEEDED.curves.loc["CircuitH2", "new"]
    says(BEYOND, "it gets below 1e-5 there with about 12 switches", abs((swept <= 1e-5).idxmax() - 12) <= 2)


def test_the_plateau():
    needs_two = table("frontier_best", "row").loc["CircuitBeH2", "tv_to_match"] == 2
    says(ARTICLE, "[two pulses](beyond.md#search-the-sequence-too) do as well", needs_two)
    says(BEYOND, "On BeH2, two pulses are as good as the paper's best result", needs_two)
    gains = table("frontier_plateau", "instance")["percent below"]
    says(BEYOND, "more switches gain less than 1%", gains["CircuitBeH2"] < 1)
    says(BEYOND, "On LiH they gain less than a third.", gains["CircuitLiH"] < 100 / 3)


def test_the_clock():
    errors = table("clock_error").pivot(index="tick", columns="by", values="objective")
    says(BEYOND, "has the lowest error at every tick", (errors.idxmin(axis=1) == "solve").all())
    second = errors.drop(columns="solve").idxmin(axis=1)
    says(BEYOND, "plain rounding of an exact schedule comes second", (second == "plain rounding").all())
    gains = (errors.iloc[-1] / errors.iloc[0])[["Obj", "Cdiff"]]
    says(BEYOND, "Obj and Cdiff gain little or even lose on a finer grid", gains.max() < 2)
    durations = table("clock_shortest")
    is_near = np.allclose(durations["found"], durations["closed form"], rtol=1e-3)
    says(BEYOND, "finds both known least durations to within 0.1%", is_near)


def test_the_noise():
    cnot = table("noise_cnot", "by", "budget")
    says(BEYOND, "each larger budget of switches lowers its mean", cnot.loc["robust", "mean"].is_monotonic_decreasing)
    theirs = cnot.loc["the paper's method"].iloc[0]
    ours = cnot.loc["robust"].query(f"tv <= {theirs['tv']}")["mean"].min()
    for page in (README, BEYOND):
        says(page, "more than ten times lower", 10 * ours < theirs["mean"])
    fresh = table("noise_composite", "by", "pulse").iloc[:, -1]
    says(BEYOND, "about as well as the published ones", (fresh["ours"] / fresh["published"]).between(0.5, 2).all())
    decay = table("noise_decay", "by", "budget")["objective"]
    gains = 1 - decay["optimized with decay"] / decay["optimized without decay"]
    says(BEYOND, "it is less than a tenth of the error", gains.max() < 0.1)


def test_the_limits_and_the_goals():
    duty = table("duty_cycle").pivot(index="time_on", columns="by", values="objective")
    says(BEYOND, "and come nearer to the least error", (duty.diff(axis=1).iloc[:, 1:] < 1e-9).all(axis=None))
    plain, net_zero = (row for _, row in table("net_zero", "limit").iterrows())
    says(BEYOND, "takes as long as without", plain["duration (ns)"] == net_zero["duration (ns)"])
    says(BEYOND, "harms it more than ten times less", 10 * net_zero.iloc[-1] < plain.iloc[-1])
    exact = table("frontier_goals").query("objective < 1e-12").pivot(index="instance", columns="goal", values="tv")
    is_fewer = len(exact) and (2 * exact["up to one-qubit gates"] < exact["the CNOT"]).all()
    says(BEYOND, "a CNOT needs far fewer switches where it can be exact", is_fewer)


def test_the_decoupling():
    errors = table("decoupling").pivot(index="spectrum", columns="sequence", values="second order")
    ohmic = errors.loc["Ohmic"]
    says(README, "about a quarter of CPMG's error", 0.18 < ohmic["ours"] / ohmic["CPMG"] < 0.3)
    is_ordered = ohmic["ours"] < ohmic["Ramsey"] < ohmic[["CPMG", "Uhrig"]].min()
    says(BEYOND, "beats both in an Ohmic bath, and also doing nothing, which they do not", is_ordered)
    says(BEYOND, "For 1/f noise it gains less than 1%", errors.loc["1/f", "ours"] > 0.99 * errors.loc["1/f", "CPMG"])
    others = errors.drop(columns="always on").min(axis=1)
    says(BEYOND, "A drive that stays on is far better than all", (100 * errors["always on"] < others).all())


def test_the_proofs():
    not6 = table("proofs_not6", "max_tv")
    for page in (README, BEYOND):
        says(page, "NOT6 needs seven switches", not6.loc[6, "lower_bound"] > 1e-9 > not6.loc[7, "objective"])
    unproven = table("proofs_paper")["lower bound"].isna()
    says(BEYOND, "many of the paper's schedules have too many", unproven.mean() > 1 / 3)


def test_the_calibration():
    gains = table("calibration_medians").query("shots >= 100_000")["gain"]
    for page in (README, BEYOND):
        says(page, "error several times lower", gains.min() > 3)


def test_the_gallery():
    pulses = table("gallery", "what").loc["Exchange CNOT: pulses"]
    for page in (README, BEYOND):
        says(page, "a CNOT gate with as few pulses as the published one", pulses["ours"] == pulses["published"])
