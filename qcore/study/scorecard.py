"""How much of each of the paper's tables this code reproduces."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from pandas import DataFrame

from qcore.instances import ROWS
from qcore.study import paper
from qcore.study.rules import matching
from qcore.study.tables import STAGES

_Line = tuple[str, str, int, int, str, str]
_PAIR_RULE = "the same TV, and the objective within 1%"


def scorecard(tables: Mapping[str, DataFrame]) -> DataFrame:
    """A line for each saved table, or each method of a table, that has entries of the paper to compare with."""
    columns = ["table", "entries", "compared", "matched", "rule", "worst miss"]
    return DataFrame([line for line in sorted(_lines(tables), key=lambda x: x[0]) if line[2]], columns=columns)


def _lines(tables: Mapping[str, DataFrame]) -> Iterator[_Line]:
    if "table1_settings" in tables:
        table = tables["table1_settings"]
        sizes = ["qubits", "controls", "duration"]
        long = pd.concat(table.assign(size=c, value=table[c], paper_value=table[f"paper_{c}"]) for c in sizes)
        yield _within("Table 1", "qubits, controls and duration", long, "value", 0, "row", "size")
    for number, file, what, column, slack in (
        (2, "table2_energy_gap", "energy above the ground state", "gap", 2e-3),
        (2, "table2_first_excited", "first excited level", "gap", 1e-4),
        (3, "table3_means_by_alpha", "mean objective", "objective", 5e-4),
        (3, "table3_means_by_alpha", "mean TV", "tv", 0),
        (7, "table7_objective_by_alpha", "objective", "objective", 5e-4),
        (8, "table8_tv_by_alpha", "TV", "tv", 0),
    ):
        if file in tables:
            table = tables[file]
            keys = [key for key in ("instance", "weight") if key in table]
            yield _within(f"Table {number}", what, table, column, slack, *keys)
    if "table4_times" in tables:
        table = tables["table4_times"]
        shares = pd.concat(
            table[["row"]].assign(
                stage=STAGES[f"round_{method}"],
                share=table[f"round_{method}"] / table["round_baseline"],
                paper_share=table[f"paper_round_{method}"] / table["paper_round_baseline"],
            )
            for method in paper.ROUNDINGS
        )
        rule = "on the same side of 0.1 as the paper's; seconds do not carry over"
        passed = (shares["share"] < 0.1) == (shares["paper_share"] < 0.1)
        yield _line("Table 4", "rounding time over the baseline's", shares, rule, passed, ["share"], "row", "stage")
    if "table5_acceleration" in tables:
        table = tables["table5_acceleration"]
        passed = np.abs(np.log2(table["total_speedup"] / table["paper_total_speedup"])) <= 1
        yield _line("Table 5", "total speed-up", table, "within a factor 2", passed, ["total_speedup"], "row", "method")
    if "table6_fewer_steps" in tables:
        table = tables["table6_fewer_steps"]
        yield _pairs("Table 6", "objective and TV", table, "row", "steps", "method")
    if "table9_objective_tv" in tables:
        table = tables["table9_objective_tv"]
        table = table[table["draws"] == [len(ROWS.get(row, ())) for row in table["row"]]]
        for method, name in paper.METHODS.items():
            yield _pairs("Table 9", name, table[table["method"] == method], "row")


def _within(name: str, what: str, table: DataFrame, column: str, slack: float, *keys: str) -> _Line:
    passed = (table[column] - table[f"paper_{column}"]).abs() <= slack + 1e-9
    return _line(name, what, table, f"within {slack:g}" if slack else "equal", passed, [column], *keys)


def _pairs(name: str, what: str, table: DataFrame, *keys: str) -> _Line:
    return _line(name, what, table, _PAIR_RULE, matching(table), ["objective", "tv"], *keys)


def _line(name: str, what: str, table: DataFrame, rule: str, passed: object, shown: list[str], *keys: str) -> _Line:
    """The worst miss is the one that is off by the largest factor."""
    table = table.assign(passed=np.asarray(passed, bool)).dropna(subset=f"paper_{shown[0]}").reset_index(drop=True)
    misses = table[~table["passed"]]
    worst = ""
    if len(misses):
        factors = sum(np.abs(np.log(misses[c].clip(1e-5) / misses[f"paper_{c}"].clip(1e-5))) for c in shown)
        entry = misses.loc[pd.Series(factors).idxmax()]
        place = ", ".join(
            f"α = {entry[k]:g}" if k == "weight" else str(paper.METHODS.get(entry[k], entry[k])) for k in keys
        )
        ours, theirs = (" at TV ".join(f"{entry[prefix + c]:.4g}" for c in shown) for prefix in ("", "paper_"))
        worst = f"{place}: {ours}, the paper {theirs}"
    return name, what, len(table), int(table["passed"].sum()), rule, worst
