"""Whether one run reproduces another, line by line of their tables."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qcore.study import tables
from qcore.study._compute.outputs import ON_TIME, RESULTS, without_times

#: Tables that rest on a search, or that mix in the baseline or the circuits. Another processor may give other numbers.
_CHAOTIC = re.compile(
    "frontier|proofs|clock|duty_cycle|noise|decoupling|calibration|gallery|your_problem|circuit|equal_tv|tradeoff|scorecard"
    "|spread|table._spread|finding_gradient|finding_amplitudes|controls_tuned"
)


def compare(old: Path, new: Path) -> bool:
    """Print how the tables under `new` compare with those under `old`. Return whether all that should repeat does."""
    for folder in (new, old):
        paths = sorted((folder / RESULTS).glob("*.csv"))
        if not paths:
            raise ValueError(f"{folder} has no tables in {RESULTS}. Give a folder that a run wrote, as with --out.")
    agreeing = total = 0
    is_reproduced = True
    for path in paths:
        if not (new / RESULTS / path.name).exists():
            print(f"MISSING: {path.stem}")
            is_reproduced = False
        elif not path.name.startswith(ON_TIME):
            before, after = without_times(path), without_times(new / RESULTS / path.name)
            if path.stem == "verdict":  # what was measured holds times
                before = before[["the paper says", "verdict"]]
            agrees = found_again(before, after)
            is_fault = ~agrees & tables.repeats(before) & (not _CHAOTIC.match(path.stem))
            if is_fault.any():
                print(f"DIFFERS: {path.stem}, in {is_fault.sum()} lines that should repeat. The first was")
                print(before[is_fault].head(1).to_csv(index=False))
                is_reproduced = False
            elif not agrees.all():
                print(f"Chaotic: {path.stem} differs in {(~agrees).sum()} of {len(agrees)} lines.")
            if path.stem == "verdict":
                print("No verdict changed." if agrees.all() else "A verdict changed.")
            agreeing += agrees.sum()
            total += len(agrees)
    print(
        f"{agreeing} of {total} results agree, without the times. The run",
        "is" if is_reproduced else "is NOT",
        "reproduced.",
    )
    return is_reproduced


def found_again(before: pd.DataFrame, after: pd.DataFrame) -> Any:
    """For each line of `before`, whether `after` has it too, in any place and within 0.03%."""
    after = after.reindex(columns=before.columns)
    is_same = np.ones((len(before), len(after)), bool)
    for name in before:
        old, new = before[name].to_numpy()[:, None], after[name].to_numpy()
        if object in (old.dtype, new.dtype):
            is_same &= old.astype(str) == new.astype(str)
        else:
            is_same &= np.isclose(old, new, rtol=3e-4, atol=1e-7, equal_nan=True)
    return is_same.any(axis=1)
